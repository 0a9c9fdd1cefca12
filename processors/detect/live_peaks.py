"""The peaks of a running exposure, kept up a slice at a time."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from processors.detect.agenda import Agenda
from processors.detect.roster import Roster
from processors.detect.suspects import flag_suspects
from processors.detector import Detector
from processors.interface import Context, Data
from processors.peaks import lines as column
from processors.peaks.detection import Detection
from processors.peaks.detector_error import add_doubt, of_nearest, relative_doubt, rival_factors
from processors.peaks.echoes import ECHO
from processors.peaks.lines import NO_LINES, merged
from processors.peaks.resolve import Search, resolve_run
from processors.peaks.rows import add_masses, add_species, describe_lines, place_on_scales
from processors.results.peaks import Peak
from processors.self_calibration import CalibrationFit, LiveCalibration
from processors.self_calibration.families import Families

_REFRESH_GROWTH, _MOST_IDLE_UPDATES = 1.01, 10
_SHAPE_GROWTH, _UNKNOWN_SHAPE_GROWTH, _NAMES_GROWTH = 3.0, 1.3, 1.25
_DOUBTS_GROWTH = 2.0


@dataclass(slots=True)
class _Fitted:
    """A peak as it was when the exposure held `total` counts."""

    peak: Peak
    total: float
    row: dict[str, Any] | None = None
    """The peak as plain data, until it is fitted again or its names are due."""

    def grown(self, total: float) -> dict[str, Any]:
        """Return the product's row, with the amounts that the peak should have reached."""
        self.row = self.row or self.peak.to_dict()
        row, growth = self.row.copy(), total / self.total
        root = math.sqrt(growth)
        row["share"] = row["counts"] / self.total
        row["counts"] *= growth
        row["counts_sigma"] *= root
        row["background"] *= growth
        row["ions"] = row["ions"] and row["ions"] * growth
        row["ions_sigma"] = row["ions_sigma"] and row["ions_sigma"] * root
        return row


