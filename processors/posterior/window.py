"""The stretch of a spectrum that is fitted, in cells of one bin or more."""

from dataclasses import dataclass

import numpy as np

from processors.dead_time import live_share, why_uncorrected
from tofcore import Spectrum

_CELLS_PER_FWHM = 5
_FINE_FWHM = 2.0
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
    def cut(cls, spectrum: Spectrum, first_bin: int, stop_bin: int) -> "Window":
        """Return these bins, one a cell. Counts just before them add to the dead time."""
        counts = np.maximum(spectrum.counts[first_bin:stop_bin], 0).astype(float)
        live = np.ones_like(counts)
        if dead_time := known_dead_time(spectrum):
            shots, dead_time_bins = dead_time
            start = max(first_bin - int(dead_time_bins) - 2, 0)
            live = live_share(spectrum.counts[start:stop_bin], shots, dead_time_bins)
            live = live[first_bin - start :]
            live *= (live > _LEAST_LIVE_SHARE) & (counts < _MOST_IONS_PER_SHOT * shots * live)
        return cls(np.arange(first_bin, stop_bin + 1) - 0.5, counts, live, np.zeros_like(counts))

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
        """Join single bins into cells just fine enough for a line, or ever wider far from lines.

        Sums of counts are counts, so this leaves a valid likelihood that is quicker to compute.
        """
        finest = max(1, int(fwhm_bins / _CELLS_PER_FWHM))
        sizes = np.full(self.counts.size, finest)
        if near_bins is not None:
            distance = np.abs(self.centres[:, None] - near_bins).min(axis=1)
            sizes = np.maximum(sizes, 0.6 * (distance - _FINE_FWHM * fwhm_bins)).astype(int)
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


def known_dead_time(spectrum: Spectrum) -> tuple[int, float] | None:
    """Return the shots and the dead time in bins, if there is one to correct for."""
    shots, dead_time_bins = spectrum.shots, spectrum.instrument.dead_time_bins
    return (
        (shots, dead_time_bins)
        if shots and dead_time_bins and not why_uncorrected(spectrum)
        else None
    )
