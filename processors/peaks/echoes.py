"""The echoes that a spectrum should hold, and the peaks that are those."""

import math
from collections.abc import Sequence

import numpy as np

from processors.peaks.lines import BLEND_FWHM
from processors.results.detector import Echo
from processors.results.peaks import Peak, Shape, column_of

ECHO = "echo"
_OWN_SIGMAS, _LEAST_OWN_SHARE, _LEAST_ECHO_SHARE = 4.0, 0.25, 0.2
_NOTICEABLE, _WINGS_FWHM = 1e-3, 12.0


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


def mark_echoes(peaks: list[Peak], common: Shape, echoes: np.ndarray, doubt: float) -> None:
    """Flag the peaks that hold no more than the `echoes` in each bin, and take those off others.

    `doubt` is the relative error of the echoes.
    """
    time, counts, fwhm = (column_of(peaks, key) for key in ("top_bins", "counts", "fwhm_bins"))
    shapes = [peak.own_shape(common) for peak in peaks]
    for k, peak in enumerate(peaks):
        first, stop = (int(time[k] + side * (1.2 * fwhm[k] + 1)) for side in (-1, 1))
        bins = np.arange(max(first, 0), min(stop + 1, echoes.size))
        if not bins.size or echoes[bins].sum() < _NOTICEABLE * peak.counts:
            continue
        near = np.flatnonzero(np.abs(time - time[k]) < _WINGS_FWHM * fwhm[k])
        edges = np.append(bins, bins[-1] + 1) - 0.5
        curves = np.array([counts[n] * shapes[n].shares(edges, peaks[n].time_bins) for n in near])
        own = np.maximum(curves[near.searchsorted(k)], 0) + 1e-12
        weight = own / (np.maximum(curves.sum(axis=0), own) + peak.background + 0.01)
        # A peak within another's core shares that one's echo; one on its wing has it alone.
        sharing = curves[np.abs(time[near] - time[k]) < BLEND_FWHM * fwhm[k]].sum(axis=0)
        share = min(float(weight @ echoes[bins] / (weight @ np.maximum(sharing, own))), 1.0)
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
