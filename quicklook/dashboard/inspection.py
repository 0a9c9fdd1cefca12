"""A close look at one moment of an exposure, by the published peaks: no fitter is loaded."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from processors.analysis import Analysis
from processors.line_stack import Overlay, overlay_lines
from processors.monitor.traces import IonTrace, Tracer
from processors.results.peaks import Peak
from processors.settings import Settings
from quicklook.dashboard.scene import Shown
from quicklook.show.traces import Asked, Traces
from tofcore.measurement import Measurement
from tofcore.timeline import Slices

_REACH_FWHM, _LEAST_REACH_BINS = 3.0, 6.0
_MOST_ROWS, _MOST_COLUMNS, _LEAST_COLUMNS, _COUNTS_A_COLUMN = 60, 96, 8, 40
_RIVAL_LINES, _PARTS = 6, 5
_NOT_REPEATED = {"measured_dead_time", "dead_time_by_shot", "own_correction"}


class Stretch(NamedTuple):
    """Whole slices as an exposure of their own, with the shots or frames at their two ends."""

    shown: Shown
    begin: int
    end: int


class Flight(NamedTuple):
    """A line's counts a shot, with a row for each flight time and a column for each stretch."""

    rates: np.ndarray
    first_bins: float
    """The lower edge of the rows, from the line's top; likewise the upper."""
    last_bins: float


class Inspection:
    """Each stage is worked out once. The measurement must not change afterwards."""

    def __init__(self, shown: Shown, measurement: Measurement) -> None:
        self.shown = shown
        done = {one.kind for one in shown.findings("monitor").corrections}
        self._is_aligned = "alignment" in done
        self._is_corrected_apart = bool(done & _NOT_REPEATED)
        in_time = self._is_aligned or "dead_time_by_slice" in done
        settings = Settings(time_corrections=in_time, detector_corrections=False)
        self._analysis = Analysis(
            replace(measurement, single_ions=None, recorded_slices=measurement.slices), settings
        )
        self._traces: dict[str, IonTrace] = {}
        self._stretch: Stretch | None = None

    @property
    def slices(self) -> Slices | None:
        """As recorded, if the order of the counts is known."""
        return self._analysis.measurement.slices or None

    @cached_property
    def tracer(self) -> Tracer | None:
        """It follows the lines through a drift, if the fits do."""
        if (course := self._analysis.course) is None:
            return None
        shown, slices = self.shown, course.aligned if self._is_aligned else course.slices
        found, ions = shown.findings("detect"), course.ions_in(slices)
        return Tracer(
            slices, ions, shown.conditions, shown.calibration, lambda: found, shown.fitted_shots
        )

    def trace(self, ion: str) -> IonTrace:
        """Return one ion's amount in each slice."""
        assert self.tracer is not None
        if ion not in self._traces:
            self._traces[ion] = self.tracer.trace(ion)
        return self._traces[ion]

    def traces(self, asked: Asked) -> Traces:
        """Return ions and ratios against time."""
        course = self._analysis.course
        assert course is not None
        ions = {name: self.trace(name) for names in asked for name in names}
        unit = "counts" if course.detector.uncorrected else "ions"
        return Traces(
            course.slices.tally, course.slices.totals, ions, asked, unit, np.empty((2, 0))
        )

    @cached_property
    def stack(self) -> Overlay | None:
        """The strongest lines, laid over each other and over the shape of their fits."""
        found, analysis = self.shown.findings("detect"), self._analysis
        if not (found.peaks and found.line_shape and analysis.measurement.spectrum):
            return None
        counts, shape = analysis.spectrum.counts, found.line_shape.line_shape
        return overlay_lines(counts, analysis.detector, found.peaks, shape, self.shown.growth)

    @property
    def stack_loss(self) -> float:
        """The most that a stacked line lost, if the fits allow for that and the stack cannot."""
        if not (self.stack and (self._analysis.detector.uncorrected or self._is_corrected_apart)):
            return 0.0
        return max(1 - peak.counts / max(peak.amount[0], 1) for peak in self.stack.peaks)

    def stretch(self, begin: float, end: float) -> Stretch | None:
        """Return the slices that come nearest to a range of shots: one at the least."""
        if (slices := self.slices) is None:
            return None
        clock = slices.totals.clock
        first, stop = (int(np.abs(clock - edge).argmin()) for edge in sorted((begin, end)))
        first = min(first, len(slices) - 1)
        stop = max(stop, first + 1)
        begin, end, whole = int(clock[first]), int(clock[stop]), self.shown
        if self._stretch and self._stretch[1:] == (begin, end):
            return self._stretch
        counts = slices.histogram(whole.conditions.instrument.bins, first, stop)
        shots = (end - begin or None) if slices.tally.knows_shots else None
        part = replace(
            whole,
            id=f"{whole.id}/{begin}/{end}",
            measurement=Measurement.of(replace(whole.spectrum, counts=counts, shots=shots)),
            total_counts=int(counts.sum()),
        )
        self._stretch = Stretch(part, begin, end)
        return self._stretch

    @cached_property
    def steadiest(self) -> Peak | None:
        """Of the strongest lines, the one that is best seen where it is weakest."""
        peaks = sorted(self.shown.findings("detect").peaks or (), key=lambda peak: -peak.counts)

        def least_rate(peak: Peak) -> float:
            return float(self.flight(peak, _PARTS).rates.sum(axis=0).min())

        return max(peaks[:_RIVAL_LINES], key=least_rate, default=None) if self.slices else None

    def flight(self, peak: Peak, columns: int | None = None) -> Flight:
        """Return the counts around a line as recorded, in even stretches of the exposure."""
        slices, course = self.slices, self._analysis.course
        assert slices is not None and course is not None
        reach = max(_REACH_FWHM * peak.fwhm_bins, _LEAST_REACH_BINS)
        if self._is_aligned and course.drift:
            reach += np.abs(course.drift.moved_bins).max()
        bins_a_row = int(2 * reach // _MOST_ROWS) + 1
        first, rows = round(peak.top_bins - reach), int(2 * reach / bins_a_row) + 1
        stop = first + rows * bins_a_row
        own, owners = slices.between(first, stop)
        cells = (slices.bins[own] - first) // bins_a_row * len(slices) + owners
        counts = np.bincount(cells, slices.counts[own], rows * len(slices)).reshape(rows, -1)
        enough = max(int(counts.sum()) // _COUNTS_A_COLUMN, _LEAST_COLUMNS)
        columns = columns or min(len(slices), _MOST_COLUMNS, enough)
        rates = _evenly(counts, slices.totals.clock, columns)
        return Flight(rates, first - 0.5 - peak.top_bins, stop - 0.5 - peak.top_bins)


def _evenly(rows: Sequence[np.ndarray] | np.ndarray, clock: np.ndarray, columns: int) -> np.ndarray:
    """Return the rates in so many equal stretches, from the counts between uneven edges.

    >>> _evenly([np.array([2, 12])], np.array([0, 1, 4]), 2).tolist()
    [[3.0, 4.0]]
    """
    edges = np.linspace(clock[0], clock[-1], columns + 1)
    so_far = [np.interp(edges, clock, np.append(0, row.cumsum())) for row in rows]
    rates: np.ndarray = np.diff(so_far) / np.diff(edges)
    return rates
