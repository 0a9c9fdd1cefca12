"""Single ions from the simulator, and a detector that echoes or recovers gradually."""

import numpy as np
import pytest

from sim import simulate_lines
from tofcore import InputError

FLAWS = {"recovery_ns": 8.0, "echo": [{"delay_bins": 12, "share": 0.02}]}


def gaps_in(exposure):
    shot, bins = exposure.measurement().ion_list
    return np.diff(bins)[np.diff(shot) == 0]


@pytest.mark.parametrize(
    "keys", [{}, {"yield_variation": 0.5}, FLAWS, {"jump": [{"at": 0.333, "bins": 3}]}]
)
def test_single_ions_are_the_same_counts(keys):
    lines = {24.0: 1.0, 56.0: 0.2}
    plain = simulate_lines(lines, 5000, 3, **keys)
    listed = simulate_lines(lines, 5000, 3, single_ions=True, **keys).measurement()
    shot, bins = listed.ion_list
    counts = plain.spectrum().counts
    assert np.array_equal(np.bincount(bins, minlength=counts.size), counts)
    assert np.array_equal(listed.spectrum.counts, counts)
    assert (np.diff(shot) >= 0).all() and 4990 < shot[-1] < 5000
    assert all(frame.ions is None for frame in plain.frames(200))


def test_an_echo_follows_its_share_of_the_counts():
    exposure = simulate_lines({24.0: 0.5}, 100_000, 1, single_ions=True, echo=FLAWS["echo"])
    expected = 0.02 * 100_000 * -np.expm1(-0.5)
    assert (gaps_in(exposure) == 12).sum() == pytest.approx(expected, abs=4 * expected**0.5)


def test_a_gradual_recovery_is_centred_on_the_dead_time():
    keys = {"single_ions": True, "background_per_shot": 300.0, "recovery_ns": 16.0}
    gaps = np.bincount(gaps_in(simulate_lines({}, 10_000, 1, **keys)))[:14]
    live = np.clip((np.arange(14) - 5.12) / (16 / 1.953125) + 0.5, 0, 1)
    # Each gap holds up to 6,700 pairs, so has an error of 1.2 %.
    assert gaps / gaps[10:].mean() == pytest.approx(live, abs=0.05)


def test_a_recovery_cannot_begin_before_its_ion():
    with pytest.raises(InputError, match="at most twice"):
        simulate_lines({24.0: 1.0}, 100, recovery_ns=21.0)
