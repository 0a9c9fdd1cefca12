"""The one pipeline. Each stage runs when it is first asked for, once, and feeds the next.

Stages import their modules when they run, so that a process loads only the ones that it needs.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from processors.detector import Detector
from processors.rough_peaks import RoughPeaks, find_rough_peaks
from processors.settings import Settings
from tofcore import PeakList, Spectrum, formats
from tofcore.formats.registry import spectrum_in
from tofcore.formats.views import as_measurement
from tofcore.measurement import Measurement

if TYPE_CHECKING:
    from processors.classification import Observation
    from processors.peaks.detection import Detection
    from processors.results.record import Finding
    from processors.results.sample import Classification, Mixture
    from processors.self_calibration import CalibrationFit
    from processors.shape.prior import ShapePrior


class Analysis:
    """One measurement as it is now. Counts that change afterwards need a new analysis."""

    def __init__(
        self, measured: Measurement | formats.Measurement, settings: Settings | None = None
    ) -> None:
        self.measurement, self.settings = as_measurement(measured), settings or Settings()
        self.conditions = self.measurement.conditions

    @property
    def spectrum(self) -> Spectrum:
        """The histogram. Only `scale`, `peak_list` and what follows from them can do without."""
        return spectrum_in(self.measurement, None)

    @cached_property
    def detector(self) -> Detector:
        """The dead time to allow for."""
        return Detector.of(self.spectrum)

    @cached_property
    def rough_peaks(self) -> RoughPeaks:
        """Where the clear lines lie, which the mass scale and the line shape start from."""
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
            return make_peak_list(self.spectrum, self.scale.calibration)
        return self.measurement.peak_list

    @cached_property
    def shape(self) -> "ShapePrior":
        """The shape of the lines."""
        from processors.peaks.detection import check_settings
        from processors.shape.measuring import measure_shape

        check_settings(self.settings)
        family = self.settings.line_shape
        return measure_shape(self.spectrum, self.detector, self.rough_peaks, family)

    @cached_property
    def lines(self) -> np.ndarray:
        """The fitter's optimum, as the rows that `processors.peaks.lines` describes."""
        from processors.peaks.resolve import find_lines

        return find_lines(self.spectrum.counts, self.detector, self.shape, self.settings)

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
        from processors.classification.verdict import classify

        return classify(self.observation)

    @cached_property
    def mixture(self) -> "Finding[Mixture]":
        """The fractions of the reference set's members."""
        from processors.mixture.processor import unmix_observation

        return unmix_observation(self.observation)
