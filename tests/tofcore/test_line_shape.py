import numpy as np
import pytest

from tofcore import load_instrument
from tofcore.line_shape import LineShape, peak_curve

SHAPES = {
    "gaussian": LineShape(4.0),
    "gauss-lorentz": LineShape(4.0, lorentzian_fraction=0.3),
    "chen": LineShape(4.0, chen=True),
    "tailed": LineShape(4.0, lorentzian_fraction=0.3, tail_fraction=0.2),
}


@pytest.mark.parametrize("family", SHAPES)
def test_a_shape_has_unit_area(family):
    assert SHAPES[family].family == family
    assert SHAPES[family].shares(np.array([-1e9, 0, 1e9]), 7.0).sum() == pytest.approx(1)


@pytest.mark.parametrize("family", ["gaussian", "gauss-lorentz", "chen"])
def test_a_shape_has_its_top_and_width_where_it_says(family):
    edges = np.arange(-20, 40, 0.001)
    density = SHAPES[family].shares(edges, 7.0)
    assert edges[density.argmax()] == pytest.approx(7.0, abs=0.002)
    assert 0.001 * (density > density.max() / 2).sum() == pytest.approx(4.0, abs=0.002)


def test_the_tail_delays_the_mean_by_its_length():
    edges = np.arange(-50, 500, 0.01)
    density = LineShape(4.0, tail_fraction=0.2, tail_fwhm=3).shares(edges, 0.0)
    assert density @ (edges[:-1] + 0.005) == pytest.approx(0.2 * 3 * 4.0, abs=1e-3)


def test_a_profiles_shape_has_the_profiles_width():
    instrument = load_instrument("cosima-broad").replace(fwhm_growth=1e-3)
    assert LineShape.of_profile(instrument).fwhm_bins_at(9000.0) == instrument.fwhm_bins_at(9000.0)


def test_a_peaks_curve_holds_its_ions_or_else_its_counts():
    peak = {"time_bins": 50.0, "fwhm_bins": 3.0, "counts": 80.0, "ions": 100.0}
    edges = np.arange(101.0)
    assert peak_curve(peak, "gaussian", edges).sum() == pytest.approx(100)
    assert peak_curve(peak | {"ions": None}, "gaussian", edges).sum() == pytest.approx(80)
