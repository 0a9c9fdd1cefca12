"""The one pipeline. Each stage runs when it is first asked for, once, and feeds the next.

Stages import their modules when they run, so that a process loads only the ones that it needs.
"""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from processors.allowance import Allowance
from processors.detector import Detector
from processors.noise.judging import UNFIT, Noise, judge_noise
from processors.noise.overloads import find_overloads
from processors.rough_peaks import RoughPeaks, find_rough_peaks
from processors.settings import Settings
from tofcore import PeakList, Spectrum, formats
from tofcore.caveat import Caveat
from tofcore.formats.registry import spectrum_in
from tofcore.formats.views import as_measurement
from tofcore.measurement import Measurement

if TYPE_CHECKING:
    from processors.classification import Observation
    from processors.monitor.correcting import Corrected
    from processors.monitor.course import Course
    from processors.monitor.scans import ScanCourse
    from processors.peaks.detection import Detection
    from processors.response.measuring import Response
    from processors.results.detector import Echo
    from processors.results.record import Finding
    from processors.results.sample import Classification, Mixture
    from processors.results.timeline import Correction
    from processors.self_calibration import CalibrationFit
    from processors.shape.prior import ShapePrior


class Analysis:
    """One measurement as it is now. Counts that change afterwards need a new analysis."""

    def __init__(
        self, measured: Measurement | formats.Measurement, settings: Settings | None = None
    ) -> None:
        self.measurement, self.settings = as_measurement(measured), settings or Settings()
        self.conditions = self.measurement.conditions

    def of_part(self, spectrum: Spectrum) -> "Analysis":
        """Return the analysis of some of the course's shots, on the mass scale of all."""
        part = Analysis(spectrum, replace(self.settings, correction=None))
        part.scale, part.noise = self.scale, Noise(caveats=self.noise.caveats)
        return part

    @property
    def recorded(self) -> Spectrum:
        """The histogram. Only `scale`, `peak_list` and what follows from them can do without."""
        return spectrum_in(self.measurement, None)

    @cached_property
    def noise(self) -> Noise:
        """Whether a count is an ion."""
        from processors.self_calibration import is_coarse

        given = self.conditions.instrument.calibration
        return judge_noise(self.recorded, bool(given and is_coarse(given)))

    @cached_property
    def response(self) -> "Response | None":
        """What the single ions show of the detector, if there are any."""
        ions, shots = self.measurement.ion_list, self.conditions.shots
        if ions is None or not shots or self.noise.counts_per_ion != 1 or not self.noise.is_exact:
            return None
        from processors.response.measuring import measure_response

        return measure_response(ions, shots, self.conditions.instrument.dead_time_bins)

    @cached_property
    def _in_ions(self) -> Spectrum:
        """With the measured dead time where none is given; only its length in bins matters."""
        spectrum, given = self.noise.in_ions(self.recorded), self.conditions.instrument
        is_wanted = given.dead_time_bins is None and self.settings.detector_corrections
        if not (is_wanted and self.response and self.response.dead_time_bins):
            return spectrum
        bin_ns = given.bin_ns or 1.0
        known = given.replace(bin_ns=bin_ns, dead_time_ns=bin_ns * self.response.dead_time_bins)
        return replace(spectrum, instrument=known)

    @cached_property
    def course(self) -> "Course | None":
        """What happened as the exposure ran, if the order of its counts is known."""
        if not (slices := self.measurement.slices):
            return None
        from processors.monitor.course import Course

        return Course(self._in_ions, self.noise.slices_in_ions(slices), self.settings)

    @cached_property
    def scan_course(self) -> "ScanCourse | None":
        """The same, for a trace of chosen ions."""
        if (scans := self.measurement.scans) is None:
            return None
        from processors.monitor.scans import ScanCourse

        return ScanCourse(scans, self.conditions.values, self.settings)

    @property
    def time_caveats(self) -> list[Caveat]:
        """The alarms; or, with no order in time, that the options on it have no effect."""
        if self.course is not None:
            return [alarm.caveat for alarm in self.course.alarms]
        flags = self.settings.flags(("limits", "time_corrections"))
        why = "the order of the counts in time is unknown, so there is no use for"
        return [Caveat("option_unused", f"{why} {', '.join(flags)}")] if flags else []

    @property
    def is_layered(self) -> bool:
        """Whether the composition changed as the exposure ran."""
        course = self.course or self.scan_course
        return course is not None and len(course.segment_edges) > 2

    @cached_property
    def _corrected(self) -> "Corrected | None":
        if not self.settings.time_corrections or self.course is None or not self.noise.is_exact:
            return None
        from processors.monitor.correcting import correct

        return correct(self.course)

    @property
    def corrections(self) -> list["Correction"]:
        """What was done to `spectrum` and `detector`, because the exposure was not ideal."""
        in_time = self._corrected.corrections if self._corrected else []
        if self.allowance.is_by_shot or self.allowance.supplied:
            in_time = [one for one in in_time if one.kind != "dead_time_by_slice"]
        return in_time + self.allowance.corrections

    @property
    def spectrum(self) -> Spectrum:
        """The histogram to fit and classify: in ions, and aligned if the lines drifted."""
        return self._corrected.spectrum if self._corrected else self._in_ions

    @cached_property
    def allowance(self) -> Allowance:
        """How dead time is allowed for."""
        if not self.noise.is_exact:
            return Allowance(self, Detector(uncorrected=UNFIT))
        even = self._corrected.detector if self._corrected else Detector.of(self.spectrum)
        return Allowance(self, even)

    @cached_property
    def detector(self) -> Detector:
        """The dead time to allow for, and the lines that are past that."""
        if not self.noise.is_exact:
            return self.allowance.detector
        overloads = find_overloads(self.spectrum, lambda: self.rough_peaks)
        return replace(self.allowance.detector, overloads=overloads)

    @cached_property
    def echoes(self) -> list["Echo"]:
        """Those that the single ions show, or else the histogram."""
        if self.response and self.response.echoes:
            return self.response.echoes
        if self.spectrum.values == "scaled" or not self.noise.is_exact:
            return []
        from processors.response.echo_profiles import echoes_in_histogram

        scale = self.conditions.instrument.calibration
        return echoes_in_histogram(self.spectrum.counts, self.rough_peaks, scale)

    @cached_property
    def echo_counts(self) -> np.ndarray | None:
        """The counts in each bin that are echoes, if there are any to allow for."""
        if not (self.settings.detector_corrections and self.echoes):
            return None
        from processors.peaks.echoes import echo_counts

        return echo_counts(self.spectrum.counts, self.echoes)

    @cached_property
    def rough_peaks(self) -> RoughPeaks:
        """Where the clear lines lie, which the mass scale and the line shape start from."""
        if self.course is not None and self._corrected:
            return self.course.peaks
        return find_rough_peaks(self.spectrum)

    @cached_property
    def scale(self) -> "CalibrationFit":
        """The mass scale."""
        from processors.self_calibration.calibrate import fit_scale

        return fit_scale(self)

    @cached_property
    def peak_list(self) -> PeakList | None:
        """The onboard list, of counts as recorded."""
        from processors.peak_list import make_peak_list

        if self.measurement.spectrum and self.scale.calibration:
            return make_peak_list(self.recorded, self.scale.calibration)
        return self.measurement.peak_list

    @cached_property
    def shape(self) -> "ShapePrior":
        """The shape of the lines."""
        from processors.noise.joining import without_overloads
        from processors.peaks.detection import check_settings
        from processors.shape.measuring import measure_shape

        check_settings(self.settings)
        spectrum, rough = self.spectrum, self.rough_peaks
        if self.echo_counts is not None:  # or they would become a part of it
            counts = np.maximum(np.rint(spectrum.counts - self.echo_counts), 0)
            spectrum = replace(spectrum, counts=counts.astype(spectrum.counts.dtype))
            rough = find_rough_peaks(spectrum)
        rough = without_overloads(rough, self.detector)
        return measure_shape(spectrum, self.detector, rough, self.settings.line_shape)

    @cached_property
    def lines(self) -> np.ndarray:
        """The fitter's optimum, as the rows that `processors.peaks.lines` describes."""
        from processors.noise.joining import joined
        from processors.peaks.resolve import find_lines

        lines = find_lines(self.spectrum.counts, self.detector, self.shape, self.settings)
        return joined(lines, self.detector)

    @cached_property
    def rival_factors(self) -> list[np.ndarray]:
        """What the detector's rivals would multiply the ions of each of `lines` by."""
        from processors.peaks.detector_error import rival_factors

        return rival_factors(self.detector, self.spectrum.counts, self.shape, self.lines)

    @cached_property
    def detection(self) -> "Detection":
        """The lines as peaks, with masses and names."""
        from processors.peaks.detection import detect

        return detect(self)

    @cached_property
    def observation(self) -> "Observation":
        """The features by which the reference set sees the measurement."""
        from processors.classification.observation import observe

        return observe(self)

    @cached_property
    def classification(self) -> "Finding[Classification]":
        """The class."""
        from processors.classification.verdict import classify, of_layers

        found = classify(self.observation)
        return of_layers(found) if self.is_layered else found

    @cached_property
    def mixture(self) -> "Finding[Mixture]":
        """The fractions of the reference set's members."""
        from processors.mixture.processor import unmix_observation

        return unmix_observation(self.observation)
