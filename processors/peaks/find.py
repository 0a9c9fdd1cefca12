"""The peaks of a finished spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from processors.dead_time.limits import why_impossible, why_uncorrected
from processors.peaks.fit import fit_through_dead_time
from processors.peaks.resolve import NO_LINES, Search, resolve
from processors.peaks.rows import Peak, add_masses, add_species, describe_lines
from processors.peaks.scan import METHODS
from processors.peaks.stretch import Detector, cut_stretch
from processors.peaks.windows import cut_windows
from processors.self_calibration import CalibrationFit, is_coarse, self_calibrate
from processors.settings import Settings
from processors.shape.measuring import measure_shape
from processors.shape.prior import ShapePrior
from tofcore import InputError, Spectrum
from tofcore.errors import suggest
from tofcore.line_shape import FAMILIES, LineShape

_MOST_NAMED = 5


@dataclass(frozen=True, slots=True, eq=False)
class FoundPeaks:
    """`peaks` are the report's rows in order of mass, or None with the reason in `declined`."""

    peaks: list[Peak] | None
    prior: ShapePrior | None = None
    uncorrected: str | None = None
    """Why the peaks have no `ions`."""
    declined: str | None = None

    @property
    def line_shape(self) -> LineShape | None:
        """The shape that the lines were fitted with."""
        return self.prior.shape if self.prior else None

    def as_product(self) -> dict[str, Any]:
        """Return the detect product."""
        flagged = [peak for peak in self.peaks or () if peak["flags"]]
        corrected = self.peaks is not None and self.uncorrected is None
        losses = (1 - peak["counts"] / peak["ions"] for peak in self.peaks or ())
        return {
            "peaks": self.peaks,
            "line_shape": self.prior.as_dict() if self.prior else None,
            "dead_time": {
                "corrected": corrected,
                "reason": self.declined or self.uncorrected,
                "worst_loss": max(0.0, max(losses, default=0.0)) if corrected else None,
            },
            "warnings": self._warnings(flagged),
        }

    def _warnings(self, flagged: list[Peak]) -> list[str]:
        if self.declined:
            return [f"no lines are fitted: {self.declined}"]
        warnings = []
        if self.uncorrected and self.peaks:
            warnings.append(
                f"dead time is not corrected, so peaks have no ions: {self.uncorrected}"
            )
        if names := _names(flagged, "saturated"):
            warnings.append(f"the detector is saturated at {names}: ions are lower bounds")
        if names := _names(flagged, "dead_time"):
            warnings.append(f"dead time takes over 10 % of the ions at {names}; ions allow for it")
        return warnings


def find_peaks(spectrum: Spectrum, settings: Settings | None = None) -> FoundPeaks:
    """Detect, fit and name a spectrum's lines."""
    settings = settings or Settings()
    check_settings(settings)
    if declined := why_unfit(spectrum):
        return FoundPeaks(None, declined=declined)
    detector, uncorrected = detector_of(spectrum, spectrum.counts.max())
    lines, prior = find_lines(spectrum, detector, settings)
    scale = self_calibrate(spectrum, settings)
    peaks = report_peaks(lines, prior, detector, spectrum, scale, settings, uncorrected is None)
    total = max(spectrum.total_counts, 1)
    for peak in peaks:
        peak["share"] = peak["counts"] / total
    return FoundPeaks(peaks, prior, uncorrected)


def find_lines(
    spectrum: Spectrum, detector: Detector, settings: Settings
) -> tuple[np.ndarray, ShapePrior]:
    """Return a spectrum's fitted lines and their shape."""
    counts = spectrum.counts
    prior = measure_shape(counts, detector, spectrum.instrument, settings.line_shape)
    stretch = cut_stretch(counts, detector, prior.shape.fwhm_bins)
    return resolve(stretch, Search.for_spectrum(prior, counts.size, settings)), prior


def measure_line_shape(spectrum: Spectrum, settings: Settings | None = None) -> LineShape:
    """Return the shape of a spectrum's lines: the profile's, if they bear it out."""
    settings = settings or Settings()
    check_settings(settings)
    detector, _ = detector_of(spectrum, spectrum.counts.max())
    counts = np.maximum(spectrum.counts, 0)
    return measure_shape(counts, detector, spectrum.instrument, settings.line_shape).shape


def fit_lines(
    counts: np.ndarray,
    shots: int,
    dead_time_bins: float,
    time_bins: Sequence[float],
    shape: LineShape,
) -> list[Peak]:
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
    tops = np.minimum(stretch.cells(times - stretch.cell_bins / 2), stretch.counts.size - 1)
    heights = (stretch.counts / stretch.live)[tops] / stretch.cell_bins
    lines = prior.guess(times, heights * shape.fwhm_bins_at(times) + 1)
    for _ in range(1 + (shape.has_wings and times.size > 1)):
        lines = fit_through_dead_time(
            cut_windows(stretch, lines, shape, NO_LINES), lines, prior
        ).lines
    return describe_lines(lines, prior, detector)


def report_peaks(
    lines: np.ndarray,
    prior: ShapePrior,
    detector: Detector,
    spectrum: Spectrum,
    scale: CalibrationFit,
    settings: Settings,
    corrected: bool,
) -> list[Peak]:
    """Return the report's rows for fitted lines."""
    peaks = describe_lines(lines, prior, detector)
    add_masses(peaks, spectrum, scale)
    add_species(peaks, spectrum, scale, settings)
    if not corrected:
        for peak in peaks:
            peak["ions"] = peak["ions_sigma"] = None
    return peaks


def check_settings(settings: Settings) -> None:
    """Raise an InputError for an unknown method or line shape."""
    for option, word, known in (
        ("--method", settings.method, METHODS),
        ("--line-shape", settings.line_shape, ("auto", *FAMILIES)),
    ):
        if word not in known:
            raise InputError(f"unknown {option} {word!r}: {suggest(word, known)}")


def why_unfit(spectrum: Spectrum) -> str | None:
    """Return why a spectrum's lines cannot be fitted, or None if they can."""
    calibration = spectrum.instrument.calibration
    if calibration is not None and is_coarse(calibration):
        return "the bins are too coarse"
    if spectrum.values == "scaled" or (spectrum.values != "counts" and spectrum.counts.min() < 0):
        return "the values are not counts, so their noise is unknown"
    return None


def detector_of(spectrum: Spectrum, most_counts: float) -> tuple[Detector, str | None]:
    """Return the dead time to allow for, or none and the reason."""
    shots, dead_time_bins = spectrum.shots or 0, spectrum.instrument.dead_time_bins or 0.0
    why = why_uncorrected(spectrum) or why_impossible(most_counts, shots, dead_time_bins)
    return (Detector() if why else Detector(shots, dead_time_bins)), why


def _names(peaks: list[Peak], flag: str) -> str:
    """Return where the strongest peaks with a flag lie."""
    having = sorted(
        (peak for peak in peaks if flag in peak["flags"]), key=lambda peak: -peak["ions"]
    )
    names = ", ".join(
        f"bin {peak['time_bins']:.0f}" if peak["mz"] is None else f"m/z {peak['mz']:.2f}"
        for peak in having[:_MOST_NAMED]
    )
    return names + (f" and {len(having) - _MOST_NAMED} more" if len(having) > _MOST_NAMED else "")
