"""Dead time where each shot has a yield of its own.

Shot s gets ions at the rate g·λ(t), so λ(t) = counts(t) / Σ g·live(t), where live is 0 in the
shot's own dead time. A shot has too few counts to give its g alone. So g is gamma-distributed about
the level of the shots around it, and its mean given the shot's counts alternates with λ (an EM
algorithm). With no variance this is `bin_by_bin`.
"""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from processors.dead_time.paralysis import LiveTable, truly_live, truly_live_soon
from tofcore.timeline.ion_list import IonList

_LEVEL_COUNTS = 1000
"""The counts that share one level, which follows a yield that changes slowly."""
_SETTLED, _MOST_ROUNDS = 1e-4, 100
_LEAST_LIVE_SHOTS, _LEAST_LIVE_SHARE, _MOST_LOAD = 0.5, 0.005, 0.8
_SOFT_EDGE = np.array([-3, -1, 1, 3]) / 8
"""Dead times, in widths from its middle, that stand for a gradual recovery."""


class ShotCounts(NamedTuple):
    """Of each shot with counts: which it is, its counts, those expected, and its level.

    Then of each level: the counts of a shot that stays live, its shots, and the empty ones.
    """

    shot: np.ndarray
    fired: np.ndarray
    expected: np.ndarray
    level: np.ndarray
    usual: np.ndarray
    shots: np.ndarray
    empty: np.ndarray


