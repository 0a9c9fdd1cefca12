"""Runs of indices, laid end to end."""

import numpy as np


def places(begins: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the indices of several runs, one run after another.

    >>> places(np.array([2, 7]), np.array([2, 3])).tolist()
    [2, 3, 7, 8, 9]
    """
    index: np.ndarray = np.arange(sizes.sum()) + (begins + sizes - sizes.cumsum()).repeat(sizes)
    return index
