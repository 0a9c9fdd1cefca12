"""The stretch of a spectrum that is fitted, in cells of one bin or more."""

from dataclasses import dataclass

import numpy as np

from processors.peaks.windows import Windows

_FINE_FWHM, _LEAST_SPILL = 2.0, 2.0
# Past these, a bin's live share hangs on where in their bins the counts lay, which is not recorded.
_LEAST_LIVE_SHARE, _MOST_IONS_PER_SHOT = 0.02, 1.2


@dataclass(frozen=True, slots=True, eq=False)
class Window:
    """Counts between edges in bins, and the share of shots that were live for them."""

    edges: np.ndarray
    counts: np.ndarray
    live: np.ndarray
    """0 where the detector is saturated: those bins are left out."""
    spill: np.ndarray
    """The ions that lines outside the window are thought to send into it."""

    @classmethod
    def of(cls, fitted: Windows) -> "Window":
        """Return the fitter's one window. Wings that are flat in it count as background."""
        (_, (first_edge,), cell_bins), counts, live = fitted.cells, fitted.counts, fitted.live
        if fitted.detector.dead_time_bins:
            most_counts = _MOST_IONS_PER_SHOT * fitted.detector.shots * fitted.even_live
            live = live * ((fitted.even_live > _LEAST_LIVE_SHARE) & (counts < most_counts))
        spill = fitted.wings * ((fitted.wings - fitted.wings.min()).sum() > _LEAST_SPILL)
        return cls(first_edge + cell_bins * np.arange(counts.size + 1), counts, live, spill)

    @property
    def ions(self) -> np.ndarray:
        """A first guess at each cell's ions."""
        return self.counts / np.maximum(self.live, _LEAST_LIVE_SHARE)

    @property
    def centres(self) -> np.ndarray:
        """The middle of each cell."""
        centres: np.ndarray = (self.edges[1:] + self.edges[:-1]) / 2
        return centres

    def merged(self, fwhm_bins: float, near_bins: np.ndarray | None = None) -> "Window":
        """Leave out what is saturated, and join cells into ever wider ones far from lines.

        Sums of counts are counts, so this leaves a valid likelihood that is quicker to compute.
        """
        sizes = np.ones(self.counts.size, int)
        if near_bins is not None:
            distance = np.abs(self.centres[:, None] - near_bins).min(axis=1)
            far_cells = 0.6 * (distance - _FINE_FWHM * fwhm_bins) / np.diff(self.edges)
            sizes = np.maximum(sizes, far_cells).astype(int)
        starts = [0]
        while (following := starts[-1] + int(sizes[starts[-1]])) < sizes.size:
            starts.append(following)
        edges = self.edges[[*starts, sizes.size]]
        # The ions of a cell arrive where its counts are, so that is where its live share is read.
        ions = self.ions + 1
        counts, heard, arrived, spill = np.add.reduceat(
            [self.counts * (self.live > 0), ions * self.live, ions, self.spill], starts, axis=1
        )
        return Window(edges, counts, heard / arrived, spill)