class ShotYields:
    """The yields and the spectrum of some ions, which must be in order and not none.

    `real` is each count's chance to be an ion, and no echo. Only bins with counts are held.
    """

    def __init__(
        self,
        ions: IonList,
        shots: int,
        dead_time_bins: float,
        recovery_bins: float = 0.0,
        real: np.ndarray | None = None,
        paralysable: bool = False,
    ) -> None:
        self.shots, self.dead_time_bins, self.variance = shots, dead_time_bins, 0.0
        self.paralysable = paralysable
        counts = np.bincount(ions.bins)
        self.bins = np.flatnonzero(counts)
        self.counts, self.place = counts[self.bins], (np.cumsum(counts > 0) - 1)[ions.bins]
        self.real = np.ones(ions.size) if real is None else real
        self._real_counts = np.bincount(self.place, self.real)

        is_first = np.diff(ions.shot_index, prepend=-1) > 0
        self._firsts, self._owner = np.flatnonzero(is_first), is_first.cumsum() - 1
        self._shot, self._fired = ions.shot_index[is_first], np.bincount(self._owner, self.real)
        levels = min(max(ions.size // _LEVEL_COUNTS, 1), math.ceil(shots / 100))
        edges = np.linspace(0, shots, levels + 1).astype(np.int64)
        self._level_of = edges.searchsorted(self._shot, "right") - 1
        self._level_shots = np.diff(edges)
        self._empty = self._level_shots - np.bincount(self._level_of, minlength=levels)

        next_bins = np.where(np.append(is_first[1:], True), np.inf, np.roll(ions.bins, -1))
        spread = recovery_bins * _SOFT_EDGE if recovery_bins else np.zeros(1)
        self._ends = [self._end(ions.bins, next_bins, dead_time_bins + one) for one in spread]
        self._levels, self._yields = np.ones(levels), np.ones(self._shot.size)
        self.live = np.ones(self.bins.size)
        """The share of the ions in each bin that found the detector live."""

    @property
    def rates(self) -> np.ndarray:
        """The ions in each bin, in a shot of the mean yield."""
        rates: np.ndarray = self._real_counts / (self.live * self.shots)
        return rates

    @property
    def is_saturated(self) -> np.ndarray:
        """Whether each bin's counts have stopped telling how many ions came."""
        saturated: np.ndarray = self.live < _LEAST_LIVE_SHARE
        if self.paralysable:
            saturated |= LiveTable(self._yields, self._lasting_load()).felt_loads() > _MOST_LOAD
        return saturated

    def solve(self, variance: float) -> "ShotYields":
        """Settle the yields and `live` for a variance, starting from the last."""
        self.variance = variance
        for _ in range(_MOST_ROUNDS):
            before = np.append(self.live, self._levels)
            self._estimate_yields()
            self.live = self._live(self._own_dead())
            if np.allclose(np.append(self.live, self._levels), before, _SETTLED, 0):
                break
        return self

    @property
    def shot_counts(self) -> ShotCounts:
        """The shots as they were last solved."""
        own = self._shot, self._fired, self._expected(), self._level_of
        return ShotCounts(*own, self._empty_expected(), self._level_shots, self._empty)

    @property
    def further_counts(self) -> float:
        """The counts that are not their shot's first."""
        return float(np.maximum(np.add.reduceat(self.real, self._firsts) - 1, 0).sum())

    def only(self, is_kept: np.ndarray) -> "ShotYields":
        """Return a copy in which the counts of other bins only cause dead time."""
        rest = copy.copy(self)
        rest.real = self.real * is_kept[self.place]
        rest._real_counts = self._real_counts * is_kept
        return rest

    def foresight(self) -> Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]:
        """Return what gives a shot's rate over that of its level, as its counts so far foretell it.

        That is `gap_bins` after each of `counts`, at the time of a count of any shot in `probes`.
        Millions of those are best given a part at a time.
        """
        own, rates = self._own_dead(), self.rates
        dead = self._dead_ions(own)
        so_far = rates.cumsum()[self.place] - rates[self.place] * own
        heard = np.maximum(so_far + dead - self._within_shots(dead), 0)
        gain = 1 + self.variance * self._within_shots(self.real)
        coming, gone, lasting = self.load(-1), self.load(1), self._lasting_load()

        def foreseen(counts: np.ndarray, probes: np.ndarray, gap_bins: np.ndarray) -> np.ndarray:
            ahead = coming[self.place[counts]]  # `dead` would betray the next count
            since = np.maximum(so_far[probes] - so_far[counts] - ahead, 0)
            level = self._levels[self._level_of[self._owner[counts]]]
            ratio: np.ndarray = gain[counts] / (1 + self.variance * level * (heard[counts] + since))
            if not self.paralysable:
                return ratio
            own_yield, at = ratio * level, self.place[probes]
            soon = truly_live_soon(*(own_yield * one for one in (ahead, gone[at], since)))
            later = truly_live(own_yield * lasting[at])
            return ratio * np.where(gap_bins < 2 * self.dead_time_bins, soon, later)

        return foreseen

    def load(self, dead_times: int) -> np.ndarray:
        """Return the ions of a mean shot in so many dead times before the middle of each bin.

        With a negative number, they are those after it.
        """
        rates, reach = self.rates, dead_times * self.dead_time_bins
        if abs(reach) < 0.5:
            return rates * abs(reach)
        so_far = rates.cumsum()
        edges = np.column_stack([self.bins - 0.5, self.bins + 0.5]).ravel()
        earlier = np.interp(
            self.bins - reach, edges, np.column_stack([so_far - rates, so_far]).ravel()
        )
        load: np.ndarray = np.abs(so_far - rates / 2 - earlier)
        return load

    def _lasting_load(self) -> np.ndarray:
        """Return the load as far as it has lasted, which that of a narrow line has not."""
        last = self.load(1)
        lasting: np.ndarray = np.sqrt(last * np.maximum(self.load(2) - last, 0))
        return lasting

    def _end(
        self, bins: np.ndarray, next_bins: np.ndarray, dead_time_bins: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the first held bin that each count leaves partly live, and its dead share."""
        end = np.clip(
            np.minimum(bins + dead_time_bins, next_bins) + 0.5, bins + 1, self.bins[-1] + 1
        )
        place = self.bins.searchsorted(whole := end.astype(np.int64))
        return place, (end - whole) * (self.bins.take(place, mode="clip") == whole)

    def _own_dead(self) -> np.ndarray:
        """Return the share of its own bin that each count leaves dead."""
        if self.dead_time_bins < 0.5:  # a bin can fire many times
            return np.full(self.place.size, self.dead_time_bins)
        doubt = 1 + self.variance / (1 + self.variance * self._fired)  # mean g² over mean² g
        ions = np.clip(self.rates[self.place] * (self._yields * doubt)[self._owner], 1e-3, 30)
        dead: np.ndarray = 1 - 1 / ions + 1 / np.expm1(ions)
        return dead

    def _own_bin(self) -> tuple[np.ndarray, np.ndarray]:
        """Return what each count tells of its shot's yield: as how many, and with what share dead.

        A bin that fires once does so with the chance 1 − e^(−gλ). Near the shot's g, that is
        taken as gᵃ·e^(−bg), which keeps g gamma-distributed.
        """
        if self.dead_time_bins < 0.5:
            return self.real, self._own_dead()
        ions = np.clip(self.rates[self.place] * self._yields[self._owner], 1e-3, 30)
        odds = 1 / np.expm1(ions)
        worth = ions**2 * odds * (1 + odds)
        return self.real * worth, 1 - worth / ions + odds

    def _dead_ions(self, own: np.ndarray) -> np.ndarray:
        """Return the ions that a mean shot sends into each count's dead time."""
        rates = np.append(self.rates, 0)
        before = rates.cumsum() - rates
        ends = sum(before[place] + share * rates[place] for place, share in self._ends)
        dead: np.ndarray = ends / len(self._ends) - before[self.place + 1] + own * rates[self.place]
        return dead

    def _estimate_yields(self) -> None:
        worth, own = self._own_bin()
        self._fired = np.add.reduceat(worth, self._firsts)
        whole, variance, size = self.rates.sum(), self.variance, self._levels.size
        sent, dead = np.array(whole), self._dead_ions(own)
        if self.paralysable:
            loads = self._lasting_load()
            sent = LiveTable(self._yields, loads).heard_in_shots(self.rates)
            dead *= truly_live(self._yields[self._owner] * loads[self.place])
        self._heard = np.maximum(sent - np.add.reduceat(dead, self._firsts), 0)
        self._whole = whole
        weight = 1 / (1 + variance * self._expected())
        heard = np.bincount(self._level_of, weight * self._heard, size)
        heard += self._empty * whole / (1 + variance * self._empty_expected())
        levels = np.bincount(self._level_of, weight * self._fired, size) / np.maximum(heard, 1e-12)
        self._levels = levels
        yields = levels[self._level_of] * (1 + variance * self._fired)
        yields /= 1 + variance * self._expected()
        of_empty = self._empty @ (levels / (1 + variance * self._empty_expected()))
        mean = (yields.sum() + of_empty) / self.shots
        self._levels, self._yields = levels / mean, yields / mean

    def _live(self, own: np.ndarray) -> np.ndarray:
        yields, size = self._yields[self._owner], self.bins.size + 1
        listening = np.array(float(self.shots))
        if self.paralysable:
            loads = self._lasting_load()
            table = LiveTable(self._yields, loads)
            listening = listening - table.lost_in_bins()
            yields = yields * truly_live(yields * loads[self.place])
        part = yields / len(self._ends)
        change = np.bincount(self.place + 1, yields, size)
        dead = np.bincount(self.place, yields * own, size)
        for place, share in self._ends:
            change -= np.bincount(place, part, size)
            dead += np.bincount(place, part * share, size)
        live: np.ndarray = listening - (dead + change.cumsum())[:-1]
        live = np.maximum(live, _LEAST_LIVE_SHOTS) / self.shots
        if self.paralysable:  # past its peak no rate fits, and the rounds would run away
            is_past = table.felt_loads() > 1
            live[is_past] = np.maximum(live, self.live)[is_past]
        return live

    def _expected(self) -> np.ndarray:
        """Return the counts that each shot's live time would hold at its level."""
        expected: np.ndarray = self._levels[self._level_of] * self._heard
        return expected

    def _empty_expected(self) -> np.ndarray:
        expected: np.ndarray = self._levels * self._whole
        return expected

    def _within_shots(self, values: np.ndarray) -> np.ndarray:
        """Return the running sum of each shot's values."""
        so_far = values.cumsum()
        within: np.ndarray = so_far - (so_far - values)[self._firsts][self._owner]
        return within
