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
    """Return the ions behind each entry, with each slice's `shots`."""
    counts, shots = slices.counts, shots[slices.owners]
    if dead_time_bins < 0.5:  # a bin can fire many times
        ions: np.ndarray = counts * shots / np.maximum(shots - counts * dead_time_bins, 0.5)
        return ions
    return firing_once(counts, shots, dead_before(slices, dead_time_bins))


def firing_once(counts: np.ndarray, shots: np.ndarray, dead: np.ndarray | float = 0) -> np.ndarray:
    """Return the ions by Stephan's formula, where `dead` of the shots could not fire.

    The half takes out the bias that the logarithm has on few shots.
    """
    ions: np.ndarray = shots * np.log1p(counts / (np.maximum(shots - dead - counts, 0) + 0.5))
    return ions


def dead_shares(slices: Slices, dead_time_bins: float, shots: np.ndarray) -> np.ndarray:
    """Return the share of its slice's shots that are dead in the middle of each entry's bin."""
    own = slices.counts * min(dead_time_bins, 0.5)
    shares: np.ndarray = (dead_before(slices, dead_time_bins) + own) / shots[slices.owners]
    return np.minimum(shares, 1)
