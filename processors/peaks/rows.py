"""Fitted lines as the report's peaks."""

import math

import numpy as np

from processors.detector import Detector
from processors.peaks import lines as column
from processors.peaks.counts_sigma import counts_sigma
from processors.peaks.echoes import ECHO
from processors.peaks.lines import BLEND_FWHM, COUNTS, IONS, LOG_FWHM, SIGMA, TIME
from processors.results.peaks import Peak, column_of
from processors.self_calibration import CalibrationFit
from processors.self_calibration.families import NAMES, Families, find_families
from processors.settings import Settings
from processors.shape.prior import ShapePrior
from processors.species.ranking import name
from processors.species.table import ion_table
from tofcore import Spectrum

NOTABLE_LOSS = 0.1
_WIDE_SIGMAS = 3.5


def describe_lines(lines: np.ndarray, prior: ShapePrior, detector: Detector) -> list[Peak]:
    """Return what the fit says of each line, in bins."""
    inflation = np.sqrt(np.maximum(lines[:, column.MISFIT], 1))
    ions, ions_sigma = lines[:, IONS], lines[:, SIGMA + IONS] * inflation
    ions_sigma = np.hypot(ions_sigma, prior.ions_error * ions)
    counts, fwhm = lines[:, COUNTS], column.widths(lines)
    lost, beyond = (
        counts < (1 - NOTABLE_LOSS) * ions,
        detector.saturated(ions, fwhm, lines[:, TIME]),
    )
    within_dead_time = detector.own_dead_share(fwhm)
    least_ions = np.minimum(
        ions - 3 * ions_sigma, detector.most_ions / np.maximum(within_dead_time, 1e-9)
    )
    columns = [counts, counts_sigma(lines, ions_sigma, prior.shape, detector)]  # as `Peak` has them
    columns += [lines[:, TIME], lines[:, column.TOP], lines[:, SIGMA + TIME] * inflation]
    columns += [fwhm, lines[:, column.BACKGROUND]]
    if not detector.uncorrected:
        columns += [np.where(beyond, np.maximum(least_ions, counts), ions), ions_sigma]
    peaks = [Peak(*row) for row in np.array(columns).T.tolist()]
    flags = {
        "saturated": beyond,
        "dead_time": lost & ~beyond,
        "blend": lines[:, column.GAP_FWHM] < BLEND_FWHM,
        "wide": _too_wide(lines, prior) & ~beyond,
        "held": lines[:, column.HELD] > 0,
        "poor_fit": (inflation > 1) & ~beyond,
    }
    for flag, holds in flags.items():
        for k in np.flatnonzero(holds):
            peaks[k].flags.append(flag)
    for k in np.flatnonzero(beyond):
        peaks[k].ions_sigma = None
    second = "second_fraction" if prior.shape.second_bells else "lorentzian_fraction"
    for k in np.flatnonzero(lines[:, column.LORENTZIAN] > 1e-5):
        setattr(peaks[k], second, float(lines[k, column.LORENTZIAN]))
    for k in np.flatnonzero(lines[:, column.TAIL] > 1e-3):
        tail, log_length = lines[k, column.TAIL : column.LOG_TAIL_FWHM + 1].tolist()
        peaks[k].tail_fraction, peaks[k].tail_fwhm = tail, math.exp(log_length)
    return peaks


def place_on_scales(
    peaks: list[Peak], spectrum: Spectrum, scale: CalibrationFit, settings: Settings
) -> Families | None:
    """Give all of a spectrum's peaks their masses, on two scales if they demand it."""
    add_masses(peaks, spectrum, scale)
    if scale.calibration is None:
        return None
    table = ion_table(scale.polarity_of(spectrum), tuple(settings.ions))
    if families := find_families([one for one in peaks if ECHO not in one.flags], scale, table):
        add_masses(peaks, spectrum, scale, families)
    return families


def add_masses(
    peaks: list[Peak], spectrum: Spectrum, scale: CalibrationFit, families: Families | None = None
) -> None:
    """Give each peak its mass, with the scale's error, and its side of the integer mass.

    With `families`, give all of a spectrum's peaks at once. Each gets the likelier scale, and the
    chance that it is on the other widens its error.
    """
    _on_scale(peaks, spectrum, scale)
    if families is None or not peaks:
        return
    chances, masses = families.chances(peaks), []
    for name_, own in zip(NAMES, families.scales, strict=True):
        assert own.calibration
        masses.append(own.calibration.mz(column_of(peaks, "top_bins")))
        members = [peaks[k] for k in np.flatnonzero((chances > 0.5) == (name_ == NAMES[1]))]
        _on_scale(members, spectrum, own)
        for peak in members:
            peak.family = name_
    doubts = np.sqrt(np.minimum(chances, 1 - chances)) * (masses[1] - masses[0])
    for peak, doubt in zip(peaks, doubts.tolist(), strict=True):
        peak.mz_sigma = math.hypot(peak.mz_sigma or 0, doubt)


def _on_scale(peaks: list[Peak], spectrum: Spectrum, scale: CalibrationFit) -> None:
    if (calibration := scale.calibration) is None:
        return
    time, time_sigma = (column_of(peaks, key) for key in ("top_bins", "time_sigma_bins"))
    mz = calibration.mz(time)
    mz_sigma = np.hypot(time_sigma * calibration.mz_per_bin(time), scale.mz_sigma(mz))
    organic = mz >= np.rint(mz) * (1 + spectrum.instrument.split_slope)
    for peak, mass, sigma, side in zip(
        peaks, mz.tolist(), mz_sigma.tolist(), organic.tolist(), strict=True
    ):
        peak.mz, peak.mz_sigma, peak.organic = mass, sigma, side if mass >= 0.5 else None
        peak.family = None


def add_species(
    peaks: list[Peak],
    spectrum: Spectrum,
    scale: CalibrationFit,
    settings: Settings,
    only_new: bool = False,
) -> None:
    """Give each peak that has a mass, and is no echo, its candidate ions; or each without an id."""
    peaks = [peak for peak in peaks if ECHO not in peak.flags]
    if scale.calibration is not None:
        widths = column_of(peaks, "fwhm_bins")
        fwhm_mz = widths * scale.calibration.mz_per_bin(column_of(peaks, "time_bins"))
        polarity = scale.polarity_of(spectrum)
        name(peaks, polarity, settings.ions, fwhm_mz, not scale.refitted, only_new)


def _too_wide(lines: np.ndarray, prior: ShapePrior) -> np.ndarray:
    """Say of each line whether it is clearly wider than the others, as an unresolved blend is."""
    offsets = prior.width_offsets(lines)
    # The prior holds the width back; this is how far chance would move it all the same.
    by_chance = np.sqrt(np.maximum(prior.spread[0] ** 2 - lines[:, SIGMA + LOG_FWHM] ** 2, 1e-12))
    is_tied = lines[:, column.FREEDOM] == column.TIED
    return np.where(
        is_tied, offsets > _WIDE_SIGMAS * by_chance, offsets > _WIDE_SIGMAS * prior.spread[0]
    )
