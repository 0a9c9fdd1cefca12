import numpy as np
import pytest
from scipy.stats import exponnorm, norm

from tofcore import load_instrument
from tofcore.line_shape import FWHM_PER_SIGMA, LineShape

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


def test_the_table_holds_the_formula():
    widths = np.linspace(-6, 40, 5001)
    sigmas, decay = widths * FWHM_PER_SIGMA, 1 / (3 * FWHM_PER_SIGMA)
    assert LineShape(1.0).share_before(widths) == pytest.approx(norm.cdf(sigmas), abs=1e-10)
    tailed = LineShape(1.0, tail_fraction=1.0).share_before(widths)
    assert tailed == pytest.approx(exponnorm.cdf(sigmas, 1 / decay), abs=1e-9)
