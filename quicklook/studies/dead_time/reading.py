"""Reading one line's ions, error bar and position from corrected counts."""

from typing import NamedTuple

import numpy as np

from quicklook.studies.dead_time.conditions import Condition

LINE_REACH_FWHM = 2.5


class Estimate(NamedTuple):
    """One value for each trial; NaN where the correction gives none."""

    ions: np.ndarray
    ions_sigma: np.ndarray
    time_bins: np.ndarray


def read_line(
    condition: Condition, shots: int, corrected: np.ndarray, counts: np.ndarray
) -> Estimate:
    """Return the judged line of corrected spectra, a row for each trial.

    For a line alone this is the sum and the centroid. Beside others, a bin counts by the share
    of its ions that truly are the line's, so no fit stands between a correction and its verdict.
    The error bar is each bin's counting error, scaled as the correction scaled the bin.
    """
    lines = shots * condition.arrivals_per_shot()
    expected = lines.sum(axis=0) + shots * condition.background_per_bin
    share = np.divide(lines[-1], expected, out=np.ones_like(expected), where=expected > 0)
    time_bins, ions_per_shot = condition.lines[-1]
    if condition.broken == "echo":  # which a fit would not take for a part of the line either
        reach_bins = LINE_REACH_FWHM * condition.shape.fwhm_bins
        share *= abs(np.arange(condition.bins) - time_bins) <= reach_bins
    with np.errstate(all="ignore"):
        excess = share * (corrected - expected)
        ions = shots * ions_per_shot + excess.sum(axis=1)
        variance = (share**2 * corrected**2 / np.maximum(counts, 1)).sum(axis=1)
        shift = excess @ (np.arange(condition.bins) - time_bins) / np.maximum(ions, 1.0)
    return Estimate(ions, np.sqrt(variance), time_bins + shift)
