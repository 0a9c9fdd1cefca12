"""The likelihood of a dead time, over edges of several shapes and widths."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_TIMES, _SPREADS, _ZOOMS = 31, 13, 4
_SOFT_EVIDENCE = 8.0
_SOFT_DOUBT = 0.03
"""A gradual edge hides some paralysis, which lengthens the dead time by about this share."""
_TEMPERING = 5.0
"""A real edge has none of the shapes exactly, so one that fits a little worse still counts."""
_WIDTH_PER_SPREAD = math.sqrt(12)
_Edge = Callable[[np.ndarray], np.ndarray]
_EDGES: tuple[_Edge, ...] = (
    lambda z: np.clip(z / _WIDTH_PER_SPREAD + 0.5, 0, 1),
    lambda z: 0.5 + 0.5 * np.tanh(z * math.pi / _WIDTH_PER_SPREAD),
    lambda z: -np.expm1(-np.maximum(z + 1, 0)),
)
"""Even, S-shaped and exponential rises: distribution functions with mean 0 and variance 1."""


class Edge(NamedTuple):
    """In ticks. Unlike `sigma`, `counting_sigma` leaves out the doubt in a gradual edge's shape."""

    dead_time: float
    sigma: float
    counting_sigma: float
    width: float
    level: float


class _EdgeFit(NamedTuple):
    """One shape's log evidence, and the dead time's moments; the rest is at the top."""

    evidence: float
    mean: float
    variance: float
    top: float
    spread: float
    level: float
    misfit: float


@dataclass(frozen=True, slots=True, eq=False)
class EdgeLikelihood:
    """Poisson counts in cells, whose parts have a true gap and an expectation, at any level."""

    counts: np.ndarray
    table: np.ndarray
    ticks: np.ndarray
    part_ticks: float
    stray: float
    far_counts: float
    far_expected: float

    def summary(self, longest: float) -> Edge:
        """Return what the edges of all shapes say, by their odds."""
        sharp = self._fitted(_EDGES[0], longest, 0.0)
        fits = [sharp, *(self._fitted(edge, longest, 1.0) for edge in _EDGES)]
        best = max(fits, key=lambda one: one.top)
        is_soft = best.top - sharp.top > _SOFT_EVIDENCE
        evidence, means, variances = np.transpose([one[:3] for one in fits])
        odds = np.exp((evidence - evidence.max()) / (_TEMPERING if is_soft else 1))
        mean = float(np.average(means, weights=odds)) if is_soft else sharp.mean
        variance = np.average(variances + (means - mean) ** 2, weights=odds)
        sigma = math.hypot(math.sqrt(variance * best.misfit), is_soft * _SOFT_DOUBT * mean)
        counting_sigma = math.sqrt(best.variance * best.misfit) if is_soft else sigma
        return Edge(
            mean, sigma, counting_sigma, is_soft * best.spread * _WIDTH_PER_SPREAD, best.level
        )

    def _fitted(self, edge: _Edge, longest: float, widest: float) -> _EdgeFit:
        """Zoom in on the dead times, and the spreads as shares of those, that suit one edge."""
        ranges = np.array([(0.0, longest), (0.0, widest)])
        for _ in range(_ZOOMS):
            sizes = _TIMES, _SPREADS if widest else 1
            grids = [
                np.linspace(low, high, n) for (low, high), n in zip(ranges, sizes, strict=True)
            ]
            steps = np.ptp(ranges, axis=1) / (_TIMES - 1, _SPREADS - 1)
            means, levels = self._means(edge, *grids)
            logs = self._logs(means, levels)
            likely = np.nonzero(logs > logs.max() - 10)
            ranges = np.array(
                [grid[[at.min(), at.max()]] for grid, at in zip(grids, likely, strict=True)]
            )
            ranges = np.clip(ranges + np.outer(steps, [-2, 2]), 0, [[longest], [widest]])
        (times, spreads), odds = grids, np.exp(logs - logs.max()).sum(axis=1)
        mean = float(np.average(times, weights=odds))
        variance = float(np.average((times - mean) ** 2, weights=odds) + steps[0] ** 2 / 12)
        evidence = logs.max() + math.log(odds.sum() * steps[0] * (steps[1] if widest else 1))
        top = np.unravel_index(logs.argmax(), logs.shape)
        at_top = (
            spreads[top[1]] * times[top[0]],
            levels[top],
            self._misfit(means[top] * levels[top]),
        )
        return _EdgeFit(evidence, mean, variance, logs.max(), *map(float, at_top))

    def _means(
        self, edge: _Edge, times: np.ndarray, spreads: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each cell's counts at level 1, and the level. Spreads are shares of the time."""
        width = np.hypot(np.outer(times, spreads), self.part_ticks / _WIDTH_PER_SPREAD)
        row, part = np.nonzero(self.table)
        scaled = (self.ticks[row, part] - times[:, None, None]) / width[..., None]
        live = edge(scaled.astype(np.float32)) + self.stray
        starts = row.searchsorted(np.arange(self.counts.size))
        means = np.add.reduceat(live * self.table[row, part], starts, axis=-1) if row.size else live
        expected = np.maximum(means.sum(axis=-1) + self.far_expected, 1e-12)
        return means, (self.counts.sum() + self.far_counts + 0.5) / expected

    def _logs(self, means: np.ndarray, level: np.ndarray) -> np.ndarray:
        total = self.counts.sum() + self.far_counts
        logs: np.ndarray = np.log(means) @ self.counts + total * np.log(level)
        return logs

    def _misfit(self, means: np.ndarray) -> float:
        """Return χ² a cell, and at least 1."""
        full = means + self.counts > 10
        pulls = 2 * (np.sqrt(self.counts[full] + 0.25) - np.sqrt(means[full] + 0.25))
        return max(float(pulls @ pulls) / max(int(full.sum()), 3), 1.0)
