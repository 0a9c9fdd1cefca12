"""One ion's amount from the mode and its curvature: milliseconds, for the watch list."""

import math

import numpy as np

from processors.posterior.kernels import FIRST_LINE
from processors.posterior.line_search import add_evident_lines, fit_named
from processors.posterior.setting import priors_at
from processors.posterior.window import Window
from processors.self_calibration import CalibrationFit, is_coarse
from tofcore import Spectrum, ion_mz
from tofcore.line_shape import LineShape

_REACH_FWHM = 12
_MOST_NEIGHBOURS = 3


def measure_ion(spectrum: Spectrum, scale: CalibrationFit, formula: str) -> tuple[float, float]:
    """Return the ions and their error, beside any neighbours; zeros if they cannot be measured."""
    shape = LineShape(scale.fwhm_bins) if scale.fwhm_bins else None
    shape = LineShape.of_profile(spectrum.instrument) or shape
    if (
        not (scale.calibration and shape)
        or is_coarse(scale.calibration)
        or spectrum.values == "scaled"
    ):
        return 0.0, 0.0
    mz = ion_mz(formula, spectrum.polarity or scale.polarity or "positive")
    time_bins, priors = scale.calibration.time_bins(mz), priors_at(mz, 1, scale, shape)
    if not 0 <= time_bins < spectrum.counts.size - 1:
        return 0.0, 0.0
    reach = math.ceil(_REACH_FWHM * priors.shape.fwhm_bins)
    first, stop = np.clip(
        [int(time_bins) - reach, int(time_bins) + reach + 1], 0, spectrum.counts.size
    )
    window = Window.cut(spectrum, first, stop).merged(priors.shape.fwhm_bins)
    mode = add_evident_lines(fit_named(window, priors, (time_bins,)), _MOST_NEIGHBOURS)
    line = int(np.searchsorted(mode.model.free, FIRST_LINE))
    return float(mode.point[FIRST_LINE]), math.sqrt(mode.covariance[line, line])
