"""Ions against time: what a window around each line gained in each slice."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from processors.analysis import Analysis
from processors.isotopes.readings import Unmeasurable, peak_of, read
from processors.monitor.course import Course
from processors.monitor.lines import WHOLE_FWHM
from processors.monitor.scans import ScanCourse
from processors.results.peaks import DeadTime, Peak
from processors.results.report import Findings
from tofcore import Calibration, InputError, ion_mz
from tofcore.caveat import Caveat
from tofcore.errors import suggest
from tofcore.formats.tables.scans import mass_of
from tofcore.formats.text.column_names import mass_in
from tofcore.measurement import Scans
from tofcore.spectrum import Conditions
from tofcore.timeline import Slices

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


class Tracer:
    """Follows ions through slices, by the peaks that were `found` in their sum.

    `ions` are those behind each entry; the peaks are of the first `fitted_shots`, by default all.
    """

    def __init__(
        self,
        slices: Slices,
        ions: np.ndarray,
        conditions: Conditions,
        scale: Calibration | None,
        found: Callable[[], Findings],
        fitted_shots: int | None = None,
    ) -> None:
        self.slices, self._ions, self._scale, self._found = slices, ions, scale, found
        self._size, self._polarity = conditions.instrument.bins, conditions.polarity or "positive"
        self._fitted_shots = fitted_shots

    def trace(self, ion: str) -> IonTrace:
        """Trace a formula, an m/z, all of an integer mass, a line as in `bin2468`, or `total`."""
        if ion.lower() == "total":
            return IonTrace(*self._sums(0, self._size))
        if place := BIN.fullmatch(ion):
            return self._line(ion, float(place[1]))
        if (scale := self._scale) is None:
            raise InputError(
                f"{ion} needs a mass scale: give --calibration, or a line's bin, as bin2468"
            )
        try:
            mz, is_formula = float(ion), False
        except ValueError:
            mz, is_formula = ion_mz(ion, self._polarity), True
        if not (mz > 0 and 0 <= scale.time_bins(mz) < self._size):
            covered = f"{max(scale.mz(0.0), 0):.4g} to {scale.mz(float(self._size)):.5g}"
            raise InputError(f"{ion} is outside the spectrum, which covers m/z {covered}")
        if ion.isdigit():
            first, stop = np.ceil(scale.time_bins(mz + np.array([-0.5, 0.5]))).astype(int)
            return IonTrace(*self._sums(first, stop))
        if is_formula:
            return self._of_formula(ion, mz, scale.time_bins(mz))
        return self._line(ion, scale.time_bins(mz))

    def _of_formula(self, ion: str, mz: float, time_bins: float) -> IonTrace:
        """Without the fitter, all that lies in the ion's line goes with it."""
        named = next((peak for peak in self._found().peaks or () if peak.name == ion), None)
        whole = self._line(ion, named.top_bins if named else time_bins)
        if not (named and "interference" in named.flags):
            return whole
        why = Caveat("interference", f"the trace of {ion} may hold another ion")
        return replace(whole, caveats=(*whole.caveats, why))

    def _line(self, ion: str, time_bins: float) -> IonTrace:
        """The window ends half way to any neighbour, and is scaled by the line's share in it."""
        if time_bins >= self._size:
            raise InputError(f"{ion} is past the last bin, {self._size - 1:,}")
        found = self._found()
        if (peaks := found.peaks) is None or (shape := found.line_shape) is None:
            why = found.dead_time.reason if found.dead_time and peaks is None else None
            why = why or "no line is fitted"
            raise InputError(f"{ion} cannot be traced: {why}; try a whole mass")
        caveats = []
        own = min(peaks, key=lambda peak: abs(peak.top_bins - time_bins), default=None)
        if own and abs(own.top_bins - time_bins) > _OWN_FWHM * own.fwhm_bins + 0.5:
            own = None
        if own is None:
            why = f"no peak is found at {ion}, so its trace is the background there"
            caveats.append(Caveat("upper_limit", why))
        centre = own.top_bins if own else time_bins
        fwhm = own.fwhm_bins if own else shape.line_shape.fwhm_bins_at(time_bins)
        others = [one for one in peaks if one is not own and abs(one.top_bins - centre) < 9 * fwhm]
        borders = [(peak.top_bins + centre) / 2 for peak in others]
        low = max([centre - WHOLE_FWHM * fwhm, *(one for one in borders if one < centre)])
        high = min([centre + WHOLE_FWHM * fwhm, *(one for one in borders if one > centre)])
        first = min(int(np.ceil(low)), round(centre))
        stop = max(int(high), round(centre)) + 1
        amounts, variances = self._sums(first, stop)
        if own is None:
            return IonTrace(amounts, variances, tuple(caveats))
        edges = np.array([first, stop]) - 0.5
        inside, *foreign = (float(peak.curve(shape, edges)[0]) for peak in (own, *others))
        if (share := sum(foreign) / (inside + sum(foreign))) > _NOTABLE_SHARE:
            why = f"{share:.0%} of the trace of {ion} is from its neighbours"
            caveats.append(Caveat("blend", why))
        if "saturated" in own.flags:
            why = f"the detector is saturated at {ion}, so its trace is a lower bound"
            caveats.append(Caveat("saturated", why))
        durations = np.diff(self.slices.totals.clock)
        fitted = self._fitted_shots or durations.sum()
        amounts -= own.background * (stop - first) * durations / fitted
        gain = own.amount[0] / inside
        return IonTrace(
            gain * amounts, gain**2 * variances, tuple(caveats), gain * (inside + sum(foreign))
        )

    def _sums(self, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        slices = self.slices
        own, owners = slices.between(first, stop)
        ions = self._ions[own]
        amounts, variances = (
            np.bincount(owners, values, len(slices)).astype(float)
            for values in (ions, ions**2 / slices.counts[own])
        )
        return amounts, variances


class PartingTracer(Tracer):
    """With a whole analysis, a formula's trace is scaled to its amount in the report's ratios."""

    def __init__(self, analysis: Analysis, course: Course) -> None:
        if analysis.settings.time_corrections:
            slices, ions = course.aligned, course.ions
        else:
            slices, ions = course.slices, course.slices.counts.astype(float)
        super().__init__(slices, ions, analysis.conditions, analysis.scale.calibration, self._fit)
        self._analysis, self._polarity = analysis, analysis.scale.polarity_of(analysis.recorded)

    def _fit(self) -> Findings:
        if (found := self._analysis.detection).peaks is None:
            return Findings(dead_time=DeadTime(corrected=False, reason=found.declined))
        return Findings(peaks=found.peaks, line_shape=self._analysis.shape.section())

    def _of_formula(self, ion: str, mz: float, time_bins: float) -> IonTrace:
        analysis = self._analysis
        if analysis.detection.families:
            time_bins = peak_of(analysis, mz).top_bins
        whole = self._line(ion, time_bins)
        try:
            found = read(analysis, (ion,))
        except Unmeasurable:
            return whole
        least = whole.expected**0.5
        notable = [one for one in found.interferences if max(one.ions, one.sigma) > least]
        if not (notable and whole.expected and found.value > 0):
            return whole
        names = " and ".join(dict.fromkeys(one.formula for one in notable))
        why = f"the trace of {ion} is parted from {names} by their shares in the whole exposure, "
        why += f"so all its points share an error of {100 * found.sigma / found.value:.2g} %"
        gain = found.value / whole.expected
        caveats = (*whole.caveats, Caveat("interference", why))
        return IonTrace(gain * whole.amounts, gain**2 * whole.variances, caveats)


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


def name_of(peak: Peak) -> str:
    """Return a name by which a `Tracer` finds a peak."""
    if peak.name:
        return peak.name
    return f"bin{peak.top_bins:.0f}" if peak.mz is None else f"{peak.mz:.3f}"
