"""Stages of the analysis as single functions, with peaks as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from processors.analysis import Analysis
from processors.detector import Detector
from processors.peaks.detection import Detection
from processors.peaks.fit import fit_through_dead_time
from processors.peaks.lines import NO_LINES
from processors.peaks.rows import describe_lines
from processors.peaks.stretch import cut_stretch
from processors.peaks.windows import cut_windows
from processors.results.peaks import Peak
from processors.settings import Settings
from processors.shape.prior import ShapePrior
from tofcore import InputError, Spectrum
from tofcore.line_shape import LineShape


@dataclass(frozen=True, slots=True, eq=False)
class FoundPeaks:
    """`peaks` are the report's rows in order of mass, or None with the reason in `declined`."""

    peaks: list[dict[str, Any]] | None
    prior: ShapePrior | None = None
    uncorrected: str | None = None
    declined: str | None = None

    @property
    def line_shape(self) -> LineShape | None:
        """The shape that the lines were fitted with."""
        return self.prior.shape if self.prior else None

    def as_product(self) -> dict[str, Any]:
        """Return the detect product."""
        peaks = None if self.peaks is None else list(map(Peak.from_dict, self.peaks))
        return Detection(peaks, self.prior, self.uncorrected, self.declined).as_product()


def find_peaks(spectrum: Spectrum, settings: Settings | None = None) -> FoundPeaks:
    """Detect, fit and name a spectrum's lines."""
    found = Analysis(spectrum, settings).detection
    return FoundPeaks(found.as_product()["peaks"], found.prior, found.uncorrected, found.declined)


def measure_line_shape(spectrum: Spectrum, settings: Settings | None = None) -> LineShape:
    """Return the shape of a spectrum's lines: the profile's, if they bear it out."""
    return Analysis(spectrum, settings).shape.shape


def fit_lines(
    counts: np.ndarray,
    shots: int,
    dead_time_bins: float,
    time_bins: Sequence[float],
    shape: LineShape,
) -> list[dict[str, Any]]:
    """Fit one line near each flight time through the dead-time model; return them in order.

    >>> from processors.dead_time import recorded_per_shot
    >>> counts = 1000 * recorded_per_shot(60, [(30.0, 2.0)], LineShape(2.5), 5.12)
    >>> peak, = fit_lines(counts, 1000, 5.12, [29.0], LineShape(2.5))
    >>> round(peak["counts"]), round(peak["ions"], -1), round(peak["time_bins"], 2)
    (866, 2000.0, 30.0)
    """
    times = np.sort(np.asarray(time_bins, dtype=float))
    if not times.size or times[0] < 0 or times[-1] > len(counts) - 1:
        raise InputError(f"give one or more flight times between 0 and {len(counts) - 1}")
    prior, detector = ShapePrior(shape), Detector(shots, dead_time_bins)
    stretch = cut_stretch(np.asarray(counts), detector, shape.fwhm_bins)
    lines = prior.guess(times, stretch.heights(times) * shape.fwhm_bins_at(times) + 1)
    for _ in range(1 + (shape.has_wings and times.size > 1)):
        windows = cut_windows(stretch, lines, shape, NO_LINES)
        lines = fit_through_dead_time(windows, lines, prior).lines
    return [peak.to_dict() for peak in describe_lines(lines, prior, detector)]
