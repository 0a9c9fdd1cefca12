"""Ions against time: what a window around each line gained in each slice."""

import re
from dataclasses import dataclass

import numpy as np

from processors.analysis import Analysis
from processors.isotopes.readings import Unmeasurable, peak_of, read
from processors.monitor.course import Course
from processors.monitor.lines import WHOLE_FWHM
from processors.monitor.scans import ScanCourse
from processors.results.peaks import Peak
from tofcore import InputError, ion_mz
from tofcore.caveat import Caveat
from tofcore.errors import suggest
from tofcore.formats.tables.scans import mass_of
from tofcore.formats.text.column_names import mass_in
from tofcore.measurement import Scans

BIN = re.compile(r"bin ?(\d{1,9})", re.IGNORECASE)
_OWN_FWHM, _NOTABLE_SHARE, _NEAR_MZ = 0.5, 0.05, 0.05


@dataclass(frozen=True, eq=False)
class IonTrace:
    """An ion's amount in each slice, less the background, and the variance of that."""

    amounts: np.ndarray
    variances: np.ndarray
    caveats: tuple[Caveat, ...] = ()
    expected: float = 0.0
    """What the peaks that it holds should bring it to; 0 if it is of no peak."""
    noise: float = 1.0
    """The least variance: that of one count."""


def trace_ion(analysis: Analysis, course: Course, ion: str) -> IonTrace:
    """Trace a formula, an m/z, all of an integer mass, a line as in `bin2468`, or `total`."""
    size = analysis.recorded.counts.size
    if ion.lower() == "total":
        return IonTrace(*_sums(analysis, course, 0, size))
    if place := BIN.fullmatch(ion):
        return _line(analysis, course, ion, float(place[1]))
    if (scale := analysis.scale.calibration) is None:
        raise InputError(
            f"{ion} needs a mass scale: give --calibration, or a line's bin, as bin2468"
        )
    try:
        mz, is_formula = float(ion), False
    except ValueError:
        mz, is_formula = ion_mz(ion, analysis.scale.polarity_of(analysis.recorded)), True
    if not (mz > 0 and 0 <= scale.time_bins(mz) < size):
        covered = f"{max(scale.mz(0.0), 0):.4g} to {scale.mz(float(size)):.5g}"
        raise InputError(f"{ion} is outside the spectrum, which covers m/z {covered}")
    if ion.isdigit():
        first, stop = np.ceil(scale.time_bins(mz + np.array([-0.5, 0.5]))).astype(int)
        return IonTrace(*_sums(analysis, course, first, stop))
    if is_formula:
        return _of_formula(analysis, course, ion, mz)
    return _line(analysis, course, ion, scale.time_bins(mz))


def trace_column(course: ScanCourse, ion: str) -> IonTrace:
    """Trace a column by its name, its ion in any spelling, its mass, or as `total`."""
    scans = course.scans
    if ion.lower() == "total":
        values = scans.total
    else:
        values = scans.values[:, _columns_of(scans, ion)].sum(axis=1)
    factor = course.variance_factor(values)
    return IonTrace(course.pooled(values), factor * course.pooled(np.abs(values)), noise=factor)


def _columns_of(scans: Scans, ion: str) -> np.ndarray:
    if ion in scans.names:
        return np.array([scans.names.index(ion)])
    if ion.isdigit():
        found = np.flatnonzero(np.rint(scans.mz) == int(ion))
    else:
        masses = np.array([mass_of(name) for name in scans.names])
        found = np.flatnonzero(abs(masses - mass_of(ion)) < 1e-6)[:1]
        if not found.size and (typed := mass_in(ion)):
            off = np.nan_to_num(abs(scans.mz - typed), nan=np.inf)
            found = np.flatnonzero((off == off.min()) & (off < _NEAR_MZ))[:1]
    if not found.size:
        raise InputError(f"the trace has no column for {ion}: {suggest(ion, scans.names):.300}")
    return found


