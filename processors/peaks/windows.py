"""Cutting a stretch into windows, each with the lines that must be fitted together."""

from dataclasses import dataclass

import numpy as np

from processors.detector import Detector
from processors.index_runs import places
from processors.peaks.kernels.model import Cells
from processors.peaks.kernels.shape import add_lines
from processors.peaks.lines import LOG_TAIL_FWHM, TAIL, TIME, widths
from processors.peaks.stretch import Stretch
from tofcore.line_shape import LineShape

REACH_FWHM, _WINGED_REACH_FWHM = 6.0, 12.0
_MOST_REACH_FWHM = 24.0
_MOST_LINES = 8


@dataclass(frozen=True, slots=True, eq=False)
class Windows:
    """Windows that do not overlap, laid end to end."""

    cells: Cells
    counts: np.ndarray
    even_live: np.ndarray
    """The live share if counts lay evenly within their cells."""
    live: np.ndarray
    """The same, until a fit has allowed for where the counts of strong lines lie."""
    wings: np.ndarray
    """The ions of other windows' lines."""
    detector: Detector

    def __len__(self) -> int:
        return self.cells.first_edge.size

    def first_lines(self, lines: np.ndarray) -> np.ndarray:
        """Return where each window's lines begin, and where the last one's end."""
        return _first_lines(self.cells, lines)

    def some(self, chosen: np.ndarray) -> tuple["Windows", np.ndarray]:
        """Return the chosen windows, and the places of their cells among all."""
        starts, first_edge, cell_bins = self.cells
        sizes = starts[chosen + 1] - starts[chosen]
        own = places(starts[chosen], sizes)
        cells = Cells(np.append(0, sizes.cumsum()), first_edge[chosen], cell_bins)
        arrays = self.counts[own], self.even_live[own], self.live[own], self.wings[own]
        return Windows(cells, *arrays, self.detector), own


def reach_fwhm(shape: LineShape) -> float:
    """Return how far from a line the background shows, and within which lines share a window."""
    return _WINGED_REACH_FWHM if shape.has_wings else REACH_FWHM


def cut_windows(
    stretch: Stretch, lines: np.ndarray, shape: LineShape, bystanders: np.ndarray
) -> Windows:
    """Return windows around one or more lines. `bystanders` only lend their wings."""
    time, fwhm, reach = lines[:, TIME], widths(lines), reach_fwhm(shape)
    tail_reach = np.where(lines[:, TAIL] > 0.02, 3 * np.exp(lines[:, LOG_TAIL_FWHM]), 0)
    low = time - reach * fwhm - 2
    high = time + np.minimum(reach + tail_reach, _MOST_REACH_FWHM) * fwhm + 2
    gaps = np.diff(time) / (fwhm[1:] + fwhm[:-1])
    firsts = np.flatnonzero(_begins_window(gaps, reach))
    low, high = np.minimum.reduceat(low, firsts), np.maximum.reduceat(high, firsts)
    last = firsts[1:] - 1
    borders = time[last] + gaps[last] * fwhm[last]
    low[1:], high[:-1] = np.maximum(low[1:], borders), np.minimum(high[:-1], borders)
    begins, stops = stretch.cells(low), stretch.cells(high)
    begins, stops = begins[stops > begins], stops[stops > begins]

    starts = np.concatenate([[0], np.cumsum(stops - begins)])
    index = places(begins, stops - begins)
    cells = Cells(starts, stretch.first_edge + begins * stretch.cell_bins, stretch.cell_bins)
    wings = np.zeros(index.size)
    owners = np.repeat(np.arange(begins.size), np.diff(_first_lines(cells, lines)))
    add_lines(wings, cells, lines, owners, shape.core)
    if len(bystanders):
        add_lines(wings, cells, bystanders, np.full(len(bystanders), -1), shape.core)
    live = stretch.live[index]
    return Windows(cells, stretch.counts[index], live, live, wings, stretch.detector)


def one_window(stretch: Stretch, bystanders: np.ndarray, shape: LineShape) -> Windows:
    """Return a whole stretch as one window."""
    size = stretch.counts.size
    cells = Cells(np.array([0, size]), np.array([stretch.first_edge]), stretch.cell_bins)
    wings = np.zeros(size)
    if len(bystanders):
        add_lines(wings, cells, bystanders, np.full(len(bystanders), -1), shape.core)
    return Windows(cells, stretch.counts, stretch.live, stretch.live, wings, stretch.detector)


def windows_with(lines: np.ndarray, marked: np.ndarray, shape: LineShape) -> np.ndarray:
    """Say of each line whether it shares a window with one that is marked."""
    if marked.all() or not marked.any():
        return marked
    fwhm = widths(lines)
    gaps = np.diff(lines[:, TIME]) / (fwhm[1:] + fwhm[:-1])
    owners = _begins_window(gaps, reach_fwhm(shape)).cumsum()
    return np.bincount(owners, marked)[owners] > 0


def _begins_window(gaps: np.ndarray, reach: float) -> np.ndarray:
    """Part lines at wide gaps, and long chains at their widest. Gaps are in double widths."""
    begins = np.concatenate([[True], gaps > reach / 2, [True]])
    while True:
        firsts = np.flatnonzero(begins)
        crowded = np.flatnonzero(np.diff(firsts) > _MOST_LINES)
        if not crowded.size:
            return begins[:-1]
        for first, stop in zip(firsts[crowded], firsts[crowded + 1], strict=True):
            begins[first + 1 + gaps[first : stop - 1].argmax()] = True


def _first_lines(cells: Cells, lines: np.ndarray) -> np.ndarray:
    firsts = np.full(cells.starts.size, len(lines))
    firsts[0], firsts[1:-1] = 0, lines[:, TIME].searchsorted(cells.first_edge[1:])
    return firsts
