"""Recovering evenly spaced bins from an axis that was rounded, and may leave out empty bins."""

from dataclasses import dataclass

import numpy as np

from tofcore.calibration import Calibration

LEAST_POINTS = 16
"""Fewer could lie on some lattice by chance."""
_TOLERANCE_BINS = 0.125
_STRONG_PAIRS = 32
_SCANNED_POINTS = 200
_SCANNED_STEPS = 20_000


@dataclass(frozen=True, slots=True)
class Lattice:
    """Bin i lies at `start + step · i`. Points rise, and each may be off by its `error`."""

    start: float
    step: float

    def as_scale(self) -> Calibration:
        """Return the mass scale, for a lattice of √(m/z)."""
        return Calibration(-self.start / self.step, 1 / self.step)

    def position(self, x: np.ndarray) -> np.ndarray:
        """Return where points lie, in bins."""
        return (x - self.start) / self.step

    def holds(self, x: np.ndarray, error: np.ndarray, bins: np.ndarray | None = None) -> bool:
        """Say whether every point lies on its bin; by default on the nearest."""
        position = self.position(x)
        misses = np.abs(position - (np.rint(position) if bins is None else bins))
        return bool((misses < _TOLERANCE_BINS + 1.1 * error / self.step).all())

    def in_order(self, x: np.ndarray, error: np.ndarray) -> np.ndarray | None:
        """Return the points' bins if none is left out: then their order beats their digits."""
        order = np.arange(x.size)
        bins = order + np.rint(np.median(self.position(x) - order))
        return bins if self.holds(x, error, bins) else None


def fit_line(index: np.ndarray, x: np.ndarray, weights: np.ndarray | None = None) -> Lattice:
    """Return the least-squares lattice through points whose bins are known."""
    mean_index, mean_x = np.average(index, weights=weights), np.average(x, weights=weights)
    centred = index - mean_index
    weighted = centred if weights is None else centred * weights
    step = float(weighted @ (x - mean_x) / (weighted @ centred))
    return Lattice(float(mean_x - step * mean_index), step)


def complete_lattice(x: np.ndarray, error: np.ndarray) -> Lattice | None:
    """Return the lattice of which rising points list every bin, if there is one."""
    return _verified(np.arange(x.size), x, error)


def find_lattice(x: np.ndarray, error: np.ndarray, values: np.ndarray) -> Lattice | None:
    """Return the lattice that rising points lie on, if there is one."""
    if x.size < 2 or not x[-1] > x[0]:
        return None
    if complete := complete_lattice(x, error):
        return complete
    gaps = np.diff(x)
    upper = gaps[gaps.size // 2 :]  # rounded masses are at their sharpest here
    for rough in (step_in_peaks(x, values), float(np.quantile(upper, 0.05))):
        sharp = (error < 0.3 * rough) & np.r_[True, gaps > 0]
        if sharp.sum() >= LEAST_POINTS and (found := _with_gaps(x[sharp], error[sharp], rough)):
            return found
    return None


def step_in_peaks(x: np.ndarray, values: np.ndarray) -> float:
    """Return the usual gap between the strongest neighbours: inside a peak, no bin is empty."""
    gaps, strength = np.diff(x), np.minimum(values[1:], values[:-1])
    gaps, strength = gaps[gaps > 0], strength[gaps > 0]
    pairs = min(_STRONG_PAIRS, gaps.size, gaps.size // 4 + 2)
    strong = strength >= np.partition(strength, -pairs)[-pairs]
    return float(np.quantile(np.sort(gaps[strong])[:pairs], 0.4, method="lower"))


def _with_gaps(x: np.ndarray, error: np.ndarray, step: float) -> Lattice | None:
    gaps = np.diff(x)
    if np.count_nonzero(np.abs(gaps / step - 1) < 0.25) < 4:
        return None
    # Each longer gap can be counted in steps once the shorter ones have sharpened the step.
    estimates = []
    for longest in 3.0 ** np.arange(16):
        steps = np.rint(gaps / step)
        step = gaps[steps <= longest].sum() / steps[steps <= longest].sum()
        estimates.append(step)
        if not steps.max() > longest:
            break
    counted = np.r_[0, np.cumsum(np.rint(gaps / step))]
    if (found := _verified(counted, x, error)) or counted[-1] < 2 * x.size:
        return found
    return _verified(_by_phase(x, estimates[0]), x, error)


def _by_phase(x: np.ndarray, step: float) -> np.ndarray:
    """Return bins across gaps too long to count, by the step that puts most points in phase."""
    position = (x - x[0]) / step
    sample = position[:: x.size // _SCANNED_POINTS + 1]
    tries = int(min(0.05 * position[-1], _SCANNED_STEPS / 2))
    factors = 1 + np.arange(-tries, tries + 1) / (10 * position[-1])
    sums = np.zeros(factors.size, complex)
    for point in sample:
        sums += np.exp(2j * np.pi * point * factors)
    best = np.abs(sums).argmax()
    return np.rint(position * factors[best] - np.angle(sums)[best] / (2 * np.pi))


def _verified(bins: np.ndarray, x: np.ndarray, error: np.ndarray) -> Lattice | None:
    if not (np.diff(bins) > 0).all():
        return None
    floor = 0.05 * (x[-1] - x[0]) / (bins[-1] - bins[0])
    lattice = fit_line(bins, x, (floor / (error + floor)) ** 2)
    return lattice if lattice.step > 0 and lattice.holds(x, error, bins) else None
