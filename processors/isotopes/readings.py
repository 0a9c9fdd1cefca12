"""An ion's amount or the ratio of two, as a report, a watch list and a trace give them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from processors.analysis import Analysis
from processors.results.isotopes import Interference, Ratio
from processors.results.peaks import Peak
from processors.self_calibration import is_coarse
from tofcore import InputError, ion_mz
from tofcore.caveat import Caveat
from tofcore.ion_spelling import plain_spelling
from tofcore.ions import ion_identity

MAX_RATIOS = 50
_LEAST_DIVISOR_SIGMAS = 3.0
_OWN_FWHM, _OWN_SIGMAS = 0.25, 3.0
"""A peak is an ion's own if it lies this near to the ion's mass."""


class Unmeasurable(Exception):
    """Says why an ion or a ratio has no value in this spectrum."""


@dataclass(frozen=True)
class Reading:
    """A value with its error, and what was taken off it."""

    value: float
    sigma: float
    natural: float | None = None
    interferences: list[Interference] = field(default_factory=list)
    caveats: list[Caveat] = field(default_factory=list)
    least_sigma: float = 0.0
    """The part of the error that more shots do not lessen: of what hides, and of the detector."""


def parse_ions(text: str, option: str) -> tuple[str, ...]:
    """Return one ion, or a ratio's two, in their usual spelling.

    >>> parse_ions("²⁵Mg / 24Mg", "a ratio")
    ('25Mg', '24Mg')
    """
    ions = [one.strip() for one in text.split("/")]
    if len(ions) > 2 or not all(ions) or len(set(map(ion_identity, ions))) < len(ions):
        raise InputError(f"{option}: a ratio is of two different ions, as 25Mg/24Mg, not {text!r}")
    return tuple(map(plain_spelling, ions))


def parse_ratios(entries: Sequence[str]) -> list[tuple[str, ...]]:
    """Return the two ions of each ratio, and each ratio once."""
    if len(entries) > MAX_RATIOS:
        raise InputError(f"--ratio takes at most {MAX_RATIOS} ratios")
    for entry in entries:
        if "/" not in entry:
            raise InputError(f"--ratio takes two ions, as in 25Mg/24Mg, not {entry!r}")
    return list(dict.fromkeys(parse_ions(entry, "--ratio") for entry in entries))


def ratios_of(analysis: Analysis) -> tuple[list[Ratio], list[Caveat]]:
    """Return the ratios that the settings ask for, and their caveats."""
    rows, caveats = [], []
    for ions in parse_ratios(analysis.settings.ratios):
        rows.append(row := Ratio(ratio="/".join(ions)))
        try:
            found = read(analysis, ions)
        except Unmeasurable as why:
            caveats.append(Caveat("no_ratio", f"{row.ratio} cannot be given: {why}"))
            continue
        row.value, row.sigma, row.natural = found.value, found.sigma, found.natural
        row.taken_off = found.interferences
        row.interferences = list(dict.fromkeys(one.formula for one in found.interferences))
        caveats += found.caveats
    return rows, caveats


def read(analysis: Analysis, ions: tuple[str, ...]) -> Reading:
    """Return the amount of one ion, or the ratio of two."""
    polarity = (
        analysis.scale.polarity_of(analysis.spectrum) if analysis.measurement.spectrum else None
    )
    for ion in ions:
        _check_measurable(analysis, ion_mz(ion, polarity or "positive"))
    from processors.isotopes.amounts import measure  # only these need numba
    from processors.isotopes.forms import compound_of

    assert polarity
    together = len(set(map(compound_of, ions))) == 1
    fits = [measure(analysis, ions)] if together else [measure(analysis, (ion,)) for ion in ions]
    amounts = np.concatenate([fit.ions for fit in fits])
    covariance, floor = (
        parts[0] if together else np.diag(np.ravel(parts))
        for parts in zip(*((fit.covariance, fit.floor) for fit in fits), strict=True)
    )
    taken = [some for fit in fits for some in fit.interferences]
    unparted = [one for fit in fits for one in fit.unparted]
    for ion, peak in zip(ions, (peak for fit in fits for peak in fit.peaks), strict=True):
        if peak and "saturated" in peak.flags:
            raise Unmeasurable(
                "the detector is saturated " + (f"at {ion}" if ions[1:] else "there")
            )
    amounts = amounts * [
        1 - ((peak and peak.echo_share) or 0) for fit in fits for peak in fit.peaks
    ]
    doubt = _detector_doubt(analysis, [ion_mz(ion, polarity) for ion in ions])
    caveats = list(_of_unparted(ions, taken, unparted))
    listed = [one for some in taken for one in some]
    if len(ions) == 1:
        if not (listed or caveats):  # then it is the report's peak, to the last digit
            amount, sigma = peak_of(analysis, ion_mz(ions[0], polarity)).amount
            if sigma is None:
                raise Unmeasurable("the detector is saturated there")
            return Reading(amount, sigma, least_sigma=amount * doubt)
        sigma, least = (
            math.sqrt(max(one[0, 0], 0) + (amounts[0] * doubt) ** 2) for one in (covariance, floor)
        )
        return Reading(float(amounts[0]), sigma, None, listed, caveats, least)

    if amounts[1] < _LEAST_DIVISOR_SIGMAS * math.sqrt(covariance[1, 1]):
        raise Unmeasurable(f"{ions[1]} is not clearly there")
    value = float(amounts[0] / amounts[1])
    slopes = np.array([1, -value]) / amounts[1]
    loss = value * math.hypot(_unknown_loss(analysis, amounts), doubt)
    sigma, least = (
        math.sqrt(max(slopes @ one @ slopes, 0) + loss**2) for one in (covariance, floor)
    )
    natural = float(np.divide(*fits[0].abundance)) if together else math.nan
    return Reading(value, sigma, None if math.isnan(natural) else natural, listed, caveats, least)


def peak_of(analysis: Analysis, mz: float) -> Peak:
    """Return the report's peak at a mass; with none there, the fit of a line that is held to it."""
    from processors.peaks.detection import described
    from processors.peaks.resolve import held_line

    fit, found = analysis.scale.best, analysis.detection
    scale = fit.calibration
    assert scale is not None
    time_bins = scale.time_bins(mz)

    def distance(peak: Peak) -> float:
        own = found.families.scale_of(peak).calibration if found.families else None
        return abs(peak.top_bins - (own.time_bins(mz) if own else time_bins))

    if near := min(found.peaks or (), key=distance, default=None):
        sigma_bins = fit.mz_sigma(np.array(mz)) / scale.mz_per_bin(time_bins)
        sigma_bins = math.hypot(sigma_bins, near.time_sigma_bins)
        if distance(near) < np.clip(
            _OWN_SIGMAS * sigma_bins, _OWN_FWHM * near.fwhm_bins, near.fwhm_bins
        ):
            return near
    known = analysis.detector, analysis.shape
    line = held_line(analysis.spectrum.counts, *known, analysis.lines, time_bins)
    return described(analysis, line)[0]


