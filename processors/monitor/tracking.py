"""Following the lines from slice to slice to the nearest cell, across jumps and new lines.

Each group of slices is laid over the sum of the earlier ones. Roots of counts are compared, so that
many weak lines that stay put outvote one strong line that gives way to its neighbour.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tofcore.timeline import Slices
from tofcore.timeline.slices import sum_by_key

REACH_CELLS = 64
_GROUP_COUNTS, _MOST_CELLS = 100, 1000
_NEAR_CELLS = 2
_NEAR_SIGMAS, _FAR_SIGMAS = 2.0, 4.0
_SLIP, _LEAST_MATCH = 0.75, 0.5
"""Shares of the usual overlap: below one the search goes far, and below the other nothing fits."""
_LEAST_OVERLAP = 0.25
"""Lines that are laid over mere background, as after a late start, reach less."""
_SIDES, _SIDE_SHARES = np.array([[-1], [0], [1]]), np.array([[0.2], [0.6], [0.2]])
ALIKE, WITH_FLIGHT = np.array([1.0, 0.0]), np.array([1.0, 1.0])
"""The ways in which lines move, as an `Axis`'s a and b: all alike, or as their flight times."""


class Axis(NamedTuple):
    """A shift is a + b·x bins, where x is 0 at the typical line and −1 at the start of flight."""

    bins: int
    cell_bins: int
    typical_bins: float
    flight_bins: float

    def x(self, bins: np.ndarray) -> np.ndarray:
        """Return the lever of some bins."""
        return (bins - self.typical_bins) / self.flight_bins

    def shift_bins(self, shifts: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """Return how far rows of a and b move some bins."""
        moved: np.ndarray = shifts[..., 0] + shifts[..., 1] * self.x(bins)
        return moved


def track(slices: Slices, axis: Axis, way: np.ndarray) -> np.ndarray:
    """Return a and b for each slice."""
    so_far = np.append(0, slices.counts.cumsum())[slices.starts] // _GROUP_COUNTS
    edges = np.unique([0, *(np.flatnonzero(np.diff(so_far))[:-1] + 1), len(slices)])
    groups = np.repeat(np.arange(edges.size - 1), np.diff(slices.starts[edges]))
    keys, sums = sum_by_key(groups << 32 | slices.bins // axis.cell_bins, slices.counts)
    tracker, shifts = _Tracker(axis, way), []
    for first, stop in pairwise(keys.searchsorted(np.arange(edges.size) << 32).tolist()):
        cells, counts = keys[first:stop] & 0xFFFFFFFF, sums[first:stop].astype(float)
        if cells.size > _MOST_CELLS:
            fullest = np.argpartition(-counts, _MOST_CELLS)[:_MOST_CELLS]
            cells, counts = cells[fullest], counts[fullest]
        shifts.append(tracker.follow(cells, counts))
    return np.repeat(shifts, np.diff(edges), axis=0) * axis.cell_bins


class _Tracker:
    def __init__(self, axis: Axis, way: np.ndarray) -> None:
        self._axis = axis
        self._template = np.zeros(axis.bins // axis.cell_bins + 1)
        self._total = self._usual_overlap = self._usual_match = 0.0
        self._shift = np.zeros(2)
        self._near, self._far = (_moves(n, way) for n in (_NEAR_CELLS, REACH_CELLS))

    def follow(self, cells: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Return one group's shift in cells, and add the group to the template."""
        total, lever = counts.sum(), self._axis.x(cells * self._axis.cell_bins)
        if self._total and total:
            self._shift = self._shift + self._move(cells, lever, counts)
        at = self._places(self._shift[None], cells, lever)[0]
        around = np.minimum(np.maximum(at + _SIDES, 0), self._template.size - 1)
        np.add.at(self._template, around.ravel(), (_SIDE_SHARES * counts).ravel())
        self._total += total
        return self._shift

    def _places(self, shifts: np.ndarray, cells: np.ndarray, lever: np.ndarray) -> np.ndarray:
        return cells - np.rint(shifts[:, :1] + shifts[:, 1:] * lever).astype(np.int64)

    def _move(self, cells: np.ndarray, lever: np.ndarray, counts: np.ndarray) -> np.ndarray:
        root, total = np.sqrt(counts), counts.sum()
        for moves in (self._near, self._far):
            places = self._places(self._shift + moves, cells, lever)
            expected = np.sqrt(self._template.take(places, mode="clip") * (total / self._total))
            overlap = expected @ root / total
            if overlap.max() > _SLIP * self._usual_overlap > 0:
                break
        best = int(overlap.argmax())
        # The share of the filled cells that land on lines, however strong those are.
        match = np.minimum(expected[[0, best]], 1) @ np.minimum(root, 1.5) / root.size
        sigmas = _sigmas(root, expected[best] - expected[0]) if best else 0.0
        is_real = sigmas > _NEAR_SIGMAS
        if is_real and np.abs(moves[best]).max() > 1:
            least_match = max(match[0], _LEAST_MATCH * self._usual_match)
            is_real = sigmas > _FAR_SIGMAS and match[1] > least_match
            is_real &= overlap[best] > _LEAST_OVERLAP
        best = best if is_real else 0
        self._usual_overlap = max(overlap[best], 0.98 * self._usual_overlap)
        self._usual_match = max(match[int(is_real)], 0.98 * self._usual_match)
        move: np.ndarray = moves[best]
        return move


def _moves(reach: int, way: np.ndarray) -> np.ndarray:
    """Return rows of a and b; the first is no move. A stretch moves heavy lines further."""
    steps = np.arange(1, reach * (1 + way[1]) + 1) / (1 + way[1])
    return np.outer(np.concatenate([[0], steps, -steps]), way)


def _sigmas(root: np.ndarray, gain: np.ndarray) -> float:
    """The root of a count has a variance of under a half."""
    return float(root @ gain / np.sqrt(0.5 * gain @ gain + 1e-9))
