"""How much better an isotope pattern explains some sums than unrelated ions do."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from processors.species.patterns.templates import Templates

_RATIO_ERROR = 0.03
_LACKING_SIGMAS, _LEAST_EXPLAINED, _LEAST_COUNTS = 2.5, 0.4, 10
_NEIGHBOURS = 14  # one period of the hydrocarbons, on either side
_LEVEL_QUANTILE = 0.35  # below the median, since the patterns are among the neighbours
_ONE_HEAVIER = 0.015
"""What hydrides and 13C may add to the next mass."""
_OVERLOOKED = 0.003
"""So much of a strong line nearby may be its tail, or lost to a threshold."""
_LEAST_LEVEL, _LEAST_SPREAD, _MOST_SPREAD = 0.2, 0.3, 2.5
_STRONG_CHANCE, _STRONG_QUANTILE = 0.2, 0.85
_STRAY_CHANCE, _STRAY_FOLDS = 0.2, 2.5
_HUMP_CHANCE = 0.02
_AMOUNT_FOLDS = 6.0
# The amounts tried, as shares of the most that fits; finely where a clean pattern has its own.
_EDGES = 1 - np.array([0, 0.035, 0.07, 0.11, 0.17, 0.26, 0.4, 0.6], np.float32)
_AMOUNTS = np.sqrt(_EDGES[1:] * _EDGES[:-1])
_AMOUNT_CHANCES = -np.diff(np.log(_EDGES)) / _AMOUNT_FOLDS
_LEVELS = np.array([0.5, 1, 2, 4, 8, 20, 60, 200, 1e3, 1e4, 1e5], np.float32)
_LEVEL_CHANCES = np.array([0.2, 0.5, 0.15, 0.05, 0.03, 0.02, 0.01, 0.01, 0.01, 0.01, 0.01])
_USUAL_LEVELS = 3
"""Only the first levels are tried beneath a pattern."""


@dataclass(frozen=True, slots=True, eq=False)
class Sums:
    """Counts by integer mass, with what unrelated ions would give there."""

    counts: np.ndarray
    sigma: np.ndarray
    level: np.ndarray
    spread: np.ndarray
    """Of the logarithm of unrelated ions about their level."""
    strong: np.ndarray
    """What the stronger of the neighbours have."""

    @classmethod
    def of(cls, counts: np.ndarray, lost_share: np.ndarray) -> Self:
        """Take the level from neighbours of like parity, since organic ions prefer odd masses.

        `lost_share` is about what dead time may have taken from each sum.
        """
        level = _quantile(_around(counts)[:, ::2], _LEVEL_QUANTILE) + _LEAST_LEVEL
        off = np.abs(np.log((counts + 3) / (level + 3)))
        spread = np.clip(1.48 * _quantile(_around(off), 0.5), _LEAST_SPREAD, _MOST_SPREAD)
        variance = 1 + counts + (_RATIO_ERROR**2 + lost_share**2) * counts**2
        variance[1:] += (_ONE_HEAVIER * counts[:-1]) ** 2
        variance += (_OVERLOOKED * _around(counts, 2).max(axis=1)) ** 2
        strong = _quantile(_around(counts), _STRONG_QUANTILE)
        return cls(*np.array([counts, np.sqrt(variance), level, spread, strong], np.float32))


def log_bayes_factors(
    sums: Sums, left: np.ndarray, table: Templates, rows: np.ndarray
) -> np.ndarray:
    """Return these patterns' evidence in the counts that are `left`, and then their amounts."""
    masses, shares, inside = table.masses[rows], table.shares[rows], table.inside[rows]
    room = np.maximum(left + _LACKING_SIGMAS * sums.sigma + 2, 1e-3)
    most = (room[masses] / (shares + 1e-12)).min(axis=1)
    counts, main = left[masses], (np.arange(rows.size), shares.argmax(axis=1))
    shows = (most[:, None] * shares > _LEAST_EXPLAINED * counts) & (counts > 3)
    stands_out = counts[main] > np.maximum(1.5 * sums.level[masses[main]], _LEAST_COUNTS)
    worth = shows[main] & stands_out & (shows.sum(axis=1) > 1)
    found = np.full((2, rows.size), [[-np.inf], [0.0]])
    if worth.any():
        found[:, worth] = _weighed(sums, left, *(a[worth] for a in (masses, shares, inside, most)))
    return found


