"""Formulas that correct the data. Each is `function(counts, shots, dead_time_bins)` → ions a bin.

Where a formula is undefined it takes half a shot as still live, so its result stays finite.
By default the report uses none: `processors.peaks` applies dead time to the model instead.
"""

import numpy as np

from processors.dead_time.by_shot import ShotYields
from processors.dead_time.yield_variance import likeliest_variance
from processors.detector import counts_before
from tofcore.timeline.ion_list import IonList

_LEAST_LIVE_SHOTS = 0.5


def no_correction(counts: np.ndarray, shots: int, dead_time_bins: float) -> np.ndarray:
    """Return the counts as they are."""
    return np.asarray(counts, dtype=float)


def whole_line(counts: np.ndarray, shots: int, dead_time_bins: float) -> np.ndarray:
    """Scale the bins of one line to I = −N·ln(1 − counts/N) (Stephan et al. 1994).

    It assumes that the line is narrower than the dead time, and leaves its shift in place.

    >>> whole_line(np.array([100, 293]), 1000, 5.12).sum().round().item()
    499.0
    """
    counts = np.asarray(counts, dtype=float)
    total = float(counts.sum())
    if total == 0:
        return counts
    ions = -shots * np.log(max(shots - total, _LEAST_LIVE_SHOTS) / shots)
    return counts * float(ions / total)


def bin_by_bin(counts: np.ndarray, shots: int, dead_time_bins: float) -> np.ndarray:
    """Apply Stephan's formula to each bin, with N less the counts of the dead time before it."""
    counts = np.asarray(counts, dtype=float)
    if dead_time_bins < 0.5:  # a bin can fire many times, and the rate is steady within it
        live = shots - counts_before(counts, float(dead_time_bins))
        steady: np.ndarray = counts * shots / np.maximum(live, _LEAST_LIVE_SHOTS)
        return steady
    so_far = np.concatenate([[0.0], np.cumsum(counts)])
    edges = np.arange(so_far.size)
    dead = so_far - np.interp(edges - (dead_time_bins - 0.5), edges, so_far)
    left = np.maximum(shots - dead[:-1] - counts, _LEAST_LIVE_SHOTS)
    ions: np.ndarray = shots * np.log1p(counts / left)
    return ions


def shot_by_shot(
    counts: np.ndarray, shots: int, dead_time_bins: float, ions: IonList
) -> np.ndarray:
    """Correct the `counts` that these `ions` add up to, for a yield that varies between shots."""
    corrected = np.array(counts, dtype=float)
    if ions.size and dead_time_bins:
        yields = ShotYields(ions.in_order(), shots, dead_time_bins)
        yields.solve(likeliest_variance(yields).clear)
        corrected[yields.bins] /= yields.live
    return corrected
