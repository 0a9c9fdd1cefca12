"""How far a line's ions may be off because the detector is not known exactly."""

from dataclasses import replace

import numpy as np

from processors.detector import Detector
from processors.peaks.echoes import ECHO
from processors.results.peaks import Peak, column_of

NOTABLE_DOUBT = 0.02
_MOST_FACTOR = 10.0


def rival_factors(
    detector: Detector, counts: np.ndarray, time_bins: np.ndarray, fwhm_bins: np.ndarray
) -> list[np.ndarray]:
    """Return for each group of rivals what each would multiply the ions of each line by."""
    if not detector.rivals or not time_bins.size:
        return []
    ends = np.clip([time_bins - fwhm_bins, time_bins + fwhm_bins + 1.5], 0, counts.size)
    first, stop = int(ends.min()), int(ends.max())
    low, high = ends.astype(np.int64) - first

    def ions_by(one: Detector) -> np.ndarray:
        so_far = np.append(0, np.divide(*one.cells(counts, first, stop)).cumsum())
        ions: np.ndarray = so_far[high] - so_far[low] + 1e-9
        return ions

    # A rival without a gain of its own is held against its like.
    own = ions_by(
        detector if detector.rivals[0][0].gain is not None else replace(detector, gain=None)
    )
    return [
        np.minimum([ions_by(one) / own for one in group], _MOST_FACTOR) for group in detector.rivals
    ]


def relative_doubt(factors: list[np.ndarray]) -> np.ndarray:
    """Return the relative error: half of each group's larger change, added in quadrature.

    A slope would not do, since at the edge of a shadow only one side may matter.
    """
    doubt: np.ndarray = np.sqrt(sum(np.abs(one - 1).max(axis=0) ** 2 for one in factors)) / 2
    return doubt


def add_doubt(peaks: list[Peak], detector: Detector, counts: np.ndarray) -> list[Peak]:
    """Widen each peak's `ions_sigma`, and flag those where the detector then sets it."""
    where = (column_of(peaks, key) for key in ("top_bins", "fwhm_bins"))
    if factors := rival_factors(detector, counts, *where):
        for peak, doubt in zip(peaks, relative_doubt(factors).tolist(), strict=True):
            if peak.ions and peak.ions_sigma and ECHO not in peak.flags:
                if doubt > NOTABLE_DOUBT and doubt * peak.ions > peak.ions_sigma:
                    peak.flags.append("dead_time_error")
                peak.ions_sigma = float(np.hypot(peak.ions_sigma, doubt * peak.ions))
    return peaks
