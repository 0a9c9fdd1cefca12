"""Where the lines' shares change, as when the beam sputters into another material."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from processors.monitor.alarms import alarm, fewest
from processors.monitor.partition import best_cut, partition, price_of, x_log
from processors.results.timeline import Alarm
from tofcore.timeline import Tally

LEAST_DISTANCE = 0.05
"""Hellinger's, between the shares: that of a new line with 0.5 % of the ions."""
_THINNEST_SHARE = 0.08
"""A part that is thinner, and a blend of its neighbours, is only the way from one to the other."""
_BLENDS, _DETOUR = np.linspace(0, 1, 21)[:, None, None], 0.25
_MOST_GIVEN_UP = 0.2
"""Of a layer, to the way out of it."""
_NOISE = 3.0
"""Over a part's counts, three times the scatter of its squared distance from the truth."""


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
        steps = np.min([_steps(_parts(one, edges)) for one in sums], axis=0)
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


def at_first_signs(cells: np.ndarray, edges: list[int], changes: list[int]) -> list[int]:
    """Move each edge back, along the `changes`, to where the way to the next part begins.

    Layers that are sputtered through give way slowly, and this keeps the upper one pure.
    """
    edges = list(edges)
    for at in range(1, len(edges) - 1):
        ends = _parts(cells, edges)[at - 1 : at + 1]
        earliest = edges[at] - _MOST_GIVEN_UP * (edges[at] - edges[at - 1])
        for edge in [one for one in changes if earliest <= one < edges[at]][::-1]:
            own, before = (
                cells[edge : edges[at]].sum(axis=0),
                cells[edges[at - 1] : edge].sum(axis=0),
            )
            is_nearer = _distances(own, ends[1]) < _distances(before, ends[1])
            if not is_nearer or _distances(own, before) < 2 * LEAST_DISTANCE:
                break
            edges[at] = edge
    return edges


def composition_alarms(
    tally: Tally, edges: list[int], sums: np.ndarray, names: Sequence[str]
) -> list[Alarm]:
    """Return an alarm for each edge, but one for a change that goes on in the same direction."""
    parts, alarms = _parts(sums, edges), []
    begins = np.flatnonzero(np.append(len(parts) > 1, ~_is_on_the_way(parts))) + 1
    shares = parts / np.maximum(parts.sum(axis=1, keepdims=True), 1e-9)
    for first, stop in fewest(list(pairwise([*begins.tolist(), len(parts)]))):
        before, after = shares[first - 1], shares[stop - 1]
        line = np.abs(np.sqrt(after) - np.sqrt(before))[:-1].argmax()
        what = (
            f"the composition changes, with {names[line]} going from "
            f"{before[line]:.1%} to {after[line]:.1%} of the signal,"
        )
        alarms.append(alarm("composition_change", what, tally, edges[first], edges[stop]))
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


def _distances(ones: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the Hellinger distances between rows of counts, less what counting alone adds."""
    totals = [np.maximum(rows.sum(axis=-1), 1e-9) for rows in (ones, others)]
    roots = np.sqrt(ones / totals[0][..., None]) - np.sqrt(others / totals[1][..., None])
    noise = (np.count_nonzero(ones + others, axis=-1) - 1) / 8 * (1 / totals[0] + 1 / totals[1])
    distances: np.ndarray = np.sqrt(np.maximum((roots**2).sum(axis=-1) / 2 - noise, 0))
    return distances


def _steps(parts: np.ndarray) -> np.ndarray:
    return _distances(parts[:-1], parts[1:])


def _is_on_the_way(parts: np.ndarray) -> np.ndarray:
    """A part beside a small step and a huge one is near a blend, and yet a layer of its own."""
    steps = _steps(parts)
    return _is_between(parts, 2 * np.minimum(steps[:-1], steps[1:]))


def _is_between(parts: np.ndarray, longest: np.ndarray | float = np.inf) -> np.ndarray:
    """Say of each inner part whether it is a blend of its neighbours, on a way up to `longest`."""
    before, after = parts[:-2], parts[2:]
    totals = [np.maximum(rows.sum(axis=1, keepdims=True), 1e-9) for rows in (before, after)]
    blends = (_BLENDS * before / totals[0] + (1 - _BLENDS) * after / totals[1]) * sum(totals)
    off = _distances(blends, parts[1:-1]).min(axis=0)
    noise = np.sqrt(_NOISE / np.maximum(parts[1:-1].sum(axis=1), 1))
    is_between: np.ndarray = off < np.hypot(
        _DETOUR * np.minimum(_distances(before, after), longest), noise
    )
    return is_between
