"""How the detector comes back after a count: the gaps that were seen, over those expected."""

import math
from dataclasses import dataclass

import numpy as np

from processors.dead_time.by_shot import ShotYields
from processors.response.edge_fit import EdgeLikelihood
from processors.response.gaps import Gaps, Probes

_CELLS_A_DEAD_TIME, _PARTS_A_CELL = 16, 16
_REACH = 5
"""In rough dead times, how far the curve is fitted. The level beyond is taken from as far again."""
_LEAST_LEVEL_COUNTS = 400
_MOST_DOUBT = 0.15
_EDGE_LEVEL, _LEAST_FIRST_COUNTS = 0.3, 10
_STRAY_REACH, _LEAST_STRAY, _MOST_STRAY = 0.5, 1e-6, 3e-3
"""Counts well within the dead time are strays, such as ringing: a floor that moves no edge."""


@dataclass(frozen=True, slots=True, eq=False)
class Recovery:
    """All in bins. The dead time is the area that the curve lacks."""

    dead_time_bins: float
    sigma_bins: float
    is_clear: bool
    """Whether the gaps are enough to tell the dead time."""
    width_bins: float
    """That of an even rise that is as gradual, or 0 if the edge may be sharp."""
    gap_bins: np.ndarray
    seen: np.ndarray
    expected: np.ndarray
    """For each cell of the curve; with a live detector, as many as are `seen`."""

    @property
    def is_short(self) -> bool:
        """Whether many counts came in the very first cell, so that any dead time is shorter."""
        first = self.gap_bins == 0
        return bool(self.seen @ first > max(self.expected @ first / 2, _LEAST_FIRST_COUNTS))


def rough_dead_time(gaps: Gaps, probes: Probes) -> float:
    """Return the gap in ticks up to which counts are clearly missing."""
    seen = np.sort(gaps.to_next[gaps.to_next >= 0])
    edges, before = np.unique(seen, return_index=True)
    edges, before = np.append(edges, probes.gap.max(initial=0) + 1), np.append(before, seen.size)
    expected = np.bincount(edges.searchsorted(probes.gap, "right"), probes.weight, edges.size + 1)
    return float(edges[np.argmax(_EDGE_LEVEL * expected[: edges.size].cumsum() - before)])


def fit_recovery(gaps: Gaps, probes: Probes, rough: float, echoes: np.ndarray) -> Recovery:
    """Return the mean of the likelihood over dead times, widths and shapes of the edge.

    `echoes` has a row for each run of gaps that is left out: its first tick, and the one after.
    """
    cell = max(int(rough / _CELLS_A_DEAD_TIME), 1)
    cells = math.ceil(_REACH * (rough + 1) / cell)
    seen = gaps.to_next[gaps.to_next >= 0]
    near = probes.gap < cells * cell
    own, within = np.divmod(probes.gap[near], cell)
    part = (probes.true_gap[near] - probes.gap[near] + within + 1) / (cell + 1) * _PARTS_A_CELL
    index = own * _PARTS_A_CELL + part.astype(np.int64).clip(0, _PARTS_A_CELL - 1)
    table = np.bincount(index, probes.weight[near], cells * _PARTS_A_CELL).reshape(cells, -1)
    counts = np.bincount(seen[seen < cells * cell] // cell, minlength=cells)
    firsts = np.arange(cells) * cell
    part_ticks = (cell + 1) / _PARTS_A_CELL
    ticks = firsts[:, None] - 1 + (np.arange(_PARTS_A_CELL) + 0.5) * part_ticks

    is_clear = ((firsts[:, None] + cell <= echoes[:, 0]) | (firsts[:, None] >= echoes[:, 1])).all(1)
    used = is_clear & table.any(axis=1)
    beyond = _level_beyond(seen, probes, cells * cell, counts[cells // 2 :].sum(), echoes)
    within = firsts + cell - 1 < _STRAY_REACH * rough
    stray = np.clip(counts[within].sum() / max(table[within].sum(), 1), _LEAST_STRAY, _MOST_STRAY)
    likelihood = EdgeLikelihood(counts[used], table[used], ticks[used], part_ticks, stray, *beyond)
    edge, tick_bins = likelihood.summary(0.6 * cells * cell), gaps.tick_bins
    return Recovery(
        dead_time_bins=edge.dead_time * tick_bins,
        sigma_bins=edge.sigma * tick_bins,
        is_clear=edge.counting_sigma < _MOST_DOUBT * edge.dead_time,
        width_bins=edge.width * tick_bins * (edge.width > 1),  # places within ticks are guesses
        gap_bins=(firsts[used] + (cell - 1) / 2) * tick_bins,
        seen=counts[used],
        expected=edge.level * table[used].sum(axis=1),
    )


def log_likelihood(gaps: Gaps, probes: Probes, yields: ShotYields, edge: Recovery) -> float:
    """Return how well a model tells counts from the probes of the same gap that pass an `edge`."""
    dead, width = edge.dead_time_bins / gaps.tick_bins, edge.width_bins / gaps.tick_bins
    cell = max(int(dead / 4), 1)
    last = int(_REACH * (dead + 1) / cell)
    (after,) = np.nonzero(gaps.to_next >= 0)
    live = np.clip((probes.true_gap - dead) / max(width, 0.1) + 0.5, _LEAST_STRAY, 1)
    real = yields.real[after + 1]
    seen = np.bincount(np.minimum(gaps.to_next[after] // cell, last), real, last + 1)
    expected = np.bincount(np.minimum(probes.gap // cell, last), probes.weight * live, last + 1)
    odds = np.log(gaps.odds(yields, after, after + 1)) @ real
    return float(odds - seen @ np.log(expected + 1e-12))


def _level_beyond(
    seen: np.ndarray, probes: Probes, first: int, so_far: int, echoes: np.ndarray
) -> tuple[float, float]:
    """Return the counts seen and expected in as many further gaps as the level needs."""

    def is_clear(gap: np.ndarray) -> np.ndarray:
        clear: np.ndarray = gap >= first
        for begin, stop in echoes:
            clear &= (gap < begin) | (gap >= stop)
        return clear

    if so_far >= _LEAST_LEVEL_COUNTS:
        return 0.0, 0.0
    further, wanted = np.sort(seen[is_clear(seen)]), _LEAST_LEVEL_COUNTS - so_far
    last = further[wanted] if further.size > wanted else math.inf
    expected = probes.weight @ (is_clear(probes.gap) & (probes.gap <= last))
    return float((further <= last).sum()), float(expected)
