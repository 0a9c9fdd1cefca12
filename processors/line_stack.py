"""Lines laid over each other: the shape that the counts show, beside the one that was fitted."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from processors.detector import Detector
from processors.results.peaks import Peak
from tofcore.line_shape import LineShape

_CLEAR_SIGMAS, _MOST_STACKED, _MOST_BESIDE = 5.0, 8, 0.03
_EDGES_FWHM = np.r_[np.arange(-5, -2, 0.5), np.arange(-2, 2, 0.2), np.arange(2, 10.1, 0.5)]


class Overlay(NamedTuple):
    """Lines laid over each other, as shares of a line a FWHM, at `offsets` in FWHM."""

    peaks: list[Peak]
    offsets: np.ndarray
    measured: np.ndarray
    sigma: np.ndarray
    shape: np.ndarray
    """The shape in use, summed over the same bins."""
    beneath: np.ndarray
    """The fitted background and other lines."""


def overlay_lines(
    counts: np.ndarray,
    detector: Detector,
    peaks: Sequence[Peak],
    shape: LineShape,
    growth: float = 1.0,
) -> Overlay | None:
    """Sum the strongest lines that stand alone, or else the strongest, allowing for dead time.

    `growth` is by what factor the counts have grown since the peaks were fitted.
    """
    strongest = sorted(clear_peaks(peaks), key=lambda peak: -peak.counts)
    alone = (
        peak
        for peak in strongest
        if "wide" not in peak.flags
        and sum(one.counts for one in _beside(peak, peaks, shape)) < _MOST_BESIDE * peak.counts
    )
    if not (stacked := list(islice(alone, _MOST_STACKED)) or strongest[:_MOST_STACKED]):
        return None
    cells = [_cells(one, counts, detector, _beside(one, peaks, shape), shape) for one in stacked]
    weight, offsets, ions, variance, fitted, beneath = np.sum(cells, axis=0)
    columns = np.array([offsets, ions / growth, np.sqrt(variance) / growth, fitted, beneath])
    return Overlay(stacked, *columns[:, weight > 0] / weight[weight > 0])


def clear_peaks(peaks: Sequence[Peak]) -> list[Peak]:
    """Leave out the weak, the saturated, and the electrons."""
    return [
        peak
        for peak in peaks
        if peak.counts > _CLEAR_SIGMAS * (peak.counts_sigma or 0)
        and "saturated" not in peak.flags
        and (peak.mz is None or peak.mz > 0.5)
    ]


def _beside(peak: Peak, peaks: Sequence[Peak], shape: LineShape) -> list[Peak]:
    fwhm = shape.fwhm_bins_at(peak.time_bins)
    low, high = peak.time_bins + (_EDGES_FWHM[[0, -1]] + [-2, 2]) * fwhm
    return [one for one in peaks if one is not peak and low < one.time_bins < high]


def _cells(
    peak: Peak, all_counts: np.ndarray, detector: Detector, beside: list[Peak], shape: LineShape
) -> np.ndarray:
    """Return one line's part of each of the stack's sums."""
    fwhm, amount = shape.fwhm_bins_at(peak.time_bins), peak.amount[0]
    ends = np.ceil(peak.time_bins + _EDGES_FWHM[[0, -1]] * fwhm)
    first, stop = ends.clip(0, all_counts.size).astype(int).tolist()
    counts, live = detector.cells(all_counts, first, stop)
    edges = np.arange(first, stop + 1) - 0.5
    offsets, weight = (edges[1:] - 0.5 - peak.time_bins) / fwhm, np.full(live.size, amount / fwhm)
    beneath = np.full(live.size, peak.background)

    def curve(one: Peak) -> np.ndarray:
        own = shape.with_second_share(one.second_fraction or 0.0) if shape.second_bells else shape
        return one.amount[0] * own.shares(edges, one.time_bins)

    own, beneath = curve(peak), sum(map(curve, beside), beneath)
    parts = weight, weight * offsets, counts / live, counts / live**2, own, beneath
    return np.array([np.histogram(offsets, _EDGES_FWHM, weights=one)[0] for one in parts])
