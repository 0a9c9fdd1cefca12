"""The processor that publishes peaks and announces lines."""

from dataclasses import replace

import numpy as np

from processors.analysis import Analysis
from processors.detect.live_peaks import LivePeaks
from processors.detect.roster import Roster
from processors.detect.suspects import flag_suspects
from processors.interface import Context, Data, Processor
from processors.noise.live import LiveNoise
from processors.peaks.detection import Detection, check_settings, why_unfit
from processors.peaks.echoes import ECHO
from processors.response.section import detector_section
from processors.results.record import plain
from processors.settings import Settings
from processors.species.patterns import find_patterns
from tofcore import Spectrum, load_instrument


class DetectProcessor(Processor):
    """Announces each line once, when the evidence suffices, and refines it as counts come in."""

    kind = "detect"

    @classmethod
    def prepare(cls, settings: Settings) -> None:
        """Check the settings, and load the kernels and the ion tables on a made-up frame."""
        instrument = load_instrument("cosima").replace(bins=8192)
        bins, counts = np.arange(5604, 5609), np.array([20, 150, 300, 150, 20])
        dense = np.zeros(instrument.bins, np.int64)
        dense[bins] = counts
        dense.flags.writeable = False
        context = Context(Spectrum(dense, instrument, 1000), settings, "", 1, None, bins, counts)
        processor = cls()
        processor.start(context)
        for _ in range(2):  # the first searches all bins, and the second only around new ions
            processor.update(context)

    def start(self, context: Context) -> None:
        check_settings(context.settings)
        self._roster = Roster(context)
        self._live = LivePeaks(context, self._roster)
        self._noise = LiveNoise()
        self._product: Data = {}
        self._unsteady: Analysis | None = None
        self._measured: tuple[Analysis | None, Data] = None, {}

    def update(self, context: Context) -> Data:
        """Return the peaks, which are worked out anew whenever the counts have grown by 1 %."""
        if declined := why_unfit(context.spectrum):
            return Detection(None, declined=declined).as_product()
        # The running sum would show each line twice, or each pulse as a line.
        if unsteady := context.unsteady or self._noise.odd(context):
            if unsteady is not self._unsteady:
                self._unsteady, self._product = unsteady, self._afresh(unsteady, context)
        elif self._live.take_in(context):
            self._product = {**self._live.refresh(context), **self._detector()}
        return self._product

    def look_ahead(self, context: Context) -> None:
        if not (why_unfit(context.spectrum) or context.unsteady or self._noise.odd(context)):
            self._live.look_ahead(context)

    def finish(self, context: Context) -> Data:
        """Return the peaks, and the isotope patterns, which need none."""
        analysis = context.analysis
        return {
            **self._afresh(analysis, context, final=True),
            "patterns": plain(find_patterns(analysis)),
        }

    def _detector(self) -> Data:
        """Return what any single ions showed at the last look at the noise."""
        if (analysis := self._noise.latest) is not self._measured[0]:
            found = detector_section(analysis) if analysis and analysis.response else None
            self._measured = analysis, {"detector": found.to_dict()} if found else {}
        return self._measured[1]

    def _afresh(self, analysis: Analysis, context: Context, final: bool = False) -> Data:
        """Return the peaks of a whole analysis; only ids and first sightings carry over."""
        found = analysis.detection
        peaks = [peak.but() for peak in found.peaks or ()]
        standing = {event["id"] for event in self._roster.standing()}
        lines = [peak for peak in peaks if ECHO not in peak.flags]
        self._roster.recognise(lines, standing)
        if not final:
            flag_suspects(lines, analysis.spectrum.counts, context.settings)
        self._roster.announce([one for one in lines if ECHO not in one.flags], standing, context)
        product = replace(found, peaks=found.peaks and peaks).as_product()
        return product | {"detector": detector_section(analysis).to_dict()}
