"""The peaks of a finished spectrum."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from processors.analysis import Analysis
from processors.isotopes.parting import flag_interferences, parted
from processors.isotopes.suspects import Surroundings
from processors.noise.judging import UNFIT
from processors.noise.overloads import overload_caveats
from processors.peaks.detector_error import add_doubt, of_nearest, relative_doubt
from processors.peaks.echoes import ECHO, mark_echoes
from processors.peaks.lines import TIME
from processors.peaks.rows import add_masses, add_species, describe_lines, place_on_scales
from processors.peaks.scan import METHODS
from processors.response.section import detector_caveats
from processors.results.peaks import DeadTime, Peak
from processors.results.record import as_product
from processors.self_calibration import is_coarse
from processors.self_calibration.families import Families
from processors.settings import Settings
from processors.shape.prior import ShapePrior
from processors.shape.satellites import satellite_caveats
from processors.species.table import ion_table
from tofcore import InputError, Spectrum
from tofcore.caveat import Caveat, Kind
from tofcore.errors import suggest
from tofcore.line_shape import FAMILIES
from tofcore.spectrum import first_bin_ns

_MOST_NAMED = 5


@dataclass(frozen=True, slots=True, eq=False)
class Detection:
    """`peaks` are in order of mass, or None with the reason in `declined`."""

    peaks: list[Peak] | None
    prior: ShapePrior | None = None
    uncorrected: str | None = None
    """Why the peaks have no `ions`."""
    declined: str | None = None
    families: Families | None = None
    doubts: tuple[Caveat, ...] = ()
    """What was seen of the noise, of overloaded lines, and of peaks that may be no lines."""

    def as_product(self, rows: list[dict[str, Any]] | None = None) -> dict[str, Any]:
        """Return the detect product, with `rows` in place of the peaks if they are at hand."""
        corrected = self.peaks is not None and self.uncorrected is None
        losses = [1 - peak.counts / peak.ions for peak in self.peaks or () if peak.ions]
        dead_time = DeadTime(
            corrected=corrected,
            reason=self.declined or self.uncorrected,
            worst_loss=max([0.0, *losses]) if corrected else None,
        )
        if rows is None and self.peaks is not None:
            rows = [peak.to_dict() for peak in self.peaks]
        shape = self.prior and self.prior.section()
        families = {"families": self.families.sections(self.peaks or ())} if self.families else {}
        sections = as_product(self._caveats(), line_shape=shape, dead_time=dead_time, **families)
        return {"peaks": rows} | sections

    def _caveats(self) -> list[Caveat]:
        if self.declined:
            return [*self.doubts, Caveat("no_peaks", f"no lines are fitted: {self.declined}")]
        caveats = [*self.doubts]
        flagged = [peak for peak in self.peaks or () if peak.flags and peak.ions]
        if self.uncorrected and self.peaks:
            why = f"dead time is not corrected, so peaks have no ions: {self.uncorrected}"
            caveats.append(Caveat("dead_time_uncorrected", why))
        if self.families:
            caveats.append(self.families.caveat)
        sentences: dict[Kind, str] = {
            "saturated": "the detector is saturated at {}: ions are lower bounds",
            "dead_time": "dead time takes over 10 % of the ions at {}; ions allow for it",
            "dead_time_error": "ions at {} hang on the exact dead time; errors allow for it",
        }
        for flag, sentence in sentences.items():
            if having := [peak for peak in flagged if flag in peak.flags]:
                caveats.append(Caveat(flag, sentence.format(_places(having))))
        return caveats


def detect(analysis: Analysis) -> Detection:
    """Return the fitted lines as peaks."""
    check_settings(analysis.settings)
    spectrum, noise = analysis.spectrum, analysis.noise
    if declined := why_unfit(spectrum) or (not noise.is_exact and UNFIT):
        return Detection(None, declined=declined, doubts=noise.caveats)
    peaks, families = _named_peaks(analysis)
    total, bin_ns = max(spectrum.total_counts, 1), analysis.conditions.instrument.bin_ns
    first_ns = first_bin_ns(spectrum.metadata)
    for peak in peaks:
        peak.share, peak.time_ns = peak.counts / total, bin_ns and first_ns + peak.top_bins * bin_ns
    doubts = (
        *noise.caveats,
        *overload_caveats(analysis.detector.overloads, analysis.scale.calibration),
        *detector_caveats(analysis),
        *satellite_caveats([one for one in peaks if ECHO not in one.flags]),
    )
    return Detection(peaks, analysis.shape, analysis.detector.uncorrected, None, families, doubts)


def described(analysis: Analysis, lines: np.ndarray) -> list[Peak]:
    """Return fitted lines as peaks, with all that is known of the detector allowed for."""
    peaks = describe_lines(lines, analysis.shape, analysis.detector)
    if analysis.echo_counts is not None:
        doubt = max(one.share_sigma / one.share for one in analysis.echoes)
        mark_echoes(peaks, analysis.shape.section(), analysis.echo_counts, doubt)
    doubts = relative_doubt(analysis.rival_factors)
    return add_doubt(peaks, of_nearest(doubts, analysis.lines, lines[:, TIME]))


def _named_peaks(analysis: Analysis) -> tuple[list[Peak], Families | None]:
    """Names say which peaks may be blends of known ions; once those are parted, name anew."""
    spectrum, scale, settings = analysis.spectrum, analysis.scale, analysis.settings
    peaks = described(analysis, analysis.lines)
    families = place_on_scales(peaks, spectrum, scale, settings)
    if scale.calibration is None or not peaks:
        return peaks, None
    table = ion_table(scale.polarity_of(spectrum), tuple(settings.ions))
    add_species(peaks, spectrum, scale, settings)
    scale_of = families.scale_of if families else lambda _: scale
    around = Surroundings(peaks, table)
    if (lines := parted(analysis, around, scale_of)) is not None:
        peaks = described(analysis, lines)
        add_masses(peaks, spectrum, scale, families)
        add_species(peaks, spectrum, scale, settings)
        around = Surroundings(peaks, table)
    flag_interferences(around, scale_of)
    return peaks, families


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


def _places(peaks: list[Peak]) -> str:
    """Return where the strongest peaks lie."""
    peaks = sorted(peaks, key=lambda peak: -peak.amount[0])
    names = ", ".join(
        f"bin {peak.time_bins:.0f}" if peak.mz is None else f"m/z {peak.mz:.2f}"
        for peak in peaks[:_MOST_NAMED]
    )
    return names + (f" and {len(peaks) - _MOST_NAMED} more" if len(peaks) > _MOST_NAMED else "")
