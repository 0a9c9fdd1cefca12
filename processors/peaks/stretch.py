"""A run of bins, made ready for fitting."""

import math
from dataclasses import dataclass

import numpy as np

from processors.dead_time import live_share
from processors.peaks.lines import IONS, widths

_LEAST_CELLS_PER_FWHM = 3.5
_DEEPEST_YIELD, _LEAST_LIVE_SHOTS = 7.0, 10


@dataclass(frozen=True, slots=True)
class Detector:
    """The shots and the dead time that a fit allows for. The default allows for none."""

    shots: int = 1
    dead_time_bins: float = 0.0

    @property
    def most_ions(self) -> float:
        """The ions within one dead time past which too few shots stay live to measure more."""
        if not self.dead_time_bins:
            return math.inf
        return self.shots * min(_DEEPEST_YIELD, math.log(2 + self.shots / _LEAST_LIVE_SHOTS))

    def own_dead_share(self, lines: np.ndarray) -> np.ndarray:
        """Return about what share of each line's ions arrives within one dead time."""
        share: np.ndarray = np.tanh(self.dead_time_bins / widths(lines))
        return share

    def saturated(self, lines: np.ndarray) -> np.ndarray:
        """Say of each line whether it leaves too few shots live to be measured."""
        return lines[:, IONS] * self.own_dead_share(lines) > self.most_ions


@dataclass(frozen=True, slots=True, eq=False)
class Stretch:
    """Counts and live shares in cells of whole bins, so that wide lines cost no more."""

    counts: np.ndarray
    live: np.ndarray
    first_edge: float
    cell_bins: float
    detector: Detector

    def cells(self, time_bins: np.ndarray) -> np.ndarray:
        """Return the cell edges nearest to flight times."""
        nearest = (time_bins - self.first_edge) / self.cell_bins + 0.5
        return np.minimum(np.maximum(nearest, 0), self.counts.size).astype(np.int64)


def cut_stretch(
    counts: np.ndarray,
    detector: Detector,
    fwhm_bins: float,
    first: int = 0,
    stop: int | None = None,
) -> Stretch:
    """Return the bins from `first` up to `stop`, in cells that suit lines this narrow."""
    cell_bins = max(1, int(min(fwhm_bins, counts.size) / _LEAST_CELLS_PER_FWHM))
    first = max(first, 0)
    lead = min(first // cell_bins, math.ceil(detector.dead_time_bins / cell_bins) + 1)
    part = counts[first - lead * cell_bins : stop]
    if cell_bins == 1:
        cells = part.astype(float)
    else:
        whole = part[: part.size // cell_bins * cell_bins]
        cells = np.add.reduceat(whole, np.arange(0, whole.size, cell_bins), dtype=float)
    if detector.dead_time_bins:
        live = live_share(cells, detector.shots, detector.dead_time_bins / cell_bins)
    else:
        live = np.ones(cells.size)
    return Stretch(cells[lead:], live[lead:], first - 0.5, float(cell_bins), detector)
