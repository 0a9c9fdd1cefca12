"""Whether an amount exceeds a blank's by more than counting and the spread of spots explain."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

ONE_SPOT_FLOOR = math.log(2)
"""The lines of one contaminant rise and fall together, so two spots say little of the spread."""
LEAST_FLOOR = 0.1
LEAST_SHARED = 5
_FLOOR_SPOTS = 4
"""The floor counts for as much as this many further spots of the blank."""
_SUBSTANCES = 5
"""However many lines are shared, they come from about this many, and count as no more."""
_CLEAR_SIGMAS = 3.0
_SIGMA_PER_MAD, _MEDIAN_VARIANCE = 1.4826, math.pi / 2
_SHARES = 1 / (1 + np.exp(-np.linspace(-10, 22, 1000)))


class Amounts(NamedTuple):
    """Net amounts with their variances, for the same lines in each spectrum."""

    value: np.ndarray
    variance: np.ndarray

    @property
    def clear(self) -> np.ndarray:
        """Whether each is known well enough to take its logarithm."""
        clear: np.ndarray = self.value > _CLEAR_SIGMAS * np.sqrt(self.variance)
        return clear

    def only(self, chosen: np.ndarray) -> "Amounts":
        """Return some of the lines."""
        return Amounts(self.value[chosen], self.variance[chosen])


class Normalisation(NamedTuple):
    """A factor between two spectra, and how far their `shared` lines scatter about it."""

    factor: float
    shared: int
    spread: float | None = None

    def variance(self, spread: np.ndarray) -> np.ndarray:
        """Return that of the factor's logarithm. Where shots gave it, the yield has a spread."""
        return spread**2 * (1 if self.spread is None else _MEDIAN_VARIANCE / _SUBSTANCES)


def normalise(sample: Amounts, blank: Amounts) -> Normalisation:
    """Return the median ratio of the shared lines, which a grain's few do not move.

    With too few of them, the factor is NaN.
    """
    shared = sample.clear & blank.clear
    if (count := int(shared.sum())) < LEAST_SHARED:
        return Normalisation(math.nan, count)
    sample, blank = sample.only(shared), blank.only(shared)
    ratios = np.log(sample.value / blank.value)
    middle = np.median(ratios)
    scatter = _SIGMA_PER_MAD * np.median(np.abs(ratios - middle))
    counting = np.median(sample.variance / sample.value**2 + blank.variance / blank.value**2)
    return Normalisation(math.exp(middle), count, math.sqrt(max(scatter**2 - counting, 0)))


def pooled(spots: Sequence[Amounts]) -> Amounts:
    """Return the sum of a blank's spots."""
    return Amounts(*np.sum(spots, axis=0))


def spread_floor(spots: int) -> float:
    """Return the least spread that is believed of a blank with so many spots.

    >>> [round(spread_floor(spots), 2) for spots in (1, 5, 20)]
    [0.69, 0.49, 0.29]
    """
    return max(ONE_SPOT_FLOOR * math.sqrt(_FLOOR_SPOTS / (_FLOOR_SPOTS + spots - 1)), LEAST_FLOOR)


def spread_among(spots: Sequence[Amounts]) -> np.ndarray:
    """Return how far a further spot may lie from these in each line, in its logarithm.

    It is the floor, updated by each spot that holds enough ions to show the line.
    """
    total = pooled(spots)
    squares, seen = np.zeros((2, total.value.size))
    for spot in spots:
        expected = normalise(spot, total).factor * total.value
        shows = Amounts(expected, np.maximum(spot.variance - spot.value, 0) + expected).clear
        squares[shows] += np.log((spot.value[shows] + 1) / (expected[shows] + 1)) ** 2
        seen += shows
    squares *= 1 + 1 / np.maximum(seen, 1)  # their mean has its error too
    variance = (_FLOOR_SPOTS * ONE_SPOT_FLOOR**2 + squares) / (_FLOOR_SPOTS + (seen - 1).clip(0))
    spread: np.ndarray = np.maximum(np.sqrt(variance), LEAST_FLOOR)
    return spread


def threshold(false_alarm: float, tests: int) -> float:
    """Return the significance that any of so many lines passes by chance (Bonferroni)."""
    return max(-NormalDist().inv_cdf(false_alarm / max(tests, 2)), 0.0)


def significance(sample: Amounts, blank: Amounts, factor: float, spread: np.ndarray) -> np.ndarray:
    """Return the root of the least deviance at which each line is only the blank's; 0 if lower.

    With true amounts μ and β, that is D(sample | μ) + D(blank | β) + ln²(μ / (factor·β)) / spread².
    Each D is Poisson's, on the background that the amount's variance implies. At the minimum
    both pull equally hard, which gives β for each μ, so only μ is searched.
    """
    x, b = np.maximum(sample.value, 1e-9)[:, None], blank.value[:, None]
    under_x = np.maximum(sample.variance[:, None] - x, 0)
    under_b = np.maximum(blank.variance[:, None] - b, 0)
    mu = x * _SHARES
    pull = mu * (x - mu) / (mu + under_x)
    beta = (b + pull) / 2 + np.sqrt((b + pull) ** 2 / 4 + pull * under_b)
    cost = _deviance(x + under_x, mu + under_x) + _deviance(b + under_b, beta + under_b)
    cost += (np.maximum(np.log(mu / (factor * beta)), 0) / spread[:, None]) ** 2
    return np.where(sample.value > factor * blank.value, np.sqrt(cost.min(axis=1).clip(0)), 0.0)


def _deviance(counts: np.ndarray, mean: np.ndarray) -> np.ndarray:
    deviance: np.ndarray = 2 * (counts * np.log(np.maximum(counts, 1e-100) / mean) - counts + mean)
    return deviance
