"""One ion's amount from the mode and its curvature: milliseconds, for the watch list."""

import math
from dataclasses import replace

import numpy as np

from processors.posterior.kernels import SHIFT
from processors.posterior.line_search import FAR_SHIFT_FWHM, add_evident_line, add_line, fit_named
from processors.posterior.priors import priors_at
from processors.posterior.window import Window
from processors.self_calibration import CalibrationFit
from tofcore import Spectrum
from tofcore.line_shape import LineShape

_REACH_FWHM = 12
_MOST_NEIGHBOURS = 3
_UNSTATED_WIDTH_SCALE = 0.15


def measure_ion(spectrum: Spectrum, scale: CalibrationFit, mz: float) -> tuple[float, float]:
    """Return the ions at a mass in the spectrum, beside any neighbours, and their error.

    Both are 0 while neither the profile nor any line gives a width.
    """
    assert scale.calibration is not None
    if shape := LineShape.of_profile(spectrum.instrument):
        priors = priors_at(mz, 1, scale, shape)
    elif scale.fwhm_bins:
        priors = priors_at(mz, 1, scale, LineShape(scale.fwhm_bins))
        priors = replace(priors, irregular=True, width_scale=_UNSTATED_WIDTH_SCALE)
    else:
        return 0.0, 0.0
    time_bins, fwhm_bins = scale.calibration.time_bins(mz), priors.shape.fwhm_bins
    reach = math.ceil(_REACH_FWHM * fwhm_bins)
    first, stop = np.clip(int(time_bins) + np.array([-reach, reach + 1]), 0, spectrum.counts.size)
    mode = fit_named(Window.cut(spectrum, first, stop).merged(fwhm_bins), priors, (time_bins,))
    if abs(mode.point[SHIFT]) > FAR_SHIFT_FWHM * fwhm_bins:  # it has slid onto a neighbour
        mode = max(mode, add_line(mode), key=lambda one: one.log_density)
    while mode.model.unnamed < _MOST_NEIGHBOURS and (more := add_evident_line(mode)):
        mode = more
    ions = mode.model.ions.start
    at = int(np.searchsorted(mode.model.free, ions))
    return float(mode.point[ions]), math.sqrt(mode.covariance[at, at])
