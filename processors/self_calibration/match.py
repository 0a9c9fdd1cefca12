"""Fitting rough scales to the peaks, and weighing each match against chance.

Each known line is either present, and then has a peak within its error of where the scale puts
it, or absent, and then any peak near it is there by chance. Fitting this mixture shrugs off
absent lines and blends, and its likelihood over that of chance alone is the evidence.
"""

from dataclasses import dataclass

import numpy as np

from processors.self_calibration.centres import ClearPeaks
from processors.self_calibration.known_lines import KnownLines
from processors.self_calibration.search import SLOPE_REACH, offset_reach_bins
from tofcore import Calibration
from tofcore.line_shape import FWHM_PER_SIGMA

_SCATTERS_FWHM = (0.3, 0.1, 0.035, 0.012, 0.004)
"""How far real lines may lie from any one scale, beyond their counting errors."""
_PRESENT_SHARES = np.array([0.1, 0.35, 0.85])
"""The chance that a usual line is present, in a poor, a middling and a rich spectrum."""
_NEIGHBOURS = 6
_USUAL_ERROR_OF_REACH = 0.1


@dataclass(frozen=True, slots=True, eq=False)
class Match:
    """A scale, with the numbers of the known lines that it explains and those of their peaks."""

    calibration: Calibration
    covariance: np.ndarray
    lines: np.ndarray
    peaks: np.ndarray
    scatter_bins: float
    log_odds: float
    """Against the peaks' having nothing to do with the known lines."""


def best_match(
    peaks: ClearPeaks, lines: KnownLines, given: Calibration, starts: np.ndarray
) -> Match:
    """Refine all `starts` (rows of offset and slope) at once, allowing ever less scatter."""
    design = np.column_stack([np.ones_like(lines.mz), np.sqrt(lines.mz)])
    usual_error = _USUAL_ERROR_OF_REACH * np.array(
        [offset_reach_bins(given), SLOPE_REACH * given.slope]
    )
    midpoints = (peaks.time_bins[1:] + peaks.time_bins[:-1]) / 2
    own_variance = peaks.sigma_bins**2 + _blend_shift_bins(peaks) ** 2
    density = _peaks_per_bin(peaks, np.ptp(given.time_bins(lines.mz)))
    given_times = given.time_bins(lines.mz)
    cluster_bins = _cluster_bins(lines.mz, given)
    crowding = np.maximum(1 / given.mz_per_bin(given_times) / cluster_bins, 1)

    scales, matches = starts, []
    for scatter_bins in (peaks.typical_fwhm_bins * share for share in _SCATTERS_FWHM):
        peak_variance = own_variance + scatter_bins**2
        for _ in range(2):
            nearest = np.searchsorted(midpoints, scales @ design.T)
            variance = peak_variance[nearest]
            misses = peaks.time_bins[nearest] - scales @ design.T
            gain = _normal(misses, variance) / density[nearest]
            chance = _PRESENT_SHARES[1] * lines.presence
            belongs = chance * gain / (chance * gain + 1 - chance)
            weights = belongs / variance
            # The prior's curvature keeps a start with fewer than two lines from running away.
            curvature = (design.T * weights[:, None]) @ design + np.diag(usual_error**-2.0)
            covariance = np.linalg.inv(curvature)
            steps = np.einsum("sij,sj->si", covariance, (weights * misses) @ design)
            scales, misses = scales + steps, misses - steps @ design.T

        # Any sample's peaks crowd round the integer masses. Where the given scale already has
        # them there, chance too puts them near the known lines that much more often.
        moved = (scales @ design.T - given_times) / cluster_bins
        by_chance = density[nearest] * (1 + (crowding - 1) * np.exp(-0.5 * moved**4))
        log_odds = _log_likelihood_ratio(_normal(misses, variance) / by_chance, lines.presence)
        log_odds += _log_occam_factor(scales - (given.offset, given.slope), covariance, usual_error)
        best = int(log_odds.argmax())
        used = np.flatnonzero(belongs[best] > 0.5)
        calibration = Calibration(*scales[best].tolist())
        found = (calibration, covariance[best], used, nearest[best, used])
        matches.append(Match(*found, scatter_bins, float(log_odds[best])))
    return max(matches, key=lambda match: match.log_odds)


def _normal(misses: np.ndarray, variance: np.ndarray) -> np.ndarray:
    density: np.ndarray = np.exp(-0.5 * misses**2 / variance) / np.sqrt(2 * np.pi * variance)
    return density


def _log_likelihood_ratio(gain: np.ndarray, presence: np.ndarray) -> np.ndarray:
    chance = _PRESENT_SHARES[:, None, None] * presence
    by_share = np.log(chance * gain + 1 - chance).sum(axis=2)
    ratio: np.ndarray = np.logaddexp.reduce(by_share) - np.log(_PRESENT_SHARES.size)
    return ratio


def _log_occam_factor(errors: np.ndarray, covariance: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Return the share of a Cauchy prior on the given scale's errors that each fit leaves."""
    log_prior = -np.log(np.pi * usual * (1 + (errors / usual) ** 2)).sum(axis=1)
    factor: np.ndarray = log_prior + np.log(2 * np.pi) + 0.5 * np.linalg.slogdet(covariance)[1]
    return factor


def _peaks_per_bin(peaks: ClearPeaks, span_bins: float) -> np.ndarray:
    """Return the density of peaks about each peak."""
    if len(peaks) <= _NEIGHBOURS:
        return np.full(len(peaks), len(peaks) / span_bins)
    first = np.clip(np.arange(len(peaks)) - _NEIGHBOURS // 2, 0, len(peaks) - 1 - _NEIGHBOURS)
    density: np.ndarray = _NEIGHBOURS / (
        peaks.time_bins[first + _NEIGHBOURS] - peaks.time_bins[first]
    )
    return density


def _cluster_bins(mz: np.ndarray, given: Calibration) -> np.ndarray:
    """Return the span of the ions of one integer mass, from the metals to the alkyls."""
    span_mz = np.minimum(0.02 + 0.002 * mz, 1.0)
    span: np.ndarray = span_mz / given.mz_per_bin(given.time_bins(mz))
    return span


def _blend_shift_bins(peaks: ClearPeaks) -> np.ndarray:
    """Return how far a hidden neighbour may have pulled each peak that is too wide.

    A share f at distance d adds f·d² to the variance and moves the centre by f·d; d is near 2σ.
    """
    around = np.arange(len(peaks))[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    usual = np.median(peaks.fwhm_bins.take(around, mode="clip"), axis=1)
    noise = 4 * usual / np.sqrt(np.maximum(peaks.counts, 1))
    excess = np.maximum(peaks.fwhm_bins - usual - noise, 0)
    shift: np.ndarray = excess / FWHM_PER_SIGMA
    return shift
