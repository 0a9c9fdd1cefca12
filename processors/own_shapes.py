"""What the lines look like by themselves, to hold against the shape that their fits assumed."""

from typing import NamedTuple

import numpy as np

from processors.analysis import Analysis
from processors.line_stack import Overlay, clear_peaks, overlay_lines
from processors.peaks import lines as column
from processors.peaks.fit import fit_through_dead_time
from processors.peaks.stretch import cut_stretch
from processors.peaks.windows import cut_windows
from processors.results.peaks import Peak

_WORST_WIDTH_ERROR = 0.25


class OwnWidth(NamedTuple):
    """The width of a peak's line, where no law holds it."""

    peak: Peak
    fwhm_bins: float
    sigma_bins: float


def own_widths(analysis: Analysis) -> list[OwnWidth]:
    """Fit again, through the dead time, with the width of each clear line set free."""
    if not (clear := clear_peaks(analysis.detection.peaks or [])):
        return []
    lines, prior = analysis.lines.copy(), analysis.shape
    times = np.array([peak.time_bins for peak in clear])
    rows = np.abs(lines[:, column.TIME] - times[:, None]).argmin(axis=1)
    lines[rows, column.FREEDOM] = np.maximum(lines[rows, column.FREEDOM], column.WIDE)
    narrowest = float(prior.shape.fwhm_bins_at(times).min())
    stretch = cut_stretch(analysis.spectrum.counts, analysis.detector, narrowest)
    windows = cut_windows(stretch, lines, prior.shape, column.NO_LINES)
    freed = fit_through_dead_time(windows, lines, prior).lines
    freed = freed[np.abs(freed[:, column.TIME] - times[:, None]).argmin(axis=1)]
    errors = freed[:, column.SIGMA + column.LOG_FWHM] * freed[:, column.MISFIT].clip(1) ** 0.5
    return [
        OwnWidth(peak, float(width), float(width * error))
        for peak, width, error in zip(clear, column.widths(freed), errors, strict=True)
        if error < _WORST_WIDTH_ERROR
    ]


def stack_lines(analysis: Analysis) -> Overlay | None:
    """Lay the strongest lines over each other."""
    peaks = analysis.detection.peaks or []
    return overlay_lines(analysis.spectrum.counts, analysis.detector, peaks, analysis.shape.shape)
