"""Setting up one window of a spectrum: its bins, and priors from the mass scale and line shape."""

import math
from dataclasses import replace

import numpy as np

from processors.dead_time import live_share, recorded_per_shot
from processors.posterior.kernels import LOG_WIDTH, ROOT_BACKGROUND, TAIL
from processors.posterior.mode import Mode
from processors.posterior.model import Priors
from processors.posterior.window import Window
from processors.self_calibration import CalibrationFit
from tofcore.line_shape import LineShape

_REFITTED_DOF = 8.0
_GIVEN_SCALE_FWHM = 0.03
# Further off, one named line could as well be its own neighbour. Several have their spacing.
_MOST_SHIFT_FWHM_OF_ONE, _MOST_SHIFT_FWHM_OF_MORE = 0.6, 2.0


def priors_at(mz: float, named: int, scale: CalibrationFit, shape: LineShape) -> Priors:
    """Return the priors at a mass. Named lines may be off by as much as the scale may be."""
    assert scale.calibration is not None
    time_bins = scale.calibration.time_bins(mz)
    fwhm_bins = shape.fwhm_bins_at(time_bins)
    priors = Priors(
        shape=replace(shape, fwhm_bins=fwhm_bins, fwhm_growth=0.0),
        shift_scale_bins=_GIVEN_SCALE_FWHM * fwhm_bins,
        most_shift_bins=fwhm_bins
        * (_MOST_SHIFT_FWHM_OF_MORE if named > 1 else _MOST_SHIFT_FWHM_OF_ONE),
    )
    if not scale.refitted:
        return priors
    sigma_bins = float(scale.mz_sigma(np.array(mz))) / scale.calibration.mz_per_bin(time_bins)
    return replace(
        priors, shift_scale_bins=math.hypot(sigma_bins, scale.scatter_bins), shift_dof=_REFITTED_DOF
    )


def fitted_shape(mode: Mode) -> LineShape:
    """Return the line shape at a mode."""
    shape = mode.model.priors.shape
    fwhm_bins = shape.fwhm_bins * math.exp(mode.point[LOG_WIDTH])
    return replace(shape, fwhm_bins=fwhm_bins, tail_fraction=float(mode.point[TAIL]))


def with_exact_dead_time(bins: Window, mode: Mode, shots: int, dead_time_bins: float) -> Window:
    """Correct the bins' live shares for how the fitted lines' ions lie within each bin.

    Live shares that are read off the counts take them to lie evenly. The forward model, solved in
    continuous time, says by how much that errs.
    """
    model, shape, size = mode.model, fitted_shape(mode), bins.counts.size
    times = model.times(mode.point) - bins.centres[0]
    lines = list(zip(times, mode.point[model.ions] / shots, strict=True))
    background = (mode.point[ROOT_BACKGROUND] ** 2 + 1e-6) / shots
    arriving = background + sum(
        ions * shape.shares(np.arange(size + 1) - 0.5, at) for at, ions in lines
    )
    recorded = recorded_per_shot(size, lines, shape, dead_time_bins, background)
    error = live_share(recorded * shots, shots, dead_time_bins) - recorded / arriving
    return replace(bins, live=np.maximum(bins.live - error, 0.5 / shots))
