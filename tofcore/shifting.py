"""Moving counts by fractions of a bin, so that lines keep their width."""

import numpy as np

_SHARPENINGS, _CLEAR_SLOPE_SIGMAS = 3, 3.0


def later_share(time_bins: np.ndarray, counts: np.ndarray, size: int) -> np.ndarray:
    """Return what share of each moved bin falls into the later of the two bins that it covers.

    On the flank of a line, counts crowd towards its top. Even shares would widen every line.
    """
    first = np.clip(np.floor(time_bins).astype(np.int64), 0, size - 1)
    share = part = time_bins % 1
    for _ in range(_SHARPENINGS):
        level = np.bincount(first, counts * (1 - share), size + 1)
        level += np.bincount(first + 1, counts * share, size + 1)
        squares = (2 * np.gradient(np.sqrt(level))) ** 2 * 2  # of the slope, in its own errors
        slopes = np.gradient(np.log(level + 1)) * squares / (squares + _CLEAR_SLOPE_SIGMAS**2)
        slope = slopes[first] * (1 - part) + slopes[first + 1] * part
        slope[np.abs(slope) < 1e-6] = 1e-6
        share = np.expm1(-slope * part) / np.expm1(-slope)
    return np.clip(share, 0, 1)
