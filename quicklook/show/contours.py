"""Regions of highest density in two dimensions, from a sampler's draws."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_CELLS, _SMOOTHING_CELLS = 80, 2.5
_TAILS, _MARGIN = (0.01, 0.99), 0.2


class Contours(NamedTuple):
    """A density with a row for each `y`, and for each share the height of its contour."""

    x: np.ndarray
    y: np.ndarray
    density: np.ndarray
    heights: np.ndarray


def contours(x: np.ndarray, y: np.ndarray, shares: Sequence[float]) -> Contours:
    """Return contours that hold these shares of the draws; counting them undoes the smoothing."""
    from scipy.ndimage import gaussian_filter, map_coordinates

    edges = [_edges(y), _edges(x)]
    density = gaussian_filter(np.histogram2d(y, x, edges)[0], _SMOOTHING_CELLS)
    density = np.pad(density, 1)  # closes a contour that meets a bound, such as no ions
    grid = [np.r_[one[0], (one[1:] + one[:-1]) / 2, one[-1]] for one in edges]
    cells = np.arange(_CELLS + 2)
    places = [np.interp(draws, one, cells) for draws, one in zip((y, x), grid, strict=True)]
    heights = np.quantile(map_coordinates(density, places, order=1), 1 - np.array(shares))
    return Contours(grid[1], grid[0], density, heights)


def _edges(draws: np.ndarray) -> np.ndarray:
    low, high = np.quantile(draws, _TAILS)
    margin = _MARGIN * (high - low)
    return np.linspace(max(low - margin, draws.min()), min(high + margin, draws.max()), _CELLS + 1)
