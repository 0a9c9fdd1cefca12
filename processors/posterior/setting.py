"""Setting up one window of a spectrum: its bins, and priors from the mass scale and line shape."""

import math
from dataclasses import replace

import numpy as np

from processors.dead_time import live_share, recorded_rates
from processors.posterior.mode import Mode
from processors.posterior.model import Priors
from processors.posterior.window import Window
from processors.self_calibration import CalibrationFit
from tofcore.line_shape import LineShape

_CELLS_PER_FWHM = 60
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


def with_exact_dead_time(bins: Window, mode: Mode, shots: int, dead_time_bins: float) -> Window:
    """Correct the bins' live shares for how the fitted lines' ions lie within each bin.

    Live shares that are read off the counts take them to lie evenly. The forward model, solved in
    continuous time, says by how much that errs.
    """
    size, cells = bins.counts.size, math.ceil(_CELLS_PER_FWHM / mode.model.priors.shape.fwhm_bins)
    edges = np.linspace(bins.edges[0], bins.edges[-1], size * cells + 1)
    fine = mode.model.ions_between(edges, mode.point) / shots
    arriving, recorded = (
        rates.reshape(size, cells).sum(axis=1)
        for rates in (fine, recorded_rates(fine, dead_time_bins * cells))
    )
    error = live_share(recorded * shots, shots, dead_time_bins) - recorded / arriving
    return replace(bins, live=np.maximum(bins.live - error, 0.5 / shots))
