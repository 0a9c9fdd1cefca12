"""The sum of aligned slices, as a smooth function of flight time."""

import numpy as np

from processors.monitor.tracking import Axis

_FLOOR_COUNTS = 2.0


class Template:
    """The aligned sum of all slices, in cells and slightly smoothed."""

    def __init__(self, axis: Axis, time_bins: np.ndarray, ions: np.ndarray) -> None:
        self._cell_bins, self._size = axis.cell_bins, axis.bins // axis.cell_bins + 3
        cell, part = self._cells(time_bins)
        level = np.bincount(cell, ions * (1 - part), self._size)
        level += np.bincount(cell + 1, ions * part, self._size)
        self.level = np.convolve(level, [0.25, 0.5, 0.25], "same")
        filled = self.level[cell.min(initial=self._size - 1) : cell.max(initial=0) + 1]
        self.floor = _FLOOR_COUNTS + (float(np.median(filled[::7])) if filled.size else 0.0)

    def at(self, table: np.ndarray, time_bins: np.ndarray) -> np.ndarray:
        """Return a table that has a value for each cell, at some flight times."""
        cell, part = self._cells(time_bins)
        values: np.ndarray = table[cell] * (1 - part) + table[cell + 1] * part
        return values

    def _cells(self, time_bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        place = np.clip(time_bins / self._cell_bins, 0, self._size - 2)
        cell = place.astype(np.int64)
        return cell, place - cell


def sharpness(axis: Axis, time_bins: np.ndarray, ions: np.ndarray) -> float:
    """Return the log likelihood of ions under their own sum.

    Quadratic splines blur alike wherever in its cell an ion lies, so whole shifts get no favour.
    """
    place = np.clip(time_bins / axis.cell_bins, 0, axis.bins // axis.cell_bins) + 1
    cell = np.rint(place).astype(np.int64)
    off, size = place - cell, axis.bins // axis.cell_bins + 3
    shares = {-1: (0.5 - off) ** 2 / 2, 0: 0.75 - off**2, 1: (0.5 + off) ** 2 / 2}
    level = np.sum(
        [np.bincount(cell + side, ions * one, size) for side, one in shares.items()], axis=0
    )
    return float(level @ np.log(level + _FLOOR_COUNTS))