def _weighed(
    sums: Sums,
    left: np.ndarray,
    masses: np.ndarray,
    shares: np.ndarray,
    inside: np.ndarray,
    most: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Sum over the pattern's amount, up to the `most` that fits, and over the level beneath it.

    Without the pattern, the level may rise freely, at odd or even masses alone, or as a smooth
    hump. So height is no evidence, as in a series of hydrocarbons; only the proportions are.
    """
    row, mass = np.nonzero(inside)[0], masses[inside]
    starts = np.flatnonzero(np.diff(row, prepend=-1))
    counts, level, spread = left[mass], sums.level[mass], sums.spread[mass]

    unrelated = _log_density(sums, mass, counts, _LEVELS[:, None] * level, spread)
    below, above = (left.take(mass + step, mode="clip").clip(0) for step in (-1, 1))
    smooth = _log_density(sums, mass, counts, (below + above) / 2, np.array(_LEAST_SPREAD))
    hump = np.add.reduceat(smooth, starts) + np.log(_HUMP_CHANCE)
    whole = np.add.reduceat(unrelated, starts, axis=-1)
    odd = np.add.reduceat(unrelated * (mass % 2), starts, axis=-1)
    apart = _mean(odd, _LEVEL_CHANCES) + _mean(whole - odd, _LEVEL_CHANCES)
    without = np.logaddexp.reduce([_mean(whole, _LEVEL_CHANCES), apart, hump]) - np.log(2)

    taken = _AMOUNTS[:, None] * (most[row] * shares[inside]).astype(np.float32)
    levels = _LEVELS[:_USUAL_LEVELS, None, None] * level
    rest = np.add.reduceat(
        _log_density(sums, mass, counts - taken, levels, spread), starts, axis=-1
    )
    by_amount = _mean(rest, _LEVEL_CHANCES[:_USUAL_LEVELS])
    with_it = _mean(by_amount, _AMOUNT_CHANCES)
    amounts = (_AMOUNTS * _AMOUNT_CHANCES) @ np.exp(by_amount - with_it)
    return with_it - without, most * amounts


def _log_density(
    sums: Sums, mass: np.ndarray, counts: np.ndarray, level: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """Return the density of unrelated ions: near the level, like strong neighbours, or far more.

    The scale is linear within the noise and logarithmic above it, which spares a convolution.
    """
    sigma = sums.sigma[mass]
    scaled = np.maximum(counts / sigma, 0)
    slope = np.sqrt(1 + scaled * scaled)
    folds = np.log(scaled + slope) + np.minimum(counts / sigma, 0)
    usual = level / sigma
    off = folds - np.arcsinh(usual)
    density = _normal(off, (1 + (spread * usual) ** 2) / (1 + usual**2))
    density *= 1 - _STRONG_CHANCE - _STRAY_CHANCE
    density += _STRONG_CHANCE * _normal(folds - np.arcsinh(sums.strong[mass] / sigma), 1.0)
    stray = np.maximum(4 * np.minimum(off, 0) - off / _STRAY_FOLDS, -30)
    logs: np.ndarray = np.log((density + _STRAY_CHANCE / _STRAY_FOLDS * np.exp(stray)) / slope)
    return logs


def _normal(off: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
    exponent = np.minimum(off * off / variance, 60)  # underflow is slow
    density: np.ndarray = np.exp(-0.5 * exponent) / (2 * np.pi * variance) ** 0.5
    return density


def _mean(logs: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Return the logarithm of the weighted sum along the first axis."""
    top = logs.max(axis=0)
    mean: np.ndarray = top + np.log(np.exp(logs - top).T @ chances).T
    return mean


def _around(values: np.ndarray, reach: int = _NEIGHBOURS) -> np.ndarray:
    return sliding_window_view(np.pad(values, reach, "reflect"), 2 * reach + 1)


def _quantile(rows: np.ndarray, share: float) -> np.ndarray:
    return np.sort(rows)[:, int(rows.shape[1] * share)]
