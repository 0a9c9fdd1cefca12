"""Detecting and fitting lines."""

from processors.peaks.views import FoundPeaks, find_peaks, fit_lines, measure_line_shape

__all__ = ["FoundPeaks", "find_peaks", "fit_lines", "measure_line_shape"]
