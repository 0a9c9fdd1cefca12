"""Cutting a stretch into windows, each with the lines that must be fitted together."""

from dataclasses import dataclass

import numpy as np

from processors.peaks.fit_kernel import Cells, add_lines
from processors.peaks.lines import LOG_TAIL_FWHM, TAIL, TIME, widths
from processors.peaks.stretch import Detector, Stretch

REACH_FWHM = 6.0
_MOST_REACH_FWHM = 24.0
_MOST_LINES = 8


@dataclass(frozen=True, slots=True, eq=False)
class Windows:
    """Windows that do not overlap, laid end to end. `wings` are the ions of other windows' lines."""

    cells: Cells
    counts: np.ndarray
    live: np.ndarray
    wings: np.ndarray
    detector: Detector

    def __len__(self) -> int:
        return self.cells.first_edge.size

    def first_lines(self, lines: np.ndarray) -> np.ndarray:
        """Return where each window's lines begin, and where the last one's end."""
        return _first_lines(self.cells, lines)

    def only(self, window: int) -> "Windows":
        """Return one window."""
        starts, first_edge, cell_bins = self.cells
        own = slice(starts[window], starts[window + 1])
        cells = Cells(starts[window : window + 2] - own.start, first_edge[[window]], cell_bins)
        return Windows(cells, self.counts[own], self.live[own], self.wings[own], self.detector)


def cut_windows(stretch: Stretch, lines: np.ndarray, chen: bool, bystanders: np.ndarray) -> Windows:
    """Return windows around one or more lines. `bystanders` only lend their wings."""
    time, fwhm = lines[:, TIME], widths(lines)
    tail_reach = np.where(lines[:, TAIL] > 0.02, 3 * np.exp(lines[:, LOG_TAIL_FWHM]), 0)
    low = time - REACH_FWHM * fwhm - 2
    high = time + np.minimum(REACH_FWHM + tail_reach, _MOST_REACH_FWHM) * fwhm + 2
    gaps = np.diff(time) / (fwhm[1:] + fwhm[:-1])
    firsts = np.flatnonzero(_begins_window(gaps))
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
    add_lines(wings, cells, lines, owners, chen)
    if len(bystanders):
        add_lines(wings, cells, bystanders, np.full(len(bystanders), -1), chen)
    return Windows(cells, stretch.counts[index], stretch.live[index], wings, stretch.detector)


def windows_with(lines: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """Say of each line whether it shares a window with one that is marked."""
    if marked.all() or not marked.any():
        return marked
    fwhm = widths(lines)
    owners = _begins_window(np.diff(lines[:, TIME]) / (fwhm[1:] + fwhm[:-1])).cumsum()
    return np.bincount(owners, marked)[owners] > 0


def places(begins: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the indices of several runs, one run after another.

    >>> places(np.array([2, 7]), np.array([2, 3])).tolist()
    [2, 3, 7, 8, 9]
    """
    index: np.ndarray = np.arange(sizes.sum()) + (begins + sizes - sizes.cumsum()).repeat(sizes)
    return index


def _begins_window(gaps: np.ndarray) -> np.ndarray:
    """Part lines at wide gaps, and long chains at their widest; gaps are in the sum of two widths."""
    begins = np.concatenate([[True], gaps > REACH_FWHM / 2, [True]])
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
