"""The simulator and the forward model share no code, so each checks the other."""

import pytest
from scipy import stats

from processors.dead_time import recorded_per_shot
from sim import simulate_lines
from tofcore import Instrument
from tofcore.line_shape import LineShape

SHOTS = 10_000_000
BINS = 160
LINES = [(30.0, 0.5), (70.3, 1.0), (76.3, 0.01), (115.7, 2.0), (119.0, 0.3)]
BACKGROUND_PER_BIN = 2e-4


def chi_square(shape, dead_time_bins):
    """Return a function that tests 10 million shots against the model at any dead time."""
    profile = Instrument(
        bins=BINS,
        bin_ns=1,
        dead_time_ns=dead_time_bins,
        calibration_offset=0,
        calibration_slope=1,
        fwhm_bins=shape.fwhm_bins,
        lorentzian_fraction=shape.lorentzian_fraction,
    )
    lines = {time_bins**2: ions for time_bins, ions in LINES}
    exposure = simulate_lines(
        lines, SHOTS, 1, profile, background_per_shot=BACKGROUND_PER_BIN * BINS
    )
    counts = exposure.spectrum().counts

    def against(model_dead_time_bins):
        chance = recorded_per_shot(BINS, LINES, shape, model_dead_time_bins, BACKGROUND_PER_BIN)
        # A bin fires at most once a shot, so it is binomial.
        return ((counts - SHOTS * chance) ** 2 / (SHOTS * chance * (1 - chance))).sum()

    return against


@pytest.mark.parametrize(
    ("shape", "dead_time_bins"),
    [
        (LineShape(2.5), 5.12),
        (LineShape(5.7), 5.12),
        (LineShape(5.7, lorentzian_fraction=0.2), 5.12),
        (LineShape(2.5), 1.6),
    ],
    ids=["narrow", "wide", "cosima-broad", "short dead time"],
)
def test_the_forward_model_agrees_bin_by_bin_with_ten_million_shots(shape, dead_time_bins):
    against = chi_square(shape, dead_time_bins)
    print(f"χ² = {against(dead_time_bins):.0f} for {BINS} bins")

    # Neighbouring bins are slightly anticorrelated, which leaves the mean of χ² as it is.
    assert 1e-3 < stats.chi2.sf(against(dead_time_bins), BINS) < 1 - 1e-3
    assert stats.chi2.sf(against(1.01 * dead_time_bins), BINS) < 1e-6, "the test has no power"
