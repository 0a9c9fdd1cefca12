"""Windows around a spectrum's clear lines, and their sums slice by slice."""

import numpy as np

from processors.rough_peaks import RoughPeaks
from tofcore.timeline import Slices

WHOLE_FWHM, TOP_FWHM = 1.5, 0.5
WATCHED_LINES, _OWN_COLUMNS, _TYPICAL_PEAKS = 48, 31, 8


def typical_fwhm_bins(peaks: RoughPeaks) -> float | None:
    """Return the median width of the highest lines."""
    highest = np.argsort(peaks.counts / peaks.fwhm_bins)[-_TYPICAL_PEAKS:]
    if not highest.size:
        return None
    order = highest[peaks.fwhm_bins[highest].argsort()]
    weights = np.sqrt(peaks.counts[order]).cumsum()
    return float(peaks.fwhm_bins[order[weights.searchsorted(weights[-1] / 2)]])


def near_strongest(slices: Slices, peaks: RoughPeaks, reach_bins: float, size: int) -> Slices:
    """Return the slices with only what lies around the strongest lines, to judge them by."""
    is_near = np.zeros(size, bool)
    for line in np.argsort(-peaks.counts)[:WATCHED_LINES]:
        reach = reach_bins + 2 * peaks.fwhm_bins[line] + 1
        is_near[max(int(peaks.time_bins[line] - reach), 0) : int(peaks.time_bins[line] + reach)] = (
            True
        )
    return slices.only(is_near)


def line_columns(
    slices: Slices, peaks: RoughPeaks, reach_fwhm: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each entry's column, or −1 off the lines, and each column's flight time.

    The strongest lines have a column each. The rest share the last, whose time is NaN.
    """
    strongest = np.argsort(-peaks.counts)[:_OWN_COLUMNS]
    times = np.append(peaks.time_bins[strongest], np.nan)
    if not strongest.size:
        return np.full(slices.bins.size, -1), times
    columns = np.full(peaks.counts.size, strongest.size)
    columns[strongest] = np.arange(strongest.size)
    nearest = ((peaks.time_bins[1:] + peaks.time_bins[:-1]) / 2).searchsorted(slices.bins)
    away = np.abs(slices.bins - peaks.time_bins[nearest])
    return np.where(
        away <= np.maximum(reach_fwhm * peaks.fwhm_bins[nearest], 1), columns[nearest], -1
    ), times


def column_sums(slices: Slices, columns: np.ndarray, size: int, values: np.ndarray) -> np.ndarray:
    """Return the sums of the entries' values, with a row for each slice."""
    sums = np.bincount(slices.owners * (size + 1) + columns + 1, values, len(slices) * (size + 1))
    return sums.reshape(-1, size + 1)[:, 1:]
