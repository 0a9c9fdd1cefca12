"""When to look at a running exposure in full. It only saves work: it raises no alarm itself."""

import numpy as np

from processors.interface import Context
from processors.monitor.course import Course
from processors.monitor.limits import parse_limits
from processors.monitor.partition import best_cut, poisson_score, price_of, x_log
from processors.settings import Settings
from tofcore.timeline import Tally

_GROWTH, _SOON_GROWTH = 1.25, 1.001
_LEAST_FRAMES, _LEAST_GROWTH = 3, 1.01
_GROUPS, _BINS_A_GROUP = 32, 64
_LEAST_COUNTS = 10
"""Emptier bins are chosen by luck, which later counts would not share."""
_RECENT_TICKS, _CALM = 64, 20


class Sentinel:
    """Holds the counts since the last look against those before it."""

    def __init__(self, settings: Settings) -> None:
        self._false_alarm, self._limits = settings.false_alarm, parse_limits(settings.limits)
        self._looked_at = self._due = 0
        self._past_limits: list[bool] = []

    def may_look_early(self, frame: int) -> bool:
        """Say whether the next frame brings a routine look, and this one has had none."""
        return self._looked_at < frame == self._due

    def is_due(self, context: Context, tally: Tally) -> bool:
        """Take in the new counts, and say whether anything may have changed."""
        if context.frame > self._due:
            return True
        groups = self._group_of[context.new_bins]
        self._since += np.bincount(groups, context.new_counts, self._since.size)
        if self._crosses_a_limit(tally):
            return True
        if context.frame < self._looked_at + _LEAST_FRAMES:
            return False
        price = price_of(len(tally), self._false_alarm)
        if self._rate_gain(tally) > price:
            return True
        is_rested = context.frame > _LEAST_GROWTH * self._looked_at
        return is_rested and self._shares_gain() > price + _GROUPS

    def rest(self, course: Course, soon: bool, lead: float = 1.0) -> None:
        """Note a look. The fullest bins since the last change are grouped by flight time."""
        slices = course.slices
        first = max(course.composition_edges[-2], course.drift.edges[-2] if course.drift else 0)
        self._looked_at = frame = int(slices.frames[-1])
        calm_frames = max(frame - int(slices.frames[first]), _LEAST_GROWTH * frame - frame, _CALM)
        self._due = int(
            min(frame * (_SOON_GROWTH if soon else lead * _GROWTH), frame + calm_frames)
        )
        self._level_from = int(course.levels.tally.frames[course.levels.edges[-2]])
        counts = slices.histogram(course.recorded.counts.size, first)
        filled = np.flatnonzero(counts > max(counts.max() / _GROUPS / _BINS_A_GROUP, _LEAST_COUNTS))
        so_far = counts[filled].cumsum()
        self._group_of = np.zeros(counts.size, np.uint8)
        self._group_of[filled] = 1 + (_GROUPS - 1) * so_far / max(so_far.max(initial=0), 1)
        self._before = np.bincount(self._group_of[filled], counts[filled], _GROUPS + 1)
        self._before[0] = counts.sum() - self._before.sum()
        self._since = np.zeros(_GROUPS + 1)

    def _crosses_a_limit(self, tally: Tally) -> bool:
        first = tally.frames.searchsorted(self._looked_at, "right") - 1
        past = []
        for name in (one for one in self._limits if one in tally.names):
            (least, most), series = self._limits[name], tally.series(name)
            past.append(bool(((series.low[first:] < least) | (series.high[first:] > most)).any()))
        earlier, self._past_limits = self._past_limits, past
        return any(past) and past != earlier

    def _rate_gain(self, tally: Tally) -> float:
        first = max(int(tally.frames.searchsorted(self._level_from)), len(tally) - _RECENT_TICKS)
        so_far = np.column_stack([tally.clock, tally.counts])[first:]
        return best_cut(so_far, poisson_score)[1] if len(so_far) > 2 else 0.0

    def _shares_gain(self) -> float:
        parts = self._before, self._since, self._before + self._since
        before, since, both = (x_log(one, one.sum()).sum() for one in parts)
        return float(before + since - both)
