"""What the lines look like by themselves, to hold against the shape that their fits assumed."""

from typing import NamedTuple

import numpy as np

from processors.analysis import Analysis
from processors.peaks import lines as column
from processors.peaks.fit import fit_through_dead_time
from processors.peaks.stretch import cut_stretch
from processors.peaks.windows import cut_windows
from processors.results.peaks import Peak

_CLEAR_SIGMAS, _WORST_WIDTH_ERROR = 5.0, 0.25
_MOST_STACKED, _MOST_BESIDE = 8, 0.03
_EDGES_FWHM = np.r_[np.arange(-5, -2, 0.5), np.arange(-2, 2, 0.2), np.arange(2, 10.1, 0.5)]


class OwnWidth(NamedTuple):
    """The width of a peak's line, where no law holds it."""

    peak: Peak
    fwhm_bins: float
    sigma_bins: float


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


def own_widths(analysis: Analysis) -> list[OwnWidth]:
    """Fit again, through the dead time, with the width of each clear line set free."""
    if not (clear := _clear_peaks(analysis)):
        return []
    lines, prior = analysis.lines.copy(), analysis.shape
    times = np.array([peak.time_bins for peak in clear])
    rows = np.abs(lines[:, column.TIME] - times[:, None]).argmin(axis=1)
    lines[rows, column.FREEDOM] = np.maximum(lines[rows, column.FREEDOM], column.WIDE)
    narrowest = float(prior.shape.fwhm_bins_at(times).min())
    stretch = cut_stretch(analysis.spectrum.counts, analysis.detector, narrowest)
    windows = cut_windows(stretch, lines, prior.shape, column.NO_LINES)
    freed = fit_through_dead_time(windows, lines, prior).lines
    freed = freed[np.abs(freed[:, column.TIME] - times[:, None]).argmin(axis=1)]
    errors = freed[:, column.SIGMA + column.LOG_FWHM] * freed[:, column.MISFIT].clip(1) ** 0.5
    return [
        OwnWidth(peak, float(width), float(width * error))
        for peak, width, error in zip(clear, column.widths(freed), errors, strict=True)
        if error < _WORST_WIDTH_ERROR
    ]


def stack_lines(analysis: Analysis) -> Overlay | None:
    """Sum the strongest lines that stand alone, or else the strongest, allowing for dead time."""
    strongest = sorted(_clear_peaks(analysis), key=lambda peak: -peak.counts)
    alone = [
        peak
        for peak in strongest
        if "wide" not in peak.flags
        and sum(one.counts for one in _beside(peak, analysis)) < _MOST_BESIDE * peak.counts
    ]
    if not (peaks := (alone or strongest)[:_MOST_STACKED]):
        return None
    sums = np.sum([_cells(one, analysis) for one in peaks], axis=0)
    weight, offsets, ions, variance, shape, beneath = sums
    columns = np.array([offsets, ions, np.sqrt(variance), shape, beneath])
    return Overlay(peaks, *columns[:, weight > 0] / weight[weight > 0])


def _clear_peaks(analysis: Analysis) -> list[Peak]:
    """Leave out the weak, the saturated, and the electrons."""
    return [
        peak
        for peak in analysis.detection.peaks or ()
        if peak.counts > _CLEAR_SIGMAS * (peak.counts_sigma or 0)
        and "saturated" not in peak.flags
        and (peak.mz is None or peak.mz > 0.5)
    ]


def _beside(peak: Peak, analysis: Analysis) -> list[Peak]:
    fwhm = analysis.shape.shape.fwhm_bins_at(peak.time_bins)
    low, high = peak.time_bins + (_EDGES_FWHM[[0, -1]] + [-2, 2]) * fwhm
    peaks = analysis.detection.peaks or ()
    return [one for one in peaks if one is not peak and low < one.time_bins < high]


def _cells(peak: Peak, analysis: Analysis) -> np.ndarray:
    """Return one line's part of each of the stack's sums."""
    shape, all_counts = analysis.shape.shape, analysis.spectrum.counts
    fwhm, amount = shape.fwhm_bins_at(peak.time_bins), peak.amount[0]
    ends = np.ceil(peak.time_bins + _EDGES_FWHM[[0, -1]] * fwhm)
    first, stop = ends.clip(0, all_counts.size).astype(int).tolist()
    counts, live = analysis.detector.cells(all_counts, first, stop)
    edges = np.arange(first, stop + 1) - 0.5
    offsets, weight = (edges[1:] - 0.5 - peak.time_bins) / fwhm, np.full(live.size, amount / fwhm)
    beneath = np.full(live.size, peak.background)

    def curve(one: Peak) -> np.ndarray:
        own = shape.with_second_share(one.second_fraction or 0.0) if shape.second_bells else shape
        return one.amount[0] * own.shares(edges, one.time_bins)

    own, beneath = curve(peak), sum(map(curve, _beside(peak, analysis)), beneath)
    parts = weight, weight * offsets, counts / live, counts / live**2, own, beneath
    return np.array([np.histogram(offsets, _EDGES_FWHM, weights=one)[0] for one in parts])
