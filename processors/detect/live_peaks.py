"""The peaks of a running exposure, kept up a slice at a time."""

import math

import numpy as np

from processors.detect.agenda import Agenda
from processors.detect.roster import Roster
from processors.interface import Context
from processors.peaks import lines as column
from processors.peaks.find import FoundPeaks, detector_of
from processors.peaks.lines import TIME, merged
from processors.peaks.measure_shape import measure_shape
from processors.peaks.resolve import NO_LINES, Search, resolve
from processors.peaks.rows import Peak, add_masses, add_species, describe_lines
from processors.peaks.scan import WINDOW_FWHM
from processors.peaks.stretch import Detector, cut_stretch
from processors.peaks.windows import REACH_FWHM
from processors.self_calibration import CalibrationFit, LiveCalibration

_SHAPE_GROWTH, _UNKNOWN_SHAPE_GROWTH, _NAMES_GROWTH = 3.0, 1.3, 1.25
_MOST_BORROWED_LINES = 8


class LivePeaks:
    """Holds each line's last fit. Until its next, its amounts grow with the exposure's total."""

    def __init__(self, context: Context, roster: Roster) -> None:
        self._roster = roster
        self._agenda = Agenda(context.spectrum.instrument.bins)
        self._calibration = LiveCalibration()
        self._scale: CalibrationFit | None = None
        self._search: Search | None = None
        self._lines = NO_LINES
        self._peaks: list[Peak] = []
        self._fitted_at: list[float] = []
        self._total = self._most_counts = self._shape_due = self._names_due = 0.0

    def update(self, context: Context) -> FoundPeaks:
        """Take in the new counts, and return the peaks."""
        spectrum, new = context.spectrum, float(context.new_counts.sum())
        if new:
            self._lines[:, [column.IONS, column.BACKGROUND]] *= 1 + new / max(self._total, 1)
            self._total += new
            self._most_counts = max(self._most_counts, spectrum.counts[context.new_bins].max())
        detector, uncorrected = detector_of(spectrum, self._most_counts)
        if (scale := self._calibration.fit(context)) is not self._scale:
            self._scale, self._names_due = scale, 0.0
            add_masses(self._peaks, spectrum, scale)
        if self._total > self._shape_due:
            self._measure_shape(context, detector)
        if new and (search := self._search):
            self._agenda.watch(spectrum.counts, context.new_bins, self._lines, search)
            runs = self._agenda.next_runs(self._lines, self._total, new)
            self._search_runs(runs, context, detector, search, scale)
        peaks = [
            _grown(peak, self._total / total, total, uncorrected is None)
            for peak, total in zip(self._peaks, self._fitted_at, strict=True)
        ]
        return FoundPeaks(peaks, self._search.prior if self._search else None, uncorrected)

    def _measure_shape(self, context: Context, detector: Detector) -> None:
        spectrum, settings = context.spectrum, context.settings
        prior = measure_shape(spectrum.counts, detector, spectrum.instrument, settings.line_shape)
        known = prior.source != "assumed"
        self._shape_due = self._total * (_SHAPE_GROWTH if known else _UNKNOWN_SHAPE_GROWTH)
        if known or spectrum.instrument.fwhm_bins:
            self._search = Search.for_spectrum(prior, spectrum.instrument.bins, settings)

    def _search_runs(
        self,
        runs: list[tuple[int, int]],
        context: Context,
        detector: Detector,
        search: Search,
        scale: CalibrationFit,
    ) -> None:
        counts, fresh = context.spectrum.counts, []
        if not self._peaks and (standing := self._roster.standing()):  # after a restart
            standing.sort(key=lambda event: event["time_bins"])
            times = np.array([event["time_bins"] for event in standing])
            heights = counts[np.clip(times + 0.5, 0, counts.size - 1).astype(int)]
            self._lines = search.prior.guess(
                times, heights * search.prior.shape.fwhm_bins_at(times) + 1
            )
            self._peaks, self._fitted_at = (
                [dict(event) for event in standing],
                [0.0] * len(standing),
            )
            runs = [(0, counts.size)]
        replaced: dict[int, Peak] = {}
        for run in runs:
            own, lines = self._resolve(counts, detector, search, *run)
            peaks = describe_lines(lines, search.prior, detector)
            add_masses(peaks, context.spectrum, scale)
            replaced |= {peak["id"]: peak for peak in self._peaks[own] if "id" in peak}
            self._lines = np.concatenate([self._lines[: own.start], lines, self._lines[own.stop :]])
            self._peaks[own], self._fitted_at[own] = peaks, [self._total] * len(peaks)
        if runs:
            order = self._lines[:, TIME].argsort().tolist()
            self._lines = self._lines[order]
            self._peaks, self._fitted_at = (
                [self._peaks[k] for k in order],
                [self._fitted_at[k] for k in order],
            )
            fresh = [peak for peak in self._peaks if "id" not in peak]
        self._roster.recognise(fresh, set(replaced))
        if self._total > self._names_due or any("id" not in peak for peak in fresh):
            add_species(self._peaks, context.spectrum, scale, context.settings)
            self._names_due = self._total * _NAMES_GROWTH
        else:
            for peak in fresh:
                peak["species"] = replaced[peak["id"]]["species"]
        self._roster.announce(fresh, set(replaced), context)

    def _resolve(
        self, counts: np.ndarray, detector: Detector, search: Search, first: int, stop: int
    ) -> tuple[slice, np.ndarray]:
        """Return the lines that a run of bins held, and those that it holds now."""
        shape, times = search.prior.shape, self._lines[:, TIME]
        fwhm_bins = shape.fwhm_bins_at(float(min(stop, counts.size)))
        low, high = times.searchsorted([first - 0.5, stop - 0.5]).tolist()
        start, end, gap = first - 0.5, stop - 0.5, REACH_FWHM * fwhm_bins
        for _ in range(_MOST_BORROWED_LINES):  # so that no blend is cut in two
            if low > 0 and times[low - 1] > start - gap:
                low, start = low - 1, times[low - 1]
            if high < times.size and times[high] < end + gap:
                high, end = high + 1, times[high]
        margin = math.ceil((WINDOW_FWHM + 2) * fwhm_bins) + 4
        stretch = cut_stretch(
            counts, detector, shape.fwhm_bins, int(start) - margin, int(end) + margin
        )
        near_low, near_high = times.searchsorted([start - margin, end + margin])
        bystanders = merged(self._lines[near_low:low], self._lines[high:near_high])
        own = self._lines[low:high].copy()
        own[:, column.UNSETTLED] = 1
        return slice(low, high), resolve(stretch, search, own, bystanders, (start, end))


def _grown(peak: Peak, growth: float, fitted_total: float, corrected: bool) -> Peak:
    """Return a copy of a peak with the amounts that it should have reached."""
    grown, root = peak.copy(), growth**0.5
    grown["share"] = peak["counts"] / fitted_total
    grown["counts"] *= growth
    grown["counts_sigma"] *= root
    grown["background"] *= growth
    grown["ions"] = peak["ions"] * growth if corrected else None
    grown["ions_sigma"] = peak["ions_sigma"] and peak["ions_sigma"] * root if corrected else None
    return grown
