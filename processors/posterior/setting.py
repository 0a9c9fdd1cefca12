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
