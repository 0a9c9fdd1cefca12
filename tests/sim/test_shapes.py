import numpy as np
import pytest

from sim import simulate_lines, simulate_material
from tofcore import ion_mz

SIGMA_BINS = 2.5 / 2.3548


def moments(exposure, formula):
    """The ions, and the mean and variance of their bins about the line's place on the substrate."""
    centre = exposure.calibration.time_bins(ion_mz(formula))
    bins = np.arange(int(centre) - 60, int(centre) + 60)
    counts = exposure.spectrum(dead_time=False).counts[bins]
    mean = np.average(bins - centre, weights=counts)
    return counts.sum(), mean, np.average((bins - centre - mean) ** 2, weights=counts)


@pytest.mark.parametrize(
    ("share", "mean", "more_variance"),
    [
        ({"share": 0.25, "shift_bins": -5}, -1.25, 0.25 * 0.75 * 25),
        ({"share": 0.3, "tail_bins": -4}, -1.2, 0.3 * 2 * 16 - 1.2**2),
        ({"share": 0.02, "width_factor": 4}, 0.0, 0.02 * 15 * SIGMA_BINS**2),
    ],
)
def test_a_share_moves_and_widens_a_line_and_keeps_its_ions(share, mean, more_variance):
    found = moments(simulate_lines({"Na": 2.0}, 100_000, shape=[share]), "Na")
    # 200,000 ions give their number to 0.2 %, the mean to 0.007 bins and the variance to 1 %.
    assert found[0] == pytest.approx(200_000, rel=0.01)
    assert found[1] == pytest.approx(mean, abs=0.03)
    assert found[2] == pytest.approx(SIGMA_BINS**2 + 1 / 12 + more_variance, rel=0.04)


def test_only_the_grains_ions_are_raised():
    exposure = simulate_material("forsterite", 200_000, raised={"offset_bins": 1.6})
    assert moments(exposure, "In")[1] == pytest.approx(0, abs=0.1)
    top = exposure.grain_calibration.time_bins(ion_mz("24Mg"))
    assert top - exposure.calibration.time_bins(ion_mz("24Mg")) == pytest.approx(1.6)
    assert moments(exposure, "24Mg")[1] == pytest.approx(1.6, abs=0.1)
