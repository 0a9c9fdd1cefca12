"""Recovering evenly spaced bins from an axis that was rounded, and may have gaps."""

from dataclasses import dataclass

import numpy as np

TOLERANCE_BINS = 0.25
_LEAST_POINTS = 8


@dataclass(frozen=True, slots=True)
class Lattice:
    """Bin i lies at `start + step · i`."""

    start: float
    step: float

    def position(self, x: np.ndarray) -> np.ndarray:
        """Return where points lie, in bins."""
        return (x - self.start) / self.step


def rounding_unit(values: np.ndarray) -> float:
    """Return the last decimal place that the values were written to, or 0 if it is tiny.

    >>> rounding_unit(np.array([1.25, 3.5, 7.0]))
    0.01
    """
    sample = values[:: max(1, values.size // 2000)]
    for decimals in range(8):
        shifted = sample * 10.0**decimals
        if np.abs(shifted - np.rint(shifted)).max(initial=0) < 1e-4:
            return 10.0**-decimals
    return 0.0


def fit_line(index: np.ndarray, x: np.ndarray, weights: np.ndarray | None = None) -> Lattice:
    """Return the least-squares lattice through points whose bins are known."""
    mean_index, mean_x = np.average(index, weights=weights), np.average(x, weights=weights)
    centred = index - mean_index
    weighted = centred if weights is None else centred * weights
    step = float(weighted @ (x - mean_x) / (weighted @ centred))
    return Lattice(float(mean_x - step * mean_index), step)


def find_lattice(x: np.ndarray, error: np.ndarray) -> Lattice | None:
    """Return the lattice that rising points lie on, each within its rounding `error`."""
    if x.size < 2:
        return None
    gaps = np.diff(x)
    upper = gaps[gaps.size // 2 :]  # rounded masses are at their sharpest here
    smallest = min(np.quantile(upper, 0.05), np.quantile(gaps[_sharp(gaps, error)], 0.05))
    step = float(gaps[(gaps > 0.6 * smallest) & (gaps < 1.5 * smallest)].mean()) if smallest else 0
    if not step > 0:
        return None
    sharp = error < 0.15 * step
    x = x[sharp] if sharp.sum() >= _LEAST_POINTS else x
    gaps = np.diff(x)
    # Each longer gap can be counted in steps once the shorter ones have sharpened the step.
    for longest in 4.0 ** np.arange(13):
        steps = np.rint(gaps / step)
        if (counted := steps[steps <= longest].sum()) > 0:
            step = gaps[steps <= longest].sum() / counted
        if steps.max() <= longest:
            break
    index = np.concatenate([[0.0], np.cumsum(np.rint(gaps / step))])
    if not index[-1] > 0 or (x.size < _LEAST_POINTS and index[-1] != x.size - 1):
        return None
    lattice = fit_line(index, x)
    return lattice if np.abs(lattice.position(x) - index).max() < TOLERANCE_BINS else None


def _sharp(gaps: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Return which gaps are too wide to be made by rounding alone; all, if none is."""
    wide = gaps > 6 * error[:-1]
    return wide if wide.any() else ~wide


def spread(low: np.ndarray, high: np.ndarray, values: np.ndarray, whole: bool) -> np.ndarray:
    """Share each value among the bins that its interval covers; bin i runs from i to i + 1.

    Whole counts are dealt at random, with a fixed seed. Unlike rounded shares, that keeps both
    their total and their Poisson statistics.
    """
    random = np.random.default_rng(0)
    sums = np.zeros(int(high.max()) + 1)
    while values.size:
        first, last = np.floor(low), np.ceil(high) - 1
        inside = last <= first
        np.add.at(sums, first[inside].astype(np.int64), values[inside])
        rest = ~inside & (values != 0)
        low, high, values = low[rest], high[rest], values[rest]
        cut = np.ceil((first[rest] + last[rest]) / 2)
        share = (cut - low) / (high - low)
        left = random.binomial(values.astype(np.int64), share) if whole else values * share
        low, high, values = np.r_[low, cut], np.r_[cut, high], np.r_[left, values - left]
    return sums