class LivePeaks:
    """Holds each line's last fit. Until its next, its amounts grow with the exposure's total."""

    def __init__(self, context: Context, roster: Roster) -> None:
        self._roster = roster
        self._agenda = Agenda(context.spectrum.instrument.bins)
        self._calibration = LiveCalibration()
        self._scale: CalibrationFit | None = None
        self._families: Families | None = None
        self._search: Search | None = None
        self._lines = NO_LINES
        self._fitted: list[_Fitted] = []
        self._total = self._refreshed_at = self._most_counts = 0.0
        self._shape_due = self._names_due = self._doubts_due = 0.0
        self._to_refit, self._looks_ahead = 0.0, False
        self._doubts = np.zeros(0), NO_LINES
        self._idle_updates = _MOST_IDLE_UPDATES

    def take_in(self, context: Context) -> bool:
        """Look around the new ions, and say whether there is enough news for a `refresh`."""
        counts, new_bins = context.spectrum.counts, context.new_bins
        if new_bins.size:
            self._total += float(context.new_counts.sum())
            self._most_counts = max(self._most_counts, counts[new_bins].max())
            if self._search:
                self._agenda.watch(counts, new_bins, self._lines, self._search)
        self._idle_updates += 1
        has_grown = self._total > _REFRESH_GROWTH * self._refreshed_at
        return has_grown or self._idle_updates >= _MOST_IDLE_UPDATES

    def refresh(self, context: Context) -> Data:
        """Search and refit what is due, announce what changed, and return the product."""
        new = self._total - self._refreshed_at
        self._lines[:, [column.IONS, column.BACKGROUND]] *= 1 + new / max(self._refreshed_at, 1)
        self._refreshed_at, self._idle_updates = self._total, 0
        detector = Detector.of(context.spectrum, self._most_counts)
        first_search = self._search is None
        scale = self._keep_up(context, detector)
        if (search := self._search) is None:
            return Detection([], None, detector.uncorrected).as_product()
        if first_search:
            replaced = self._begin(context, detector, search)
        else:
            # Old fits are no news, so they are left to `look_ahead` for as long as that is called.
            runs = self._agenda.next_runs(
                self._lines, self._total, new, refit=not self._looks_ahead
            )
            self._to_refit, self._looks_ahead = new * self._looks_ahead, False
            replaced = self._search_runs(runs, context, detector, search)
        self._introduce(replaced, context, scale)
        rows = [fitted.grown(self._total) for fitted in self._fitted]
        found = Detection(self._peaks(), search.prior, detector.uncorrected, None, self._families)
        return found.as_product(rows)

    def look_ahead(self, context: Context) -> None:
        """Do now what the next refresh would find due, and renew the fits that the last left."""
        if self._search is None:
            return
        detector = Detector.of(context.spectrum, self._most_counts)
        scale, runs = self._keep_up(context, detector), []
        if self._to_refit:
            runs = self._agenda.next_runs(self._lines, self._total, self._to_refit)
        self._to_refit, self._looks_ahead = 0.0, True
        if runs or self._total * context.lead > self._names_due:
            self._introduce(
                self._search_runs(runs, context, detector, self._search), context, scale
            )
            for fitted in self._fitted:
                fitted.row = fitted.row or fitted.peak.to_dict()

    def _keep_up(self, context: Context, detector: Detector) -> CalibrationFit:
        """Measure again whichever of the scale, the shape and the dead time's error is due."""
        if (scale := self._calibration.fit(context)) is not self._scale:
            self._scale, self._names_due = scale, 0.0
        if self._total * context.lead > self._shape_due:
            self._measure_shape(context)
        if self._search and self._total * context.lead > self._doubts_due and len(self._lines):
            self._measure_doubts(context, detector, self._search)
        return scale

    def _peaks(self) -> list[Peak]:
        return [fitted.peak for fitted in self._fitted]

    def _measure_shape(self, context: Context) -> None:
        spectrum, settings = context.spectrum, context.settings
        prior = context.analysis.shape
        known = prior.source != "assumed"
        self._shape_due = (
            self._total * context.lead * (_SHAPE_GROWTH if known else _UNKNOWN_SHAPE_GROWTH)
        )
        if known or spectrum.instrument.fwhm_bins:
            self._search = Search.for_spectrum(prior, spectrum.instrument.bins, settings)

    def _measure_doubts(self, context: Context, detector: Detector, search: Search) -> None:
        """The dead time's error is a share of the ions, which changes little as they grow."""
        unsure = detector.unsure_by(context.settings.dead_time_error * detector.dead_time_bins)
        factors = rival_factors(unsure, context.spectrum.counts, search.prior, self._lines)
        self._doubts = relative_doubt(factors), self._lines.copy()
        self._doubts_due = _DOUBTS_GROWTH * self._total * context.lead

    def _begin(self, context: Context, detector: Detector, search: Search) -> dict[int, Peak]:
        """Search the whole spectrum, starting from the lines announced before any restart."""
        counts = context.spectrum.counts
        standing = sorted(self._roster.standing(), key=lambda event: event["time_bins"])
        times = np.array([event["time_bins"] for event in standing])
        heights = counts[np.clip(times + 0.5, 0, counts.size - 1).astype(int)]
        self._lines = search.prior.guess(
            times, heights * search.prior.shape.fwhm_bins_at(times) + 1
        )
        self._fitted = [
            _Fitted(Peak.from_dict({**event, "species": []}), self._total) for event in standing
        ]
        return self._search_runs([(0, counts.size)], context, detector, search)

    def _search_runs(
        self, runs: list[tuple[int, int]], context: Context, detector: Detector, search: Search
    ) -> dict[int, Peak]:
        """Put fresh peaks, without ids, in the place of those in the runs. Return the old by id."""
        replaced: dict[int, Peak] = {}
        for run in runs:
            own, lines = resolve_run(context.spectrum.counts, detector, search, self._lines, *run)
            replaced |= {one.peak.id: one.peak for one in self._fitted[own] if one.peak.id}
            peaks = describe_lines(lines, search.prior, detector)
            add_doubt(peaks, of_nearest(*self._doubts, lines[:, column.TIME]))
            self._fitted[own] = [_Fitted(peak, self._total) for peak in peaks]
            self._lines = np.concatenate([self._lines[: own.start], lines, self._lines[own.stop :]])
            if (np.diff(self._lines[:, column.TIME]) < 0).any():
                self._fitted.sort(key=lambda fitted: fitted.peak.time_bins)
                self._lines = merged(self._lines)
        return replaced

    def _introduce(
        self, replaced: dict[int, Peak], context: Context, scale: CalibrationFit
    ) -> None:
        """Give the fresh peaks their masses, ids and names, and announce what has changed."""
        fresh = [peak for peak in self._peaks() if peak.id is None]
        if are_due := self._total * context.lead > self._names_due:
            self._families = place_on_scales(
                self._peaks(), context.spectrum, scale, context.settings
            )
        else:
            placed = self._peaks() if self._families else fresh
            add_masses(placed, context.spectrum, scale, self._families)
        self._roster.recognise(fresh, set(replaced))
        if any(peak.id is None for peak in fresh):
            flag_suspects(self._peaks(), context.spectrum.counts, context.settings)
            fresh = [peak for peak in fresh if ECHO not in peak.flags]
            for fitted in self._fitted:
                fitted.row = fitted.row if fitted.peak.id else None
        if are_due:  # as they are after a new scale, too
            add_species(self._peaks(), context.spectrum, scale, context.settings)
            self._names_due = self._total * context.lead * _NAMES_GROWTH
            for fitted in self._fitted:
                fitted.row = None
        else:
            for peak in fresh:
                if before := replaced.get(peak.id or 0):
                    peak.species, peak.name = before.species, before.name
            if any(peak.id is None for peak in fresh):
                add_species(self._peaks(), context.spectrum, scale, context.settings, only_new=True)
        self._roster.announce(fresh, set(replaced), context)
