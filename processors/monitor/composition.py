"""Where the lines' shares change, as when the beam sputters into another material."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from processors.monitor.alarms import alarm, fewest
from processors.monitor.partition import best_cut, partition, price_of, x_log
from processors.results.timeline import Alarm
from tofcore import Calibration
from tofcore.timeline import Slices

LEAST_DISTANCE = 0.05
"""Hellinger's, between the shares: that of a new line with 0.5 % of the ions."""
_THINNEST_SHARE = 0.08
"""A part that is thinner, and a blend of its neighbours, is only the way from one to the other."""
_DETOUR = 1.15


def find_changes(cells: np.ndarray, dispersion: float, false_alarm: float) -> list[int]:
    """Return the edges of the runs of steady shares, in a row a slice and a column a line.

    `dispersion` is that of the count rate: a burst may be all of one ion.
    """
    if (lines := int(cells.any(axis=0).sum())) < 2:
        return [0, len(cells)]
    price = price_of(len(cells), false_alarm, lines - 1) * max(dispersion, _dispersion(cells))
    edges: list[int] = partition(cells, _score, price).tolist()
    return edges


def find_segments(sums: Sequence[np.ndarray], changes: list[int], clock: np.ndarray) -> list[int]:
    """Return the changes that matter, whichever of several tables of the lines is right."""
    cells, edges = sums[0], list(changes)
    so_far = np.vstack([np.zeros(cells.shape[1]), cells.cumsum(axis=0)])
    while len(edges) > 2:
        steps = np.min([_distances(_parts(one, edges), 1) for one in sums], axis=0)
        thickness = np.diff(clock[edges])[1:-1] / (clock[-1] - clock[0])
        is_way = _is_between(_parts(cells, edges)) & (thickness < _THINNEST_SHARE)
        if steps.min() < LEAST_DISTANCE:
            del edges[steps.argmin() + 1]
        elif is_way.any():
            part = np.where(is_way, thickness, 1).argmin() + 1
            first, stop = edges[part - 1], edges[part + 2]
            edges[part : part + 2] = [first + best_cut(so_far[first : stop + 1], _score)[0]]
        else:
            break
    return edges


def composition_alarms(
    slices: Slices,
    edges: list[int],
    sums: np.ndarray,
    time_bins: np.ndarray,
    scale: Calibration | None,
) -> list[Alarm]:
    """Return an alarm for each edge, but one for a change that goes on in the same direction."""
    parts, alarms = _parts(sums, edges), []
    begins = np.flatnonzero(np.append(len(parts) > 1, ~_is_between(parts))) + 1
    shares = parts / np.maximum(parts.sum(axis=1, keepdims=True), 1e-9)
    for first, stop in fewest(list(pairwise([*begins.tolist(), len(parts)]))):
        before, after = shares[first - 1], shares[stop - 1]
        line = np.abs(np.sqrt(after) - np.sqrt(before))[:-1].argmax()
        place = f"m/z {scale.mz(time_bins[line]):.2f}" if scale else f"bin {time_bins[line]:,.0f}"
        what = (
            f"the composition changes, with the line at {place} going from "
            f"{before[line]:.1%} to {after[line]:.1%} of the signal,"
        )
        alarms.append(alarm("composition_change", what, slices.totals, edges[first], edges[stop]))
    return alarms


def _score(sums: np.ndarray) -> np.ndarray:
    score: np.ndarray = x_log(sums, sums.sum(axis=-1, keepdims=True)).sum(axis=-1)
    return score


def _dispersion(cells: np.ndarray) -> float:
    """Return the usual χ² a degree of freedom between neighbouring slices, if it is above 1."""
    cells = cells[cells.sum(axis=1) > 0]
    if len(cells) < 8:
        return 1.0
    totals, both = cells.sum(axis=1, keepdims=True), cells[1:] + cells[:-1]
    share = totals[1:] / (totals[1:] + totals[:-1])
    squares = (cells[1:] - both * share) ** 2 / (both * share * (1 - share) + 1e-9)
    freedom = np.maximum(np.count_nonzero(both, axis=1) - 1, 1)
    return max(float(np.median(squares.sum(axis=1) / freedom)), 1.0)


def _parts(cells: np.ndarray, edges: list[int]) -> np.ndarray:
    return np.add.reduceat(cells, edges[:-1])


def _distances(parts: np.ndarray, apart: int) -> np.ndarray:
    """Return the Hellinger distances between parts, less what counting alone adds."""
    totals = np.maximum(parts.sum(axis=1), 1e-9)
    roots = np.sqrt(parts / totals[:, None])
    squares = ((roots[apart:] - roots[:-apart]) ** 2).sum(axis=1) / 2
    lines = np.count_nonzero(parts[apart:] + parts[:-apart], axis=1)
    noise = (lines - 1) / 8 * (1 / totals[apart:] + 1 / totals[:-apart])
    distances: np.ndarray = np.sqrt(np.maximum(squares - noise, 0))
    return distances


def _is_between(parts: np.ndarray) -> np.ndarray:
    """Say of each inner part whether it lies on the way between its neighbours."""
    if len(parts) < 3:
        return np.zeros(0, bool)
    steps = _distances(parts, 1)
    is_between: np.ndarray = steps[1:] + steps[:-1] < _DETOUR * _distances(parts, 2)
    return is_between
