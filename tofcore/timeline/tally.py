"""An exposure's shots, counts and housekeeping values, frame by frame as far as there is room."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

MOST_TICKS = 2048
MOST_NAMES = 32
FRAME, SHOTS, COUNTS, TOTALS = range(4)
_SUM, _READ, _LOW, _HIGH, _A_NAME = range(5)
_RECENT = 16
"""Towards the present, ticks are finer: each width holds for this many times its own frames."""

Reading = tuple[int, int | None, int, Mapping[str, float]]
"""A frame's number, shots, counts and housekeeping values."""


class Series(NamedTuple):
    """A housekeeping value in each of some stretches; NaN where no frame had it."""

    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray


@dataclass(frozen=True, eq=False)
class Tally:
    """Row 0 is the start, and each further row the end of a tick: a frame, or a run of frames.

    The columns hold sums so far, so that ticks merge by dropping rows: of frames, shots (NaN once
    they are unknown) and counts. Each name adds four: the sum and the number of its readings so
    far, and its lowest and highest within the tick.
    """

    table: np.ndarray = field(default_factory=lambda: np.zeros((1, TOTALS)))
    names: tuple[str, ...] = ()
    scan_times_s: np.ndarray | None = None
    """Where the frames are a trace's scans: the time after each number of them, or NaN."""

    @classmethod
    def of_ticks(cls, shots: np.ndarray, counts: np.ndarray) -> "Tally":
        """Return the tally of so many shots and counts in each tick."""
        ticks = np.column_stack([np.ones(shots.size), shots, counts])
        return cls(np.vstack([np.zeros(TOTALS), ticks.cumsum(axis=0)]))

    @classmethod
    def of_scans(
        cls, counts: np.ndarray, readings: Mapping[str, np.ndarray], times_s: np.ndarray | None
    ) -> "Tally":
        """Return the tally of a trace, with a tick for each scan."""
        columns = [cls.of_ticks(np.full(counts.size, np.nan), np.maximum(counts, 0)).table]
        for values in list(readings.values())[:MOST_NAMES]:
            own = np.column_stack([values.cumsum(), np.arange(counts.size) + 1, values, values])
            columns.append(np.vstack([[0, 0, np.nan, np.nan], own]))
        times_s = np.full(counts.size + 1, np.nan) if times_s is None else times_s
        return cls(np.hstack(columns), tuple(readings)[:MOST_NAMES], times_s)

    @property
    def times_s(self) -> np.ndarray | None:
        """The time at each edge, where a trace states it."""
        times_s = self.scan_times_s
        return None if times_s is None or np.isnan(times_s[0]) else times_s[self.frames]

    def __len__(self) -> int:
        return len(self.table) - 1

    @property
    def frames(self) -> np.ndarray:
        """The frames up to each edge."""
        return self.table[:, FRAME].astype(np.int64)

    @property
    def counts(self) -> np.ndarray:
        """The counts up to each edge."""
        return self.table[:, COUNTS]

    @property
    def knows_shots(self) -> bool:
        """Whether every frame said how many shots it had."""
        return bool(self.table[-1, SHOTS] > self.table[0, SHOTS])

    @property
    def clock(self) -> np.ndarray:
        """The shots up to each edge, or the frames if those are unknown."""
        return self.table[:, SHOTS if self.knows_shots else FRAME]

    @property
    def unit(self) -> str:
        """What the clock counts."""
        return "shot" if self.knows_shots else "frame" if self.scan_times_s is None else "scan"

    def series(self, name: str) -> Series:
        """Return one housekeeping value, tick by tick."""
        own = self.table[:, TOTALS + _A_NAME * self.names.index(name) :]
        read = np.diff(own[:, _READ])
        low, high = own[1:, _LOW], own[1:, _HIGH]
        mean = np.diff(own[:, _SUM]) / np.where(read > 0, read, np.nan)
        return Series(np.clip(mean, low, high), low, high)

    def at(self, rows: np.ndarray) -> "Tally":
        """Return the tally with only these edges, which rise from the first to the last."""
        table = self.table[rows]
        if self.names and len(rows) > 1:
            for column, extreme in ((_LOW, np.fmin), (_HIGH, np.fmax)):
                own = slice(TOTALS + column, None, _A_NAME)
                table[1:, own] = extreme.reduceat(self.table[1:, own], rows[:-1])
        return Tally(table, self.names, self.scan_times_s)

    def with_frames(self, readings: Sequence[Reading]) -> "Tally":
        """Return the tally after more frames. It is the same however they are handed in."""
        given = dict.fromkeys(name for *_, values in readings for name in values)
        names = tuple(dict.fromkeys([*self.names, *given]))[:MOST_NAMES]
        unread = np.tile([0, 0, np.nan, np.nan], (len(self.table), len(names) - len(self.names)))
        old = np.hstack([self.table, unread])
        new = np.empty((len(readings), old.shape[1]))
        new[:, :TOTALS] = np.array([reading[:TOTALS] for reading in readings], float)
        for index, name in enumerate(names):
            value = np.array([values.get(name, np.nan) for *_, values in readings], float)
            columns = np.nan_to_num(value), ~np.isnan(value), value, value
            first = TOTALS + _A_NAME * index
            new[:, first : first + _A_NAME] = np.transpose(columns)
        table = np.vstack([old, new])
        summed = [SHOTS, COUNTS, *range(TOTALS + _SUM, table.shape[1], _A_NAME)]
        summed += range(TOTALS + _READ, table.shape[1], _A_NAME)
        table[len(old) - 1 :, summed] = table[len(old) - 1 :, summed].cumsum(axis=0)
        return Tally(table, names)._thinned()

    def _thinned(self) -> "Tally":
        frames = self.frames
        if (width := least_width(int(frames[-1]), MOST_TICKS)) == 1:
            return self
        is_recent = frames[-1] - frames < _RECENT * (frames & -frames)
        return self.at(np.flatnonzero((frames % width == 0) | is_recent))


def least_width(frames: int, most: int) -> int:
    """Return the least power of two that cuts so many frames into `most` runs or fewer.

    >>> least_width(256, 256), least_width(257, 256)
    (1, 2)
    """
    return 1 << ((max(frames, 1) - 1) // most).bit_length()
