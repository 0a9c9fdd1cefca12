"""The priors of one window, from the mass scale and from the report's lines."""

import math
from dataclasses import replace

import numpy as np

from processors.analysis import Analysis
from processors.peaks.lines import COUNTS, FREEDOM, IONS, LORENTZIAN, MISFIT, TAIL
from processors.posterior.model import Priors
from processors.posterior.request import FitRequest
from processors.self_calibration import CalibrationFit
from tofcore.line_shape import LineShape

_MEASURING_LINES, _MEASURING_COUNTS = 3, 300
_IRREGULAR_MISFIT = 3e-3
_LEAST_FRACTION, _LEAST_SKIRT_SPREADS = 0.02, (0.1, 0.1, 0.5)
_MEASURED_DOF = 8.0
# Several named lines have their spacing to go by, so they can follow a scale that is far off.
# Their shares can also mimic a small shift, so a given scale is taken as right until they do.
_GIVEN_SCALE_FWHM_OF_ONE, _GIVEN_SCALE_FWHM_OF_MORE = 0.03, 0.0007
_MOST_SHIFT_FWHM_OF_ONE, _MOST_SHIFT_FWHM_OF_MORE = 0.6, 2.0


def priors_at(
    analysis: Analysis, inside: np.ndarray, mz: float, named: int, request: FitRequest
) -> Priors:
    """Return the priors at a mass; `inside` picks those of the report's lines that lie there."""
    priors = _with_shift(
        _of_shape(analysis, inside), mz, named, analysis.scale, request.scale_error
    )
    return replace(priors, log_ions=request.prior == "log", background_per_bin=request.background)


def _with_shift(
    priors: Priors, mz: float, named: int, scale: CalibrationFit, error_ppm: float | None
) -> Priors:
    """Named lines may be off by the scale's error, or by the user's."""
    shape = priors.shape
    assert scale.calibration is not None
    time_bins = scale.calibration.time_bins(mz)
    fwhm_bins, mz_per_bin = shape.fwhm_bins_at(time_bins), scale.calibration.mz_per_bin(time_bins)
    usual, most = (
        (_GIVEN_SCALE_FWHM_OF_MORE, _MOST_SHIFT_FWHM_OF_MORE)
        if named > 1
        else (_GIVEN_SCALE_FWHM_OF_ONE, _MOST_SHIFT_FWHM_OF_ONE)
    )
    priors = replace(
        priors,
        shape=replace(shape, fwhm_bins=fwhm_bins, fwhm_growth=0.0),
        shift_scale_bins=usual * fwhm_bins,
        most_shift_bins=most * fwhm_bins,
    )
    if error_ppm is not None:
        sigma_bins = max(1e-6 * error_ppm * mz / mz_per_bin, _GIVEN_SCALE_FWHM_OF_MORE * fwhm_bins)
    elif scale.refitted or scale.contradicted_by:
        sigma_bins = math.hypot(scale.mz_sigma(np.array(mz)) / mz_per_bin, scale.scatter_bins)
    else:
        return priors
    return replace(priors, shift_scale_bins=sigma_bins, shift_dof=_MEASURED_DOF)


def _of_shape(analysis: Analysis, inside: np.ndarray) -> Priors:
    """A blend must not be its own yardstick, so with few other lines the profile's shape holds."""
    family, prior, lines = analysis.settings.line_shape, analysis.shape, analysis.lines[inside]
    others = np.count_nonzero(analysis.lines[~inside, COUNTS] > _MEASURING_COUNTS)
    stated = LineShape.of_profile(analysis.spectrum.instrument)
    if stated and others < _MEASURING_LINES and family in ("auto", stated.family):
        return Priors(shape=stated)
    shape, width_scale = prior.shape, max(Priors.width_scale, prior.spread[0])
    if shape.second_bells and len(lines):  # all lines of the window have that of the strongest
        shape = shape.with_second_share(float(lines[lines[:, IONS].argmax(), LORENTZIAN]))
    tailed = shape.tail_fraction > 0 or (lines[:, TAIL] > 1e-3).any()
    doubted = prior.source != "profile" and prior.misfit_per_count > _IRREGULAR_MISFIT
    if not (family == "tailed" or (family == "auto" and (tailed or doubted))):
        return Priors(shape=shape, width_scale=width_scale)
    strongest = lines[lines[:, IONS].argsort()[-1:]]
    spreads = prior.spreads[int(strongest[:, FREEDOM].sum()), 1:]
    return Priors(
        shape=replace(
            shape,
            lorentzian_fraction=max(shape.lorentzian_fraction, _LEAST_FRACTION),
            tail_fraction=max(shape.tail_fraction, _LEAST_FRACTION),
        ),
        skirt_spreads=tuple(np.maximum(spreads, _LEAST_SKIRT_SPREADS).tolist()),
        misfit=strongest[:, MISFIT].max(initial=1.0),
        width_scale=width_scale,
    )
