import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from processors.dead_time import (
    bin_by_bin,
    lehto_recorded,
    live_share,
    recorded_per_shot,
    recorded_rates,
    whole_line,
)
from processors.dead_time.forward import recorded_variance
from tofcore.line_shape import LineShape

SHOTS, DEAD_TIME_BINS = 360_000, 5.12

# Solved independently on 100 cells a bin. Width, ions a shot, recorded a shot, shift in bins, and
# the errors in % of the whole-line and the bin-by-bin formula.
TABLE = [
    (2.5, 0.05, 0.048771, -0.015, 0.00, 0.00),
    (2.5, 0.5, 0.393549, -0.149, 0.03, -0.03),
    (2.5, 1, 0.632434, -0.294, 0.09, -0.09),
    (2.5, 2, 0.865878, -0.562, 0.45, -0.39),
    (2.5, 5, 1.000185, -1.121, None, -4.0),
    (5.7, 0.05, 0.048937, -0.023, 0.35, -0.01),
    (5.7, 0.5, 0.408201, -0.211, 4.9, -0.15),
    (5.7, 1, 0.683902, -0.382, 15, -0.30),
    (5.7, 2, 1.026661, -0.611, None, -0.55),
    (5.7, 5, 1.522067, -0.787, None, 0.30),
]


def recorded(fwhm_bins, *lines):
    return recorded_per_shot(64, lines, LineShape(fwhm_bins), DEAD_TIME_BINS)


@pytest.mark.parametrize(("fwhm_bins", "ions", "counts", "shift", "whole", "by_bin"), TABLE)
def test_the_forward_model_and_the_formulas_give_the_known_values(
    fwhm_bins, ions, counts, shift, whole, by_bin
):
    expected = SHOTS * recorded(fwhm_bins, (30, ions))

    def error_percent(correction):
        return 100 * (correction(expected, SHOTS, DEAD_TIME_BINS).sum() / (ions * SHOTS) - 1)

    assert expected.sum() / SHOTS == pytest.approx(counts, abs=1e-4)
    assert np.average(np.arange(64), weights=expected) - 30 == pytest.approx(shift, abs=1e-3)
    assert error_percent(bin_by_bin) == pytest.approx(by_bin, rel=0.03, abs=0.01)
    if whole is not None:
        assert error_percent(whole_line) == pytest.approx(whole, rel=0.03, abs=0.01)


@pytest.mark.parametrize(("behind_bins", "share"), [(4, 0.55), (6, 0.86), (8, 0.98)])
def test_a_weak_line_in_the_shadow_adds_only_part_of_its_ions(behind_bins, share):
    added = recorded(2.5, (30, 1), (30 + behind_bins, 1e-3)).sum() - recorded(2.5, (30, 1)).sum()
    assert added / 1e-3 == pytest.approx(share, abs=0.01)


def test_the_kernel_agrees_with_the_equation_stepped_plainly():
    arrivals = np.random.default_rng(0).uniform(0, 0.002, 3000)
    plain = np.zeros(arrivals.size)
    for cell, rate in enumerate(arrivals):
        plain[cell] = rate * (1 - plain[max(cell - 500, 0) : cell].sum())
    np.testing.assert_allclose(recorded_rates(arrivals, 500.0), plain, rtol=3e-3)  # first order


@pytest.mark.parametrize("dead_time_cells", [0.0, 0.3, 1.0, 2.6, 40.5])
def test_a_steady_rate_is_recorded_as_the_textbook_says(dead_time_cells):
    steady = recorded_rates(np.full(5000, 0.05), dead_time_cells)[-1]
    assert steady == pytest.approx(0.05 / (1 + 0.05 * dead_time_cells), rel=1e-3)


@pytest.mark.parametrize("dead_time_bins", [0.0, 0.4, 1.0, 5.12])
def test_the_live_share_agrees_with_a_sum_over_fine_cells(dead_time_bins):
    counts = np.random.default_rng(1).poisson(20, 30)
    so_far = np.append(0, np.cumsum(counts))
    times = (np.arange(30_000) + 0.5) / 1000
    dead = np.interp(times, range(31), so_far) - np.interp(
        times - dead_time_bins, range(31), so_far
    )
    plain = 1 - dead.reshape(30, -1).mean(axis=1) / 500
    np.testing.assert_allclose(live_share(counts, 500, dead_time_bins), plain, atol=1e-6)


def test_lehtos_approximation_with_its_printed_window_is_low_on_a_wide_strong_line():
    ions = SHOTS * LineShape(5.7).shares(np.arange(65) - 0.5, 30)
    ratio = lehto_recorded(ions, SHOTS, 0.5 + 5.65).sum() / (SHOTS * 0.683902)
    assert ratio == pytest.approx(0.95, abs=0.01)


@given(
    st.lists(st.integers(0, 3000), min_size=1, max_size=30),
    st.integers(1, 2000),
    st.floats(0, 40),
)
def test_corrections_are_finite_and_zero_only_where_the_counts_are(counts, shots, dead_time_bins):
    for correction in (whole_line, bin_by_bin):
        ions = correction(np.array(counts), shots, dead_time_bins)
        assert np.isfinite(ions).all()
        assert ((ions > 0) == (np.array(counts) > 0)).all()


@pytest.mark.parametrize("ions_per_shot", [0.1, 2.0, 8.0])
def test_a_line_narrower_than_the_dead_time_has_binomial_counts(ions_per_shot):
    fired = 1 - np.exp(-ions_per_shot)
    variance = recorded_variance(np.full(50, ions_per_shot / 50), 60.0)
    assert variance == pytest.approx(fired * (1 - fired))


def test_a_steady_rate_has_the_variance_of_a_renewal_process():
    rate, dead_time_cells, cells = 0.002, 500.0, 200_000
    variance = recorded_variance(np.full(cells, rate), dead_time_cells)
    assert variance == pytest.approx(rate * cells / (1 + rate * dead_time_cells) ** 3, rel=0.01)
