"""A run of bins, made ready for fitting."""

from dataclasses import dataclass

import numpy as np

from processors.detector import Detector

_LEAST_CELLS_PER_FWHM = 3.5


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

    def heights(self, time_bins: np.ndarray) -> np.ndarray:
        """Return the ions a bin at flight times."""
        at = np.minimum(self.cells(time_bins - self.cell_bins / 2), self.counts.size - 1)
        heights: np.ndarray = self.counts[at] / self.live[at] / self.cell_bins
        return heights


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
    cells = detector.cells(counts, first, stop, cell_bins)
    return Stretch(*cells, first - 0.5, float(cell_bins), detector)
