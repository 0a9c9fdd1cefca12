"""How many more shots each watched ion needs to reach a wanted precision."""

import math
from collections.abc import Sequence

import numpy as np

from processors.analysis import Analysis
from processors.results.peaks import Peak, Watched
from processors.self_calibration import is_coarse
from tofcore import InputError, ion_mz
from tofcore.caveat import Caveat
from tofcore.ion_spelling import plain_spelling

MAX_WATCHED_IONS = 50
_USUAL_PRECISION = 0.01
_LEAST_SIGMAS = 2.0
_OWN_FWHM, _OWN_SIGMAS = 0.25, 3.0
"""A peak is an ion's own if it lies this near to the ion's mass."""


def parse_watched(entries: Sequence[str]) -> dict[str, float]:
    """Return the wanted relative precision of each ion.

    >>> parse_watched(["26Mg:0.5%", "Na:0.02", "CH3"])
    {'26Mg': 0.005, 'Na': 0.02, 'CH3': 0.01}
    """
    if len(entries) > MAX_WATCHED_IONS:
        raise InputError(f"--watch takes at most {MAX_WATCHED_IONS} ions")
    wanted = {}
    for entry in entries:
        formula, colon, text = (part.strip() for part in entry.partition(":"))
        try:
            precision = float(text.removesuffix("%")) if colon else _USUAL_PRECISION
        except ValueError:
            precision = math.nan
        precision /= 100 if text.endswith("%") else 1
        if not 1e-6 <= precision < 1:
            raise InputError(f"--watch takes an ion and a precision, as in 26Mg:1%, not {entry!r}")
        ion_mz(formula)
        wanted[plain_spelling(formula)] = precision
    return wanted


class WatchList:
    """The watched ions as one analysis has them. From there, errors fall as the root of shots."""

    def __init__(self, analysis: Analysis) -> None:
        self.caveats: list[Caveat] = []
        self._shots = analysis.conditions.shots
        self._wanted = parse_watched(analysis.settings.watch_ions)
        self._amounts = {formula: self._measure(formula, analysis) for formula in self._wanted}

    def at(self, shots: int | None) -> list[Watched]:
        """Return the list as it should stand after so many shots."""
        rows, growth = [], shots / self._shots if shots and self._shots else 1.0
        for formula, wanted in self._wanted.items():
            rows.append(row := Watched(formula=formula, wanted_precision=wanted))
            if (amount := self._amounts[formula]) is None:
                continue
            row.ions, row.ions_sigma = amount[0] * growth, amount[1] * math.sqrt(growth)
            if amount[0] > _LEAST_SIGMAS * amount[1]:
                row.precision = row.ions_sigma / row.ions
                if shots:
                    row.more_shots = max(
                        0, math.ceil(shots * (row.precision / wanted) ** 2) - shots
                    )
        return rows

    def seems_reached(self, shots: int | None) -> bool:
        """Say whether all ions should be precise by now, which only a new analysis can confirm."""
        then, now = ([row.more_shots == 0 for row in self.at(n)] for n in (self._shots, shots))
        return all(now) and not all(then)

    def _measure(self, formula: str, analysis: Analysis) -> tuple[float, float] | None:
        mz = ion_mz(formula, analysis.scale.polarity_of(analysis.spectrum))
        if not (why := _why_unmeasurable(analysis, mz)):
            ions, sigma = peak_of(analysis, mz).amount
            if sigma is not None:
                return ions, sigma
            why = "the detector is saturated there"
        self.caveats.append(Caveat("not_watched", f"{formula} cannot be watched: {why}"))
        return None


def peak_of(analysis: Analysis, mz: float) -> Peak:
    """Return the report's peak at a mass; with none there, the fit of a line that is held to it."""
    from processors.peaks.resolve import held_line  # only a watch list needs numba
    from processors.peaks.rows import describe_lines

    fit, peaks = analysis.scale.contradicted_by or analysis.scale, analysis.detection.peaks or []
    scale = fit.calibration
    assert scale is not None
    time_bins = scale.time_bins(mz)
    if near := min(peaks, key=lambda peak: abs(peak.top_bins - time_bins), default=None):
        sigma_bins = fit.mz_sigma(np.array(mz)) / scale.mz_per_bin(time_bins)
        sigma_bins = math.hypot(sigma_bins, near.time_sigma_bins)
        reach = np.clip(_OWN_SIGMAS * sigma_bins, _OWN_FWHM * near.fwhm_bins, near.fwhm_bins)
        if abs(near.top_bins - time_bins) < reach:
            return near
    known = analysis.detector, analysis.shape
    line = held_line(analysis.spectrum.counts, *known, analysis.lines, time_bins)
    return describe_lines(line, analysis.shape, analysis.detector)[0]


def _why_unmeasurable(analysis: Analysis, mz: float) -> str | None:
    if (scale := analysis.scale.calibration) is None:
        return "there is no mass scale"
    if is_coarse(scale):
        return "the bins are too coarse"
    if not 0 <= scale.time_bins(mz) < analysis.spectrum.counts.size - 1:
        return f"m/z {mz:.1f} is outside the spectrum"
    return analysis.detection.declined