def _check_measurable(analysis: Analysis, mz: float) -> None:
    if analysis.measurement.spectrum is None:
        raise Unmeasurable("a peak list has no lines")
    if (scale := analysis.scale.calibration) is None:
        raise Unmeasurable("there is no mass scale")
    if is_coarse(scale):
        raise Unmeasurable("the bins are too coarse")
    if not 0 <= scale.time_bins(mz) < analysis.spectrum.counts.size - 1:
        raise Unmeasurable(f"m/z {mz:.1f} is outside the spectrum")
    if why := analysis.detection.declined:
        raise Unmeasurable(why)


def _of_unparted(
    ions: tuple[str, ...], taken: list[list[Interference]], unparted: list[bool]
) -> Iterator[Caveat]:
    for ion, some, holds in zip(ions, taken, unparted, strict=True):
        if holds:
            names = " and ".join(
                one.formula for one in sorted(some, key=lambda one: -one.sigma)[:3]
            )
            what = names or "what else lies in its line"
            yield Caveat(
                "interference", f"{ion} cannot be parted from {what}: its error is widened"
            )


def _detector_doubt(analysis: Analysis, masses: list[float]) -> float:
    """Return the relative error that the detector's own leaves in an amount, or in a ratio."""
    from processors.peaks.detector_error import of_nearest, relative_doubt

    scale = analysis.scale.best.calibration
    assert scale is not None
    time_bins = scale.time_bins(np.array(masses))
    changes = (of_nearest(one - 1, analysis.lines, time_bins) for one in analysis.rival_factors)
    factors = [1 + one for one in changes]
    return float(
        relative_doubt([one[:, 0] / one[:, 1:].prod(axis=1).clip(1e-3) for one in factors])
    )


def _unknown_loss(analysis: Analysis, amounts: np.ndarray) -> float:
    """Return by how much more a dead time that is not known may have cut the stronger line."""
    spectrum = analysis.spectrum
    if not (analysis.detector.uncorrected and spectrum.values == "counts" and spectrum.shots):
        return 0.0
    return float(np.ptp(amounts) / spectrum.shots / 2)
