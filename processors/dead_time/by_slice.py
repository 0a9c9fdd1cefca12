"""Dead time in each slice of an exposure, at a cost that follows its counts."""

import numpy as np

from tofcore.timeline import Slices


def dead_before(slices: Slices, dead_time_bins: float) -> np.ndarray:
    """Return the counts in the dead time before each entry's bin, as `bin_by_bin` takes them."""
    reach = dead_time_bins - 0.5
    if reach <= 0 or not slices.bins.size:
        return np.zeros(slices.bins.size)
    places = slices.owners * (slices.bins.max() + int(reach) + 2) + slices.bins
    earlier = np.append(0, slices.counts.cumsum())
    whole = places.searchsorted(places - int(reach))
    is_cut = (whole > 0) & (places[whole - 1] == places - int(reach) - 1)
    dead: np.ndarray = earlier[:-1] - earlier[whole] + reach % 1 * is_cut * slices.counts[whole - 1]
    return dead


def ions_of(slices: Slices, dead_time_bins: float, shots: np.ndarray) -> np.ndarray:
    """Return the ions behind each entry, by Stephan's formula with each slice's `shots`.

    The halves take out the bias that the logarithm has on few shots.
    """
    counts, shots = slices.counts, shots[slices.owners]
    ions: np.ndarray
    if dead_time_bins < 0.5:  # a bin can fire many times
        ions = counts * shots / np.maximum(shots - counts * dead_time_bins, 0.5)
    else:
        left = np.maximum(shots - dead_before(slices, dead_time_bins) - counts, 0) + 0.5
        ions = shots * np.log1p(counts / left)
    return ions


def dead_shares(slices: Slices, dead_time_bins: float, shots: np.ndarray) -> np.ndarray:
    """Return the share of its slice's shots that are dead in the middle of each entry's bin."""
    own = slices.counts * min(dead_time_bins, 0.5)
    shares: np.ndarray = (dead_before(slices, dead_time_bins) + own) / shots[slices.owners]
    return np.minimum(shares, 1)
