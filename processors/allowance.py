"""What an analysis makes of the detector: which dead time, how sure, and by which correction."""

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from processors.detector import Detector
from processors.results.timeline import Correction
from tofcore import InputError

if TYPE_CHECKING:
    from processors.analysis import Analysis
    from processors.dead_time.supplied import Supplied
    from processors.response.measuring import Response
    from processors.response.uneven import SteadyParts

_CONTRADICTING_SIGMAS, _CONTRADICTING_SHARE = 3.5, 0.03


class Allowance:
    """`even` is the detector that the histogram and its slices give."""

    def __init__(self, analysis: "Analysis", even: Detector) -> None:
        self._analysis, self._settings, self._even = analysis, analysis.settings, even
        self.given_bins = analysis.conditions.instrument.dead_time_bins

    @cached_property
    def response(self) -> "Response | None":
        """What the single ions show. Drift and layers would blur the variation of the yield."""
        found = self._analysis.response
        if found is None or found.variance is None or self._parts.is_whole:
            return found
        dead_time_bins = found.dead_time_bins or self._even.dead_time_bins
        return replace(found, variance=self._parts.variance(found, dead_time_bins))

    @property
    def is_contradicted(self) -> bool:
        """Whether the single ions rule out the given dead time."""
        found = self._analysis.response
        if self.given_bins is None or not (found and found.recovery):
            return False
        off = abs(found.recovery.dead_time_bins - self.given_bins)
        least = _CONTRADICTING_SHARE * self.given_bins + 0.1 * found.tick_bins
        return off > max(_CONTRADICTING_SIGMAS * found.recovery.sigma_bins, least)

    @property
    def sigma_bins(self) -> float:
        """The error of the dead time in use. Of a given one, it holds how far the ions differ."""
        found, used = self._analysis.response, self._even.dead_time_bins
        assumed = self._settings.dead_time_error * used
        if not (found and found.recovery and (found.dead_time_bins or self.is_contradicted)):
            return assumed
        measured = math.hypot(found.recovery.sigma_bins, found.recovery.dead_time_bins - used)
        is_needed = self.given_bins is None or self.is_contradicted
        return measured if is_needed else min(measured, assumed)

    @cached_property
    def supplied(self) -> "Supplied | None":
        """The user's correction, if it can be applied."""
        if not self._settings.correction or self._even.uncorrected:
            return None
        from processors.dead_time.supplied import load_correction

        correction = load_correction(self._settings.correction)
        lacks_ions = correction.needs_ions and self._analysis.measurement.ion_list is None
        return None if lacks_ions else correction

    @property
    def is_by_shot(self) -> bool:
        """Whether the ions show anything that a histogram's dead time does not describe."""
        if self.supplied or not (self._settings.detector_corrections and self._even.dead_time_bins):
            return False
        found = self.response
        return bool(found and (found.yield_variation or found.paralysable or found.recovery_bins))

    @property
    def corrections(self) -> list[Correction]:
        """What is done beyond a given dead time."""
        done = []
        if self.given_bins is None and self._even.dead_time_bins:
            done.append(Correction("measured_dead_time", "the dead time is measured from the ions"))
        if self.is_by_shot:
            done.append(Correction("dead_time_by_shot", "dead time is allowed for shot by shot"))
        if self.supplied:
            how = f"dead time is corrected by {self.supplied.name}, in place of our model"
            done.append(Correction("own_correction", how))
        return done

    @cached_property
    def detector(self) -> Detector:
        """The detector to fit with."""
        even, size = self._even, self._analysis.recorded.counts.size
        if even.uncorrected:
            return even
        if self.supplied:
            return self._as_supplied(self.supplied)
        if self.is_by_shot:
            assert self.response
            whole = replace(even, shots=self._analysis.recorded.shots or 1)
            return self._parts.detector(whole, self.response, size, self.sigma_bins)
        return replace(even, is_contradicted=self.is_contradicted).unsure_by(self.sigma_bins)

    @cached_property
    def _parts(self) -> "SteadyParts":
        from processors.response.uneven import SteadyParts

        analysis = self._analysis
        ions = analysis.measurement.ion_list
        assert ions
        course = analysis.course if self._settings.time_corrections else None
        return SteadyParts(ions, analysis.recorded.shots or 1, course)

    def _as_supplied(self, correction: "Supplied") -> Detector:
        """The function sees the counts as recorded if it wants their ions, or else as aligned."""
        analysis, ions = self._analysis, self._analysis.measurement.ion_list
        spectrum = analysis.recorded if correction.takes_ions and ions else analysis.spectrum
        counts, shots = spectrum.counts, spectrum.shots or 1
        filled = np.flatnonzero(counts)

        def detector_with(dead_time_bins: float) -> Detector:
            corrected = correction(counts, shots, dead_time_bins, ions)[filled]
            if (wrong := np.flatnonzero(~np.isfinite(corrected) | (corrected < 0))).size:
                raise InputError(
                    f"{correction.name} turns the {counts[filled[wrong[0]]]:,} counts of bin "
                    f"{filled[wrong[0]]:,} into {corrected[wrong[0]]:g}, which is no number of ions"
                )
            own = np.maximum(corrected / counts[filled], 1e-6)
            gain = np.interp(np.arange(counts.size), filled, own) if filled.size else None
            return Detector(shots, dead_time_bins, gain=gain, is_supplied=True)

        own = detector_with(self._even.dead_time_bins)
        try:
            others = own.unsure_by(self.sigma_bins).rivals
            rivals = tuple(
                tuple(detector_with(one.dead_time_bins) for one in some) for some in others
            )
        except InputError:  # it breaks down just beside the dead time; our own model says as much
            return own.unsure_by(self.sigma_bins)
        return replace(own, rivals=rivals)
