"""Reducing a histogram to what a plot's pixels can show, with no narrow line lost."""

from dataclasses import dataclass

import numpy as np

from tofcore import Calibration

MOST_PIXELS = 8192


@dataclass(frozen=True, slots=True, eq=False)
class Envelope:
    """Column i holds the bins from `edges[i]` up to `edges[i + 1]`, and their extremes."""

    edges: np.ndarray
    low: np.ndarray
    high: np.ndarray


def reduce_to_pixels(
    counts: np.ndarray, start: float, end: float, pixels: int, scale: Calibration | None = None
) -> Envelope:
    """Return at most one column for each pixel of an axis that runs from `start` to `end`.

    The axis is in mass if a scale is given, else in bins. Where bins are wider than pixels, each
    is a column of its own.

    >>> found = reduce_to_pixels(np.array([1, 9, 2, 3, 0, 4]), -0.5, 5.5, pixels=2)
    >>> found.edges.tolist(), found.low.tolist(), found.high.tolist()
    ([0, 3, 6], [1, 0], [9, 4])
    """
    borders = np.linspace(min(start, end), max(start, end), min(max(pixels, 1), MOST_PIXELS) + 1)
    if scale:
        borders = scale.offset + scale.slope * np.sign(borders) * np.sqrt(np.abs(borders))
    edges = np.floor(borders + 0.5)
    edges[-1] = np.ceil(borders[-1] + 0.5)
    edges = np.unique(np.clip(edges, 0, len(counts))).astype(np.int32)
    if len(edges) < 2:
        return Envelope(edges[:0], counts[:0], counts[:0])
    visible, starts = counts[edges[0] : edges[-1]], edges[:-1] - edges[0]
    return Envelope(
        edges, np.minimum.reduceat(visible, starts), np.maximum.reduceat(visible, starts)
    )


def merge_equal_bins(counts: np.ndarray) -> Envelope:
    """Return every bin's value, with a run of equal bins as one column.

    >>> found = merge_equal_bins(np.array([0, 0, 0, 5, 0, 0]))
    >>> found.edges.tolist(), found.high.tolist()
    ([0, 3, 4, 6], [0, 5, 0])
    """
    starts = np.append(0, np.flatnonzero(np.diff(counts)) + 1)
    return Envelope(np.append(starts, len(counts)).astype(np.int32), counts[starts], counts[starts])
