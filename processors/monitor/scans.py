"""The course of a depth profile, or any trace of chosen ions: the same searches, scan by scan."""

from functools import cached_property

import numpy as np

from processors.monitor import composition
from processors.monitor.limits import limit_alarms, parse_limits
from processors.monitor.lines import WATCHED_LINES
from processors.monitor.rate import MEDIAN_SQUARE, Levels, find_levels, find_lost, rate_alarms
from processors.results.timeline import Alarm
from processors.settings import Settings
from tofcore.measurement import Scans
from tofcore.spectrum import Values
from tofcore.timeline import Tally
from tofcore.timeline.tally import MOST_TICKS


class ScanCourse:
    """Each scan is a tick; of a very long trace, each run of scans."""

    def __init__(self, scans: Scans, values: Values, settings: Settings) -> None:
        self.scans, self.settings = scans, settings
        size = scans.total.size
        self.edges = np.append(np.arange(0, size, -(-size // MOST_TICKS)), size)
        self.tally = Tally.of_scans(scans.total, scans.readings, scans.times_s).at(self.edges)
        self._are_counts = values != "scaled"

    def pooled(self, values: np.ndarray) -> np.ndarray:
        """Return the sum in each tick of what has a row for each scan."""
        return np.add.reduceat(values, self.edges[:-1])

    def variance_factor(self, values: np.ndarray) -> float:
        """Return how many times its own size a value's variance is, by its neighbours.

        Counts have at least 1. At a million of them a scan, the beam's noise makes it hundreds.
        """
        both = values[1:] + values[:-1]
        squares = np.diff(values)[both > 0] ** 2 / both[both > 0]
        factor = float(np.median(squares)) / MEDIAN_SQUARE if squares.size > 4 else 0.0
        least = 1.0 if self._are_counts else 1e-6 * float(np.abs(values).max()) or 1.0
        return max(factor, least)

    @cached_property
    def levels(self) -> Levels:
        """The steady levels of the total."""
        unit = 1.0 if self._are_counts else self.variance_factor(self.scans.total)
        return find_levels(self.tally, self.settings.false_alarm, unit)

    @cached_property
    def lost(self) -> np.ndarray:
        """Whether the signal is lost, for each level."""
        return find_lost(self.levels, lambda begin, end: None)

    @cached_property
    def segment_edges(self) -> list[int]:
        """The ticks at which the ions' shares change by enough to matter."""
        cells, noise = self._cells[0], self.levels.dispersion if self._are_counts else 1.0
        changes = composition.find_changes(cells, noise, self.settings.false_alarm)
        edges = composition.find_segments([cells], changes, self.tally.clock)
        return composition.at_first_signs(cells, edges, changes)

    @cached_property
    def alarms(self) -> list[Alarm]:
        """All alarms, in the order in which they began."""
        found = rate_alarms(self.levels, self.lost)
        found += composition.composition_alarms(self.tally, self.segment_edges, *self._cells)
        found += limit_alarms(self.tally, parse_limits(self.settings.limits))
        return sorted(found, key=lambda alarm: alarm.span[0])

    @cached_property
    def _cells(self) -> tuple[np.ndarray, list[str]]:
        """The strongest ions and the rest, where there is a signal; and the names of the former."""
        values = np.maximum(self.scans.values, 0)
        order = np.argsort(-values.sum(axis=0))
        own, rest = order[:WATCHED_LINES], order[WATCHED_LINES:]
        cells = np.column_stack([values[:, own], values[:, rest].sum(axis=1)])
        if not self._are_counts:
            cells /= np.median([self.variance_factor(one) for one in values[:, own].T])
        has_signal = ~self.levels.by_tick(self.lost)[:, None]
        return self.pooled(cells) * has_signal, [self.scans.names[at] for at in own]
