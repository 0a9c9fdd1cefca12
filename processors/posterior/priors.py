"""Setting up one window of a spectrum: its bins, and priors from the mass scale and line shape."""

import math
from dataclasses import replace

import numpy as np

from processors.peaks import FoundPeaks
from processors.posterior.model import Priors
from processors.posterior.window import Window
from processors.self_calibration import CalibrationFit
from tofcore import InputError, Spectrum
from tofcore.line_shape import LineShape, peak_curve

_MEASURING_LINES, _MEASURING_COUNTS = 3, 300
_IRREGULAR_MISFIT = 3e-3
_SPILLING, _LEAST_SPILL = 6, 2.0
_MEASURED_DOF = 8.0
# Several named lines have their spacing to go by, so they can follow a scale that is far off.
# Their shares can also mimic a small shift, so a given scale is taken as right until they do.
_GIVEN_SCALE_FWHM_OF_ONE, _GIVEN_SCALE_FWHM_OF_MORE = 0.03, 0.0007
_MOST_SHIFT_FWHM_OF_ONE, _MOST_SHIFT_FWHM_OF_MORE = 0.6, 2.0


def priors_at(
    mz: float, named: int, scale: CalibrationFit, shape: LineShape, error_ppm: float | None = None
) -> Priors:
    """Return the priors at a mass. Named lines may be off by the scale's error, or the user's."""
    assert scale.calibration is not None
    time_bins = scale.calibration.time_bins(mz)
    fwhm_bins, mz_per_bin = shape.fwhm_bins_at(time_bins), scale.calibration.mz_per_bin(time_bins)
    usual, most = (
        (_GIVEN_SCALE_FWHM_OF_MORE, _MOST_SHIFT_FWHM_OF_MORE)
        if named > 1
        else (_GIVEN_SCALE_FWHM_OF_ONE, _MOST_SHIFT_FWHM_OF_ONE)
    )
    priors = Priors(
        shape=replace(shape, fwhm_bins=fwhm_bins, fwhm_growth=0.0),
        shift_scale_bins=usual * fwhm_bins,
        most_shift_bins=most * fwhm_bins,
    )
    if error_ppm is not None:
        sigma_bins = max(1e-6 * error_ppm * mz / mz_per_bin, _GIVEN_SCALE_FWHM_OF_MORE * fwhm_bins)
    elif scale.refitted:
        sigma_bins = math.hypot(scale.mz_sigma(np.array(mz)) / mz_per_bin, scale.scatter_bins)
    else:
        return priors
    return replace(priors, shift_scale_bins=sigma_bins, shift_dof=_MEASURED_DOF)


def shape_at(
    spectrum: Spectrum, found: FoundPeaks, bins: range, family: str
) -> tuple[LineShape, bool, float]:
    """Return the lines' shape in some bins, whether it is irregular, and the scatter of widths.

    A blend must not be its own yardstick, so with few other lines the profile's shape holds.
    """
    peaks = found.peaks or []
    inside = [peak for peak in peaks if int(peak["time_bins"]) in bins]
    others = sum(peak["counts"] > _MEASURING_COUNTS for peak in peaks if peak not in inside)
    stated = LineShape.of_profile(spectrum.instrument)
    if stated and others < _MEASURING_LINES and family in ("auto", stated.family):
        return stated, False, 0.0
    if found.prior is None:
        raise InputError("no line is strong enough to give the line width; state fwhm_bins")
    shape, source = found.prior.shape, found.prior.source
    tail = max([shape.tail_fraction, *(peak.get("tail_fraction", 0.0) for peak in inside)])
    doubted = source != "profile" and found.prior.misfit_per_count > _IRREGULAR_MISFIT
    irregular = family == "tailed" or (family == "auto" and (tail > 0 or doubted))
    return replace(shape, tail_fraction=tail * irregular), irregular, found.prior.spread[0]


def with_spill(bins: Window, found: FoundPeaks) -> Window:
    """Add what the flanks and wings of peaks outside the window send into it, if it is not flat."""
    first, last = bins.edges[[0, -1]]
    outside = [peak for peak in found.peaks or () if not first <= peak["time_bins"] <= last]
    outside.sort(
        key=lambda peak: (
            max(first - peak["time_bins"], peak["time_bins"] - last) ** 2 / max(peak["counts"], 1)
        )
    )
    family = found.line_shape.family if found.line_shape else "gaussian"
    spill = sum((peak_curve(peak, family, bins.edges) for peak in outside[:_SPILLING]), bins.spill)
    return replace(bins, spill=spill) if (spill - spill.min()).sum() > _LEAST_SPILL else bins
