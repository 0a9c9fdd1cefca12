"""Keeping overloaded lines out of the line shape, and in one piece."""

import numpy as np

from processors.detector import Detector
from processors.peaks import lines as column
from processors.peaks.lines import COUNTS, IONS, LOG_FWHM, SIGMA, TIME
from processors.rough_peaks import RoughPeaks
from tofcore.line_shape import FWHM_PER_SIGMA


def without_overloads(rough: RoughPeaks, detector: Detector) -> RoughPeaks:
    """Return the rough peaks that may say what a line looks like."""
    is_sound = np.ones(rough.time_bins.size, bool)
    for one in detector.overloads:
        is_sound &= ~one.holds(rough.time_bins)
    if not is_sound.any():  # a clipped line still shows the width better than a guess does
        return rough
    return RoughPeaks(*(values[is_sound] for values in rough))


def joined(lines: np.ndarray, detector: Detector) -> np.ndarray:
    """Return the lines with one for each overload, however many it took to fit its shape."""
    for one in detector.overloads:
        if not (own := np.flatnonzero(one.holds(lines[:, TIME]))).size:
            continue
        parts, line = lines[own], lines[own[lines[own, IONS].argmax()]].copy()
        shares = parts[:, IONS] / parts[:, IONS].sum()
        offsets = FWHM_PER_SIGMA * (parts[:, TIME] - shares @ parts[:, TIME])
        line[LOG_FWHM] = np.log(shares @ (column.widths(parts) ** 2 + offsets**2)) / 2
        line[[IONS, COUNTS]] = parts[:, [IONS, COUNTS]].sum(axis=0)
        line[TIME] = line[column.TOP] = one.time_bins
        line[[SIGMA + IONS, SIGMA + TIME]] = np.sqrt(line[IONS]), one.time_sigma_bins
        line[column.MISFIT], line[column.GAP_FWHM] = 1, np.inf
        lines = np.concatenate([lines[: own[0]], [line], lines[own[-1] + 1 :]])
    return lines
