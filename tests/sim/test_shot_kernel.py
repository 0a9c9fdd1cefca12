"""The kernel against plain numpy and Python versions of each of its steps."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sim.arrivals import tabulate_arrivals
from sim.shot_kernel import (
    MAX_BLOCK_SHOTS,
    ONE_SHOT,
    PHASE_BITS,
    Detector,
    draw_positions,
    find_bins,
    find_live,
)

BINS = 200


def table_of(lines, lorentzian_fraction=0.0, background_per_shot=0.0):
    centres, fwhm_bins, ions = np.array(lines, float).reshape(-1, 3).T.copy()
    return tabulate_arrivals(
        BINS, centres, fwhm_bins, ions, lorentzian_fraction, background_per_shot
    )


def draw(ions_per_shot, shots, key=1, block=0):
    room = np.empty(int(2 * ions_per_shot * shots) + 1000, np.int64)
    return room[: draw_positions(key, block, ions_per_shot, shots, room)]


def plain_times(positions, table):
    """Interpolate between the edges of all bins and cells; bin i runs from i to i + 1."""
    phases, times = [0], [0.0]
    for bin_ in range(BINS):
        ends = table.cell_phase[table.first_cell[bin_] : table.first_cell[bin_ + 1]][:-1].tolist()
        ends.append(table.bin_phase[bin_ + 1])
        phases += ends
        times += [bin_ + (cell + 1) / len(ends) for cell in range(len(ends))]
    return np.interp(positions % ONE_SHOT, phases, times)


def plain_lost(shots, times, detector):
    lost, dead_until = [], (-1, 0.0)
    for index, (shot, time) in enumerate(zip(shots, times, strict=True)):
        dead = (shot, time) < dead_until
        lost += [index] * int(dead)
        if detector.paralysable or not dead:
            dead_until = (shot, time + detector.dead_time_bins)
    return lost


@settings(max_examples=60)
@given(
    lines=st.lists(
        st.tuples(st.floats(0, BINS - 1), st.floats(0.1, 12), st.floats(0.01, 5)),
        min_size=1,
        max_size=5,
    ),
    lorentzian_fraction=st.sampled_from([0.0, 0.2]),
    background_per_shot=st.sampled_from([0.0, 1e-3, 3.0]),
    dead_time_bins=st.sampled_from([0.0, 0.3, 1.0, 5.12, 6.0, 40.5, 200.0]),
    paralysable=st.booleans(),
)
def test_bins_and_dead_time_equal_the_plain_version_ion_for_ion(
    lines, lorentzian_fraction, background_per_shot, dead_time_bins, paralysable
):
    table = table_of(lines, lorentzian_fraction, background_per_shot)
    positions = draw(table.ions_per_shot, 300)
    detector = Detector(dead_time_bins, paralysable)

    bins = find_bins(positions, table)
    lost = np.flatnonzero(~find_live(positions, bins, table, detector))

    times = plain_times(positions, table)
    assert bins.tolist() == times.astype(int).tolist()
    assert lost.tolist() == plain_lost(positions >> PHASE_BITS, times, detector)


@pytest.mark.parametrize("ions_per_shot", [0.05, 1.0, 10.0])
def test_the_number_of_ions_in_a_shot_is_poisson(ions_per_shot):
    shots = np.concatenate(
        [
            np.bincount(draw(ions_per_shot, 20_000, block=block) >> PHASE_BITS, minlength=20_000)
            for block in range(10)
        ]
    )
    most = int(stats.poisson.isf(1e-4, ions_per_shot))  # keeps 20 shots or more in the last class
    expected = np.append(stats.poisson.pmf(np.arange(most), ions_per_shot), 0) * len(shots)
    expected[-1] = len(shots) - expected.sum()
    assert stats.chisquare(np.bincount(np.minimum(shots, most)), expected).pvalue > 1e-3


@pytest.mark.parametrize("ions_per_shot", [2.0**-10, 1e-3, 8.0])
def test_phases_are_uniform_down_to_single_bins(ions_per_shot):
    shots = min(int(2000 / ions_per_shot), MAX_BLOCK_SHOTS)
    blocks = range(int(100_000 / (shots * ions_per_shot)))
    phases = np.concatenate([draw(ions_per_shot, shots, block=b) % ONE_SHOT for b in blocks])
    for cells in (phases >> (PHASE_BITS - 10), (phases >> (PHASE_BITS - 20)) % 1024):
        assert stats.chisquare(np.bincount(cells, minlength=1024)).pvalue > 1e-3


@pytest.mark.parametrize("lorentzian_fraction", [0.0, 0.2, 1.0])
@pytest.mark.parametrize("fwhm_bins", [0.3, 2.5, 5.7])
def test_every_bin_gets_its_share_of_the_line(fwhm_bins, lorentzian_fraction):
    table = table_of([(80.3, fwhm_bins, 2.0)], lorentzian_fraction, background_per_shot=0.1)
    edges = np.arange(BINS + 1) - 0.5
    gaussian = stats.norm.cdf(edges, 80.3, fwhm_bins / 2.354820045)
    lorentzian = stats.cauchy.cdf(edges, 80.3, fwhm_bins / 2)
    line = np.diff(gaussian + lorentzian_fraction * (lorentzian - gaussian))

    found = np.diff(table.bin_phase) / ONE_SHOT * table.ions_per_shot
    np.testing.assert_allclose(found, 2 * line + 0.1 / BINS, rtol=1e-4)
