"""The amounts of the same lines, or of the same integer masses, in a sample and a blank's spots."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from processors.analysis import Analysis
from processors.blank.statistics import Amounts
from processors.isotopes.readings import peak_of
from processors.peaks.lines import BLEND_FWHM
from processors.results.peaks import Peak, column_of
from processors.self_calibration import CalibrationFit
from tofcore import Calibration
from tofcore.peak_list import INTEGER_MASSES

_CORE_FWHM, _SCALE_SIGMAS = 0.75, 3.0
_FLANK_ERROR = 0.3
"""Real lines follow no formula, so a fit may take this much of a flank for a line of its own."""


@dataclass(frozen=True, slots=True, eq=False)
class Paired:
    """`peaks` are the sample's, or None for sums. The blank has no amount where that is NaN."""

    mz: np.ndarray
    peaks: list[Peak] | None
    sample: Amounts
    spots: list[Amounts]
    candidates: int
    """How many lines had the chance to be found in the sample, and then to stand out."""


def why_no_lines(analysis: Analysis) -> str | None:
    """Return why a measurement's lines cannot be matched with another's."""
    if analysis.measurement.spectrum is None:
        return "it is a peak list"
    if analysis.detection.declined:
        return analysis.detection.declined
    if any(getattr(one, "kind", "") == "scale_kept" for one in analysis.scale.warnings):
        return "its mass scale could not be refitted"
    return None


def pair_lines(sample: Analysis, spots: Sequence[Analysis]) -> Paired:
    """Return the sample's peaks, with what each spot holds at their masses."""
    fit, scale = _best_scale(sample)
    peaks = [one for one in sample.detection.peaks or () if scale.mz(one.top_bins) >= 0.5]
    time, fwhm = column_of(peaks, "top_bins"), column_of(peaks, "fwhm_bins")
    mz = scale.mz(time)
    reach_mz = np.hypot(
        BLEND_FWHM * fwhm * scale.mz_per_bin(time), _SCALE_SIGMAS * fit.mz_sigma(mz)
    )
    value, variance = _amounts(peaks)
    own = Amounts(value, np.where(np.isnan(variance), value, variance))
    candidates = max(len(one.detection.peaks or ()) for one in (sample, *spots))
    return Paired(mz, peaks, own, [_at(one, mz, reach_mz) for one in spots], candidates)


def pair_sums(sample: Analysis, spots: Sequence[Analysis]) -> Paired:
    """Return the counts at each integer mass that the sample has any of, background and all."""
    own = _sums(sample)
    held = own.value > 0
    mz = np.arange(1.0, INTEGER_MASSES + 1)[held]
    return Paired(mz, None, own.only(held), [_sums(one).only(held) for one in spots], held.size)


def _at(spot: Analysis, mz: np.ndarray, reach_mz: np.ndarray) -> Amounts:
    """Return a spot's amounts at some masses; NaN outside its range, and where it is saturated."""
    fit, scale = _best_scale(spot)
    counts, time = spot.spectrum.counts, scale.time_bins(mz)
    inside = (time >= 0) & (time < counts.size - 1)
    value, variance, level = np.full((3, mz.size), np.nan)
    nearest = [peak_of(spot, float(one)) for one in mz[inside]]
    value[inside], variance[inside] = _amounts(nearest)
    level[inside] = column_of(nearest, "background")

    # What the sample shows as one peak, a blank with more counts may show as several.
    if mz.size and (peaks := spot.detection.peaks):
        away = np.abs(scale.mz(column_of(peaks, "top_bins"))[:, None] - mz)
        owner = away.argmin(axis=1)
        near = away.min(axis=1) < np.hypot(reach_mz, _SCALE_SIGMAS * fit.mz_sigma(mz))[owner]
        whole = [np.bincount(owner[near], one[near], mz.size) for one in _amounts(peaks)]
        value, variance = np.where(
            (whole[0] > value) | np.isnan(whole[1]), whole, (value, variance)
        )

    # A fit that ends at no ions states no error; the counts that lie there do.
    half = _CORE_FWHM * spot.shape.shape.fwhm_bins_at(time)
    so_far, edges = np.append(0, counts.cumsum()), np.arange(counts.size + 1) - 0.5
    core = np.interp(time + half, edges, so_far) - np.interp(time - half, edges, so_far)
    flank = np.maximum(core - value - 2 * half * level, 0)
    variance = np.maximum(variance, core) + (_FLANK_ERROR * flank) ** 2
    return Amounts(np.where(np.isnan(variance), np.nan, value), variance)


def _sums(analysis: Analysis) -> Amounts:
    rows, masses = analysis.peak_list, np.arange(1.0, INTEGER_MASSES + 1)
    assert rows is not None
    sums = np.maximum(rows.inorganic + rows.organic, 0).astype(float)
    if (spectrum := analysis.measurement.spectrum) and (scale := analysis.scale.calibration):
        time = scale.time_bins(masses)
        sums[(time < 0) | (time > spectrum.counts.size - 1)] = np.nan
    elif not rows.high_mass.any():  # a list does not say where its spectrum ended
        sums[len(np.trim_zeros(sums, "b")) :] = np.nan
    return Amounts(sums, sums)


def _best_scale(analysis: Analysis) -> tuple[CalibrationFit, Calibration]:
    fit = analysis.scale.best
    assert fit.calibration is not None
    return fit, fit.calibration


def _amounts(peaks: Sequence[Peak]) -> Amounts:
    value, sigma = np.array([peak.amount for peak in peaks], float).reshape(-1, 2).T
    hidden = np.array([peak.hidden or 0.0 for peak in peaks])  # whole peaks are compared
    return Amounts(np.maximum(value, 0), sigma**2 - hidden**2)
