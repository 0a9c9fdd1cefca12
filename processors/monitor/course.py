"""The course of one exposure. As in the analysis, each stage runs once, when it is first needed."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from processors.detector import Detector
from processors.monitor import composition, lines
from processors.monitor.aligning import align
from processors.monitor.bursts import burst_alarms
from processors.monitor.by_slice import dead_shares, firing_once, ions_of
from processors.monitor.drift import Drift, drift_alarms, measure_drift
from processors.monitor.limits import limit_alarms, parse_limits
from processors.monitor.rate import Levels, find_levels, find_lost, rate_alarms
from processors.monitor.saturation import MOST_DEAD_SHARE, saturation_alarms
from processors.monitor.tracking import REACH_CELLS, Axis
from processors.results.timeline import Alarm
from processors.rough_peaks import RoughPeaks, find_rough_peaks
from processors.settings import Settings
from tofcore import Spectrum
from tofcore.timeline import Slices

_CELLS_PER_FWHM, _BUSIEST_SHARE = 2.5, 1 / 12


class Course:
    """All of it follows from the slices, so live, restarted and from a file it is the same."""

    def __init__(self, spectrum: Spectrum, slices: Slices, settings: Settings) -> None:
        self.recorded, self.slices, self.settings = spectrum, slices, settings
        self.detector = Detector.of(spectrum)
        self._false_alarm, self._scale = settings.false_alarm, spectrum.instrument.calibration

    @cached_property
    def alarms(self) -> list[Alarm]:
        """All alarms, in the order in which they began."""
        found = [*self.yield_alarms, *self.drift_alarms]
        found += burst_alarms(self.levels, self.lost, self._expected_scatter(), self._false_alarm)
        found += saturation_alarms(self.slices, self.dead, self._scale, self._false_alarm)
        found += limit_alarms(self.slices.tally, parse_limits(self.settings.limits))
        return sorted(found, key=lambda alarm: alarm.span[0])

    @cached_property
    def yield_alarms(self) -> list[Alarm]:
        """Those that mean that a line's yield, and so its dead time, has changed."""
        scale, totals = self._scale, self.aligned.totals
        names = [
            f"the line at m/z {scale.mz(one):.2f}" if scale else f"the line at bin {one:,.0f}"
            for one in self._columns[1]
        ]
        changes = composition.composition_alarms(
            totals, self.segment_edges, self._line_ions[0], names
        )
        return [*rate_alarms(self.levels, self.lost), *changes]

    @cached_property
    def levels(self) -> Levels:
        """The steady levels of the count rate."""
        return find_levels(self.slices.tally, self._false_alarm)

    @cached_property
    def lost(self) -> np.ndarray:
        """Whether the signal is lost, for each level."""
        return find_lost(self.levels, self._line_rate)

    @cached_property
    def shots(self) -> np.ndarray:
        """The shots that each slice's ions are spread over: fewer, where the rate changes in it."""
        levels, tally = self.levels, self.levels.tally
        gained = np.diff(tally.clock) * levels.by_tick(levels.rates)
        sums = (
            np.append(0, np.cumsum(one))
            for one in (gained, gained * levels.by_tick(levels.peak_rates))
        )
        edges = self.slices.totals.clock
        counts, squares = (np.diff(np.interp(edges, tally.clock, one)) for one in sums)
        spread = np.where(squares > 0, counts**2 / np.maximum(squares, 1e-300), np.inf)
        shots: np.ndarray = np.maximum(np.minimum(spread, np.diff(edges)), 1)
        return shots

    @cached_property
    def dead(self) -> np.ndarray:
        """The share of the shots that are dead, at each entry of the slices."""
        if not self.detector.dead_time_bins:
            return np.zeros(self.slices.bins.size)
        return dead_shares(self.slices, self.detector.dead_time_bins, self.shots)

    @cached_property
    def ions(self) -> np.ndarray:
        """The ions behind each entry of the aligned slices; its counts, with no dead time known."""
        return self.ions_in(self.aligned)

    @cached_property
    def drift(self) -> Drift | None:
        """How the lines move, if any is clear enough to tell."""
        peaks = self._recorded_peaks
        if self._fwhm_bins is None or len(self.slices) < 2:
            return None
        typical = float(np.average(peaks.time_bins, weights=np.sqrt(peaks.counts)))
        flight = max(typical - (self.recorded.instrument.calibration_offset or 0.0), 1.0)
        cell_bins = max(int(self._fwhm_bins / _CELLS_PER_FWHM), 1)
        axis = Axis(self.recorded.counts.size, cell_bins, typical, flight)
        watched = lines.near_strongest(self.slices, peaks, REACH_CELLS * cell_bins, axis.bins)
        return measure_drift(watched, self.ions_in(watched), axis, self._false_alarm)

    @cached_property
    def drift_alarms(self) -> list[Alarm]:
        """The stretches in which the lines are off."""
        return drift_alarms(self.drift, self.slices, self._fwhm_bins or 1) if self.drift else []

    @cached_property
    def aligned(self) -> Slices:
        """The slices with their lines where they began; as recorded, without an alarm."""
        return align(self.slices, self.drift) if self.drift and self.drift_alarms else self.slices

    @cached_property
    def spectrum(self) -> Spectrum:
        """The sum of the aligned slices."""
        if self.aligned is self.slices:
            return self.recorded
        return replace(self.recorded, counts=self.aligned.histogram(self.recorded.counts.size))

    @cached_property
    def peaks(self) -> RoughPeaks:
        """The clear lines of the aligned sum."""
        is_raw = self.spectrum is self.recorded
        return self._recorded_peaks if is_raw else find_rough_peaks(self.spectrum)

    @cached_property
    def composition_edges(self) -> list[int]:
        """The edges of the runs of slices in which the lines' shares are steady."""
        return composition.find_changes(
            self._line_ions[0], self.levels.dispersion, self._false_alarm
        )

    @cached_property
    def segment_edges(self) -> list[int]:
        """Those at which the shares change by enough to matter."""
        clock = self.slices.totals.clock
        return composition.find_segments(self._line_ions, self.composition_edges, clock)

    @cached_property
    def _recorded_peaks(self) -> RoughPeaks:
        return find_rough_peaks(self.recorded)

    @cached_property
    def _fwhm_bins(self) -> float | None:
        """Drift blurs the sum, so the busiest short stretch has a say."""
        if (whole := lines.typical_fwhm_bins(self._recorded_peaks)) is None:
            return None
        so_far, length = self.slices.totals.counts, int(len(self.slices) * _BUSIEST_SHARE) + 1
        first = int((so_far[length:] - so_far[:-length]).argmax())
        counts = self.slices.histogram(self.recorded.counts.size, first, first + length)
        part = lines.typical_fwhm_bins(find_rough_peaks(replace(self.recorded, counts=counts)))
        return part if part and part < 0.8 * whole else whole

    @cached_property
    def _watched(self) -> Slices:
        reach_bins, size = self.detector.dead_time_bins, self.recorded.counts.size
        return lines.near_strongest(self.aligned, self.peaks, reach_bins, size)

    def ions_in(self, slices: Slices) -> np.ndarray:
        """Return the ions behind each entry of these slices, or of some of their bins."""
        if not self.detector.dead_time_bins:
            return slices.counts.astype(float)
        return ions_of(slices, self.detector.dead_time_bins, self.shots)

    @cached_property
    def _columns(self) -> tuple[np.ndarray, np.ndarray]:
        return lines.line_columns(self._watched, self.peaks, lines.WHOLE_FWHM)

    @cached_property
    def _top_counts(self) -> np.ndarray:
        """Each slice's counts in the tops of the lines, where the background adds least."""
        is_top = lines.line_columns(self._watched, self.peaks, lines.TOP_FWHM)[0] >= 0
        return np.bincount(self._watched.owners, self._watched.counts * is_top, len(self.slices))

    @cached_property
    def _line_ions(self) -> list[np.ndarray]:
        """The lines' sums where there is a signal, freed of what a changing rate does to them."""
        (columns, times), shots = self._columns, self.shots[:, None]
        counts = lines.column_sums(self._watched, columns, times.size, self._watched.counts)
        tally, lost = self.levels.tally, self.levels.by_tick(self.lost)
        so_far = np.append(0, np.cumsum(np.diff(tally.clock) * ~lost))
        has_signal = np.diff(np.interp(self.slices.totals.clock, tally.clock, so_far))[:, None] > 0
        if self.detector.dead_time_bins:
            ions = lines.column_sums(
                self._watched, columns, times.size, self.ions_in(self._watched)
            )
            gain = np.maximum(ions.sum(axis=0), 1e-9) / np.maximum(counts.sum(axis=0), 1e-9)
            gain = np.maximum(gain, 1)
            is_known = (ions < counts / (1 - MOST_DEAD_SHARE) ** 0.5 + 10).all(axis=0)
            return [ions * is_known / gain**2 * has_signal]  # about as noisy as Poisson counts
        if not self.slices.tally.knows_shots or self.recorded.values != "counts":
            return [counts * has_signal]
        fires_once = (counts <= shots).all(axis=0)  # for all we know of the dead time
        ions = firing_once(counts, shots)
        return [counts * has_signal, np.where(fires_once, ions, counts) * has_signal]

    def _line_rate(self, begin: float, end: float) -> float | None:
        """Where no slice lies within, what is outside is taken to be like the earlier slices."""
        clock, tops, tally = self.slices.totals.clock, self._top_counts, self.levels.tally
        first, stop = clock.searchsorted(begin), clock.searchsorted(end, "right") - 1
        if not tops.any():
            return None
        if stop > first and clock[stop] > clock[first]:
            return float(tops[first:stop].sum() / (clock[stop] - clock[first]))
        first, stop = clock.searchsorted(begin, "right") - 1, clock.searchsorted(end)
        so_far = self.slices.totals.counts
        if not so_far[first]:
            return None
        inside = np.diff(np.interp([begin, end], tally.clock, tally.counts))[0]
        outside = so_far[stop] - so_far[first] - inside
        left = tops[first:stop].sum() - outside * tops[:first].sum() / so_far[first]
        return float(max(left, 0) + np.sqrt(outside)) / (end - begin)

    def _expected_scatter(self) -> np.ndarray:
        """Each pair of counts that the dead time forbids takes two from the variance."""
        slices, tally = self.slices, self.levels.tally
        pairs = np.bincount(slices.owners, slices.counts * self.dead, len(slices))
        expected = 1 - 2 * pairs / np.maximum(np.diff(slices.totals.counts), 1)
        return np.maximum(expected, 0.25)[slices.frames.searchsorted(tally.frames[1:]) - 1]