def _of_formula(analysis: Analysis, course: Course, ion: str, mz: float) -> IonTrace:
    """Scale the line's trace to the ion's own amount, as the report's ratios have that."""
    assert analysis.scale.calibration
    time_bins = analysis.scale.calibration.time_bins(mz)
    if analysis.detection.families:
        time_bins = peak_of(analysis, mz).top_bins
    whole = _line(analysis, course, ion, time_bins)
    try:
        found = read(analysis, (ion,))
    except Unmeasurable:
        return whole
    notable = [one for one in found.interferences if max(one.ions, one.sigma) > whole.expected**0.5]
    if not (notable and whole.expected and found.value > 0):
        return whole
    names = " and ".join(dict.fromkeys(one.formula for one in notable))
    why = f"the trace of {ion} is parted from {names} by their shares in the whole exposure, "
    why += f"so all its points share an error of {100 * found.sigma / found.value:.2g} %"
    gain = found.value / whole.expected
    caveats = (*whole.caveats, Caveat("interference", why))
    return IonTrace(gain * whole.amounts, gain**2 * whole.variances, caveats)


def name_of(peak: Peak) -> str:
    """Return a name by which `trace_ion` finds a peak."""
    if peak.name:
        return peak.name
    return f"bin{peak.top_bins:.0f}" if peak.mz is None else f"{peak.mz:.3f}"


def _line(analysis: Analysis, course: Course, ion: str, time_bins: float) -> IonTrace:
    """The window ends half way to any neighbour, and is scaled by the line's share in it."""
    if time_bins >= analysis.recorded.counts.size:
        raise InputError(f"{ion} is past the last bin, {analysis.recorded.counts.size - 1:,}")
    if (peaks := analysis.detection.peaks) is None:
        raise InputError(f"{ion} cannot be traced: {analysis.detection.declined}; try a whole mass")
    shape, caveats = analysis.shape.shape, []
    own = min(peaks, key=lambda peak: abs(peak.top_bins - time_bins), default=None)
    if own and abs(own.top_bins - time_bins) > _OWN_FWHM * own.fwhm_bins + 0.5:
        own = None
    if own is None:
        why = f"no peak is found at {ion}, so its trace is the background there"
        caveats.append(Caveat("upper_limit", why))
    centre, fwhm = (
        (own.top_bins, own.fwhm_bins) if own else (time_bins, shape.fwhm_bins_at(time_bins))
    )
    others = [peak for peak in peaks if peak is not own and abs(peak.top_bins - centre) < 9 * fwhm]
    borders = [(peak.top_bins + centre) / 2 for peak in others]
    low = max([centre - WHOLE_FWHM * fwhm, *(one for one in borders if one < centre)])
    high = min([centre + WHOLE_FWHM * fwhm, *(one for one in borders if one > centre)])
    first = min(int(np.ceil(low)), round(centre))
    stop = max(int(high), round(centre)) + 1
    amounts, variances = _sums(analysis, course, first, stop)
    if own is None:
        return IonTrace(amounts, variances, tuple(caveats))
    edges = np.array([first, stop]) - 0.5
    inside, *foreign = (
        float(peak.curve(analysis.shape.section(), edges)[0]) for peak in (own, *others)
    )
    if (share := sum(foreign) / (inside + sum(foreign))) > _NOTABLE_SHARE:
        caveats.append(Caveat("blend", f"{share:.0%} of the trace of {ion} is from its neighbours"))
    durations = np.diff(course.slices.totals.clock)
    amounts -= own.background * (stop - first) * durations / durations.sum()
    gain = own.amount[0] / inside
    return IonTrace(
        gain * amounts, gain**2 * variances, tuple(caveats), gain * (inside + sum(foreign))
    )


def _sums(
    analysis: Analysis, course: Course, first: int, stop: int
) -> tuple[np.ndarray, np.ndarray]:
    slices, ions = course.aligned, course.ions
    if not analysis.settings.time_corrections:
        slices, ions = course.slices, course.slices.counts.astype(float)
    own = (slices.bins >= first) & (slices.bins < stop)
    amounts, variances = (
        np.bincount(slices.owners[own], values, len(slices)).astype(float)
        for values in (ions[own], ions[own] ** 2 / slices.counts[own])
    )
    return amounts, variances
