"""Keeping echoes out of the line shape, and out of the lines."""

import math
from collections.abc import Sequence

import numpy as np

from processors.results.detector import Echo
from processors.results.peaks import Peak, column_of
from tofcore.line_shape import FWHM_PER_SIGMA

ECHO = "echo"
_OWN_SIGMAS, _LEAST_OWN_SHARE, _LEAST_ECHO_SHARE = 4.0, 0.25, 0.2
_NOTICEABLE = 1e-3


def echo_counts(counts: np.ndarray, echoes: Sequence[Echo]) -> np.ndarray:
    """Return the counts in each bin that are expected to be echoes."""

    def echo_of(source: np.ndarray) -> np.ndarray:
        edges, so_far = np.arange(source.size + 1), np.append(0, source.cumsum())
        total = np.zeros(source.size)
        for one in echoes:
            spread = math.sqrt(max(one.width_bins**2 - 1, 0)) * np.array([-2, -1, 0, 1, 2]) / 5
            for delay in one.delay_bins + spread:
                total += one.share / spread.size * np.diff(np.interp(edges - delay, edges, so_far))
        return total

    return echo_of(np.maximum(counts - echo_of(counts), 0))  # an echo has none of its own


def without_echoes(counts: np.ndarray, echoes: np.ndarray) -> np.ndarray:
    """Return counts to measure a shape on. The echoes' noise goes too, or it would be a foot."""
    wide = np.maximum(echoes, 0.3 * np.maximum(np.roll(echoes, 1), np.roll(echoes, -1)))
    left = counts - echoes
    is_noise = (left < 0.2 * wide + 4 * np.sqrt(wide)) & (wide > 0.02)
    clean: np.ndarray = np.where(is_noise, 0, np.rint(left)).astype(counts.dtype)
    return clean


def mark_echoes(peaks: list[Peak], echoes: np.ndarray, doubt: float) -> list[Peak]:
    """Flag the peaks that hold no more than the `echoes` in each bin, and take those off others.

    `doubt` is the relative error of the echoes.
    """
    time, counts, fwhm = (column_of(peaks, key) for key in ("top_bins", "counts", "fwhm_bins"))
    sigma = np.hypot(fwhm / FWHM_PER_SIGMA, 0.3)
    for k, peak in enumerate(peaks):
        first, stop = (int(time[k] + side * (3 * sigma[k] + 1)) for side in (-1, 1))
        bins = np.arange(max(first, 0), min(stop + 1, echoes.size))
        if echoes[bins].sum() < _NOTICEABLE * peak.counts:
            continue
        near = np.flatnonzero(np.abs(time - time[k]) < 4 * (sigma + sigma[k]))
        bells = np.exp(-0.5 * ((bins[:, None] - time[near]) / sigma[near]) ** 2)
        curves = bells * counts[near] / (sigma[near] * math.sqrt(2 * math.pi)) + 1e-12
        weight = curves[:, near.searchsorted(k)] / (curves.sum(axis=1) + peak.background + 0.01)
        share = min(float(weight @ echoes[bins] / (weight @ curves.sum(axis=1))), 1.0)
        error = math.hypot((peak.counts_sigma or 0) / max(peak.counts, 1e-9), doubt * share)
        if share > _LEAST_ECHO_SHARE and 1 - share < max(_OWN_SIGMAS * error, _LEAST_OWN_SHARE):
            peak.flags.append(ECHO)
        elif share > _NOTICEABLE:
            peak.echo_share = share
            peak.counts_sigma, peak.counts = error * peak.counts, (1 - share) * peak.counts
            if peak.ions:
                peak.ions_sigma = peak.ions_sigma and math.hypot(
                    peak.ions_sigma, doubt * share * peak.ions
                )
                peak.ions *= 1 - share
    return peaks
