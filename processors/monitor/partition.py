"""Cutting a series where it changes: the one search behind every alarm."""

import math
from collections import deque
from collections.abc import Callable
from itertools import pairwise

import numpy as np

Score = Callable[[np.ndarray], np.ndarray]
"""The best log likelihood of a steady stretch, from the sums of its cells in the last axis."""

_KINDS = 6
_MOST_PARTS, _MOST_POLISHES = 200, 3
_SETTLED = 3
"""A part that lasts so many times as long as all before it is no step on a way out."""
_WINDOW_PRICE, _KEPT_PRICE = 1.2, 0.8


def price_of(cells: int, false_alarm: float, freedom: int = 1) -> float:
    """Return the log likelihood ratio that a change must reach.

    The chance is shared among the kinds of alarm, the places, and the looks: one after each cell.
    With more degrees of freedom it is the bound on χ² of Laurent and Massart (2000).
    """
    price = math.log(_KINDS / false_alarm) + 2 * math.log(cells + 1) + 1
    return price + (freedom - 1) / 2 + math.sqrt((freedom - 1) * price)


def partition(cells: np.ndarray, score: Score, price: float) -> np.ndarray:
    """Return the edges of the steady parts, from 0 to the number of cells.

    >>> cells = np.column_stack([np.ones(9), [90, 99, 95, 3, 1, 97, 92, 98, 95]])
    >>> partition(cells, poisson_score, 10).tolist()
    [0, 3, 5, 9]
    """
    so_far = np.vstack([np.zeros(cells.shape[1]), cells.cumsum(axis=0)])
    edges, open_ = {0, len(cells)}, deque([(0, len(cells))])
    while open_ and len(edges) <= _MOST_PARTS:
        first, stop = open_.popleft()
        if cuts := [first + cut for cut in _cuts(so_far[first : stop + 1], score, price)]:
            edges.update(cuts)
            open_.extend(pairwise([first, *cuts, stop]))
    return np.array(_polished(sorted(edges), so_far, score, _KEPT_PRICE * price))


def best_cut(so_far: np.ndarray, score: Score) -> tuple[int, float]:
    """Return where to cut cells in two, given their running sums, and what that gains."""
    gains = score(so_far[1:-1] - so_far[0]) + score(so_far[-1] - so_far[1:-1])
    return int(gains.argmax()) + 1, float(gains.max() - score(so_far[-1] - so_far[0]))


def poisson_score(sums: np.ndarray) -> np.ndarray:
    """Score columns of duration and counts."""
    return x_log(sums[..., 1], sums[..., 0])


def mean_score(sums: np.ndarray) -> np.ndarray:
    """Score normal values, from columns of their precision and of that times the value."""
    score: np.ndarray = sums[..., 1] ** 2 / (2 * sums[..., 0] + 1e-6)
    return score


def x_log(x: np.ndarray, per: np.ndarray) -> np.ndarray:
    """Return x·ln(x/per), which is 0 where x is."""
    product: np.ndarray = x * np.log(np.maximum(x, 1e-9) / np.maximum(per, 1e-9))
    return product


def runs_of(holds: np.ndarray) -> list[tuple[int, int]]:
    """Return the first place and the stop of each run in which something holds.

    >>> runs_of(np.array([True, False, True, True]))
    [(0, 1), (2, 4)]
    """
    ends = np.flatnonzero(np.diff(holds, prepend=False, append=False)).tolist()
    return list(zip(ends[::2], ends[1::2], strict=True))


def departures(
    offsets: np.ndarray, matter: np.ndarray, begins: np.ndarray, ends: np.ndarray
) -> list[tuple[int, int]]:
    """Return the runs of parts that lie clearly off the first, by `offsets` in units of "clearly".

    A run begins where the way out does, and ends once the series is half way back, for longer than
    it was away before and after: a series that wanders departs once.
    """
    found: list[tuple[int, int]] = []
    for first, stop in runs_of(np.abs(offsets) > 0.5):
        if matter[first:stop].any():
            floor = found[-1][1] + 1 if found else 1
            while first > floor and offsets[first - 1] * np.sign(offsets[first]) > 0.1:
                if ends[first - 1] - begins[first - 1] > _SETTLED * (begins[first - 1] - begins[0]):
                    break
                first -= 1
            while found and 2 * (begins[first] - ends[found[-1][1] - 1]) < (
                ends[stop - 1] - begins[found[-1][0]]
            ):
                first = found.pop()[0]
            found.append((first, stop))
    return found


def _cuts(so_far: np.ndarray, score: Score, price: float) -> list[int]:
    """Return one cut that pays, or else the ends of a window that does, as a short gap's."""
    if (size := len(so_far) - 1) < 2:
        return []
    cut, gain = best_cut(so_far, score)
    if gain > price or size < 3:
        return [cut] if gain > price else []
    lengths = [1 << power for power in range((size - 2).bit_length())]
    firsts = [np.arange(1, size - length, max(length // 4, 1)) for length in lengths]
    first = np.concatenate(firsts)
    stop = first + np.repeat(lengths, [one.size for one in firsts])
    inside, whole = so_far[stop] - so_far[first], so_far[-1] - so_far[0]
    gains = score(inside) + score(whole - inside) - score(whole)
    best = gains.argmax()
    return [int(first[best]), int(stop[best])] if gains[best] > _WINDOW_PRICE * price else []


def _polished(edges: list[int], so_far: np.ndarray, score: Score, price: float) -> list[int]:
    """Move each edge to its best place between its neighbours, or drop it."""
    for _ in range(_MOST_POLISHES):
        kept = [0]
        for stop in edges[2:]:
            cut, gain = best_cut(so_far[kept[-1] : stop + 1], score)
            kept += [kept[-1] + cut] if gain > price else []
        if (kept := [*kept, edges[-1]]) == edges:
            break
        edges = kept
    return edges
