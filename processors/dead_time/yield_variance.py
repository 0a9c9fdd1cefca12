"""How much the yield varies between shots, by the likelihood of their counts."""

import math
from typing import NamedTuple

import numpy as np

from processors.dead_time.by_shot import ShotCounts, ShotYields

_LEAST_VARIANCE, _MOST_VARIANCE, _MOST_STEPS = 1e-4, 1e4, 20
_LEAST_FURTHER_COUNTS, _CLEAR_SIGMAS = 5, 2.0
_MOST_LOAD = 3.5
"""A line with more ions in one dead time is left out, since any variance would fit it."""
_BIN_DOUBT, _LOAD_DOUBT = 0.006, 0.001
"""Places within bins are not known. Simulated lines of up to that load err by about so much."""


class Variance(NamedTuple):
    """The squared relative variation of the yield within a level."""

    value: float
    sigma: float
    slow: float
    """The part that a shot shares with the next."""
    slow_sigma: float

    @property
    def clear(self) -> float:
        """The value, or 0 if that is within chance."""
        return self.value if self.value > _CLEAR_SIGMAS * self.sigma else 0.0

    def of_single_shots(self) -> tuple[float, float]:
        """Return the variance about the shots next to each, and its error."""
        slow = min(max(self.slow, 0), self.value)
        ratio = (1 + self.value) / (1 + slow)
        slow_share = min(self.slow_sigma, slow) / (1 + slow)
        return ratio - 1, ratio * math.hypot(self.sigma / (1 + self.value), slow_share)


def likeliest_variance(yields: ShotYields) -> Variance:
    """Return the variance that explains the shots best, and leave `yields` solved for it.

    Where too few shots hold two counts, nothing speaks for any, and the likelihood is flat.
    """
    loads = yields.solve(_LEAST_VARIANCE).load(1)
    heavy, reach = yields.bins[loads > _MOST_LOAD], 3 * yields.dead_time_bins + 2
    is_kept = heavy.searchsorted(yields.bins - reach) == heavy.searchsorted(yields.bins + reach)
    kept = yields if is_kept.all() else yields.only(is_kept)
    if kept.further_counts < _LEAST_FURTHER_COUNTS:
        return Variance(_LEAST_VARIANCE, math.inf, 0.0, 0.0)
    crowding = (yields.counts * is_kept) @ yields.rates**2 * (yields.dead_time_bins >= 0.5)
    found = _search(kept)
    yields.solve(found.value)
    of_bins = _BIN_DOUBT * min(crowding * found.sigma**2, 1e6)
    of_loads = _LOAD_DOUBT * loads[is_kept].max() ** 2
    return found._replace(sigma=math.hypot(found.sigma, of_bins, of_loads))


def _search(yields: ShotYields) -> Variance:
    low, score = _LEAST_VARIANCE, _score(yields, _LEAST_VARIANCE)
    _, _, mean, _, usual, _, empty = yields.shot_counts
    rough_sigma = math.sqrt(2 / (mean @ mean + empty @ usual**2 + 1))
    high = min(max(score * rough_sigma**2, rough_sigma, 0.01), 1.0)
    best = low
    if score > 0:
        while (high_score := _score(yields, high)) > 0 and high < _MOST_VARIANCE:
            low, score, high = high, high_score, 3 * high
        for _ in range(_MOST_STEPS):  # the score falls about as 1/(1 + variance)
            up, down = score * (1 + low), min(high_score, 0) * (1 + high)
            last, best = best, low + (high - low) * up / (up - down)
            if abs(best - last) < 0.1 * rough_sigma + 0.005 * best:
                break
            if (now := _score(yields, best)) > 0:
                low, score = best, now
            else:
                high, high_score = best, now
    step = 0.05 + 0.1 * best
    information = (-_score(yields, best + step) + _score(yields, best)) / step
    return Variance(best, max(information, 1e-12) ** -0.5, *_slow_variance(yields.shot_counts))


def _score(yields: ShotYields, variance: float) -> float:
    """Return the slope of the negative binomial's log likelihood, with all else solved."""
    from scipy.special import digamma  # slow to load

    def of_waiting(fired: np.ndarray | float, mean: np.ndarray) -> np.ndarray:
        scaled = variance * mean
        slope: np.ndarray = np.log1p(scaled) - (1 + variance * fired) * scaled / (1 + scaled)
        return slope / variance**2

    _, fired, expected, _, usual, _, empty = yields.solve(variance).shot_counts
    shape = 1 / variance
    score = shape * np.sum(fired - shape * (digamma(shape + fired) - digamma(shape)))
    score += of_waiting(fired, expected).sum() + empty @ of_waiting(0.0, usual)
    return float(score + np.sum(usual / (1 + variance * usual)) / 2)  # each level takes up scatter


def _slow_variance(counts: ShotCounts) -> tuple[float, float]:
    """Return the covariance of the yields of neighbouring shots, and its error."""
    shot, fired, expected, level, usual, shots, _ = counts
    is_next, surplus = np.diff(shot) == 1, fired - expected
    odd = surplus + usual[level]  # over an empty shot's surplus
    total = (odd[1:] * odd[:-1]) @ is_next - 2 * odd @ usual[level] + shots @ usual**2
    scale = np.sum(np.bincount(level, fired, usual.size) ** 2 / shots) + 1e-300
    return float(total / scale), float(np.linalg.norm(surplus[1:] * surplus[:-1] * is_next) / scale)
