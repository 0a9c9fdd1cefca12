"""The gaps between a shot's counts, and those that a detector with no memory would show.

The counts of neighbouring shots are laid into each shot as probes: they say when ions came, even
where lines drift or fade. A probe's gap is its time since that shot's last count.
"""

import math
from dataclasses import dataclass

import numpy as np

from processors.dead_time.by_shot import ShotYields
from processors.index_runs import places
from tofcore.timeline.ion_list import STEPS_A_BIN, IonList

_MOST_PROBES, _PROBES_A_COUNT = 1_500_000, 150
_CELLS = 150
_PROBES_AT_ONCE = 2**15
_NEAR_SHARE = 0.05
"""Probes come from no further than this share of the run."""


@dataclass(frozen=True, slots=True, eq=False)
class Probes:
    """Counts of other shots, each behind the count `after`. Both are indices of ions."""

    after: np.ndarray
    ion: np.ndarray
    gap: np.ndarray
    """In whole ticks."""
    true_gap: np.ndarray
    """With a likely place within its tick for either end."""
    weight: np.ndarray
    """How many counts the probe stands for, had the detector been live."""


class Gaps:
    """The gaps of ions that are in order, in ticks: steps of the clock, which may part a bin."""

    def __init__(self, ions: IonList, shots: int) -> None:
        self.ions, self.shots = ions, shots
        fine = ions.bins * STEPS_A_BIN + (0 if ions.steps is None else ions.steps)
        step = math.gcd(int(np.gcd.reduce(fine - fine[0])), STEPS_A_BIN)
        self.ticks, self.tick_bins = fine // step, step / STEPS_A_BIN
        is_last = np.diff(ions.shot_index, append=-1) != 0
        self.to_next = np.where(is_last, -1, np.diff(self.ticks, append=0))
        """Each count's gap to the next of its shot, or −1."""
        self._shot = np.append(0, np.cumsum(is_last[:-1])).astype(np.int32)
        self._chances = np.random.default_rng(0).random((2, ions.size))
        self._host, self._ion, self._share = self._neighbours(np.flatnonzero(is_last))

    def probes(self, yields: ShotYields) -> Probes:
        """Return the probes that land behind a count, weighted as the `yields` have it."""
        after, ion, true_gap = self._landed(yields)
        weight = self.odds(yields, after, ion)
        for part in _parts(ion.size):
            weight[part] *= yields.real[ion[part]] * self._share[self._shot[after[part]]]
        return Probes(after, ion, self.ticks[ion] - self.ticks[after], true_gap, weight)

    def odds(self, yields: ShotYields, after: np.ndarray, ion: np.ndarray) -> np.ndarray:
        """Return how much likelier than in any shot a count is at that time, behind `after`."""
        foreseen, odds = yields.foresight(), np.empty(ion.size)
        for part in _parts(ion.size):
            counts, probes = after[part], ion[part]
            gap_bins = (self.ticks[probes] - self.ticks[counts]) * self.tick_bins
            odds[part] = foreseen(counts, probes, gap_bins) / yields.live[yields.place[probes]]
        return odds

    def _landed(self, yields: ShotYields) -> list[np.ndarray]:
        """Return the `after`, `ion` and `true_gap` of the probes that land behind a count."""
        densities = yields.counts, yields.counts / yields.live
        first = self.ticks.min()
        recorded, arrived = (
            self.ticks + self._within_tick(yields, density, chances) - first
            for density, chances in zip(densities, self._chances, strict=True)
        )
        # On one axis for all shots; sorting it puts the counts of one tick in order.
        span = float(self.ticks.max() - first + 2)
        axis, found = np.sort(self._shot * span + recorded), []
        for part in _parts(self._ion.size):
            host, ion = self._host[part], self._ion[part]
            times = host * span + arrived[ion]
            after = axis.searchsorted(times) - 1
            (kept,) = np.nonzero((after >= 0) & (self._shot[after] == host))
            after = after[kept].astype(np.int32)
            found.append((after, ion[kept], times[kept] - axis[after]))
        return [np.concatenate(one) for one in zip(*found, strict=True)]

    def histogram(self, probes: Probes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the edges in bins of ever wider cells, and the gaps seen and expected in them."""
        edges = np.unique(np.rint(np.geomspace(1, probes.gap.max(initial=1) + 2, _CELLS))) - 0.5
        seen = np.histogram(self.to_next, edges)[0]
        expected = np.bincount(edges.searchsorted(probes.gap), probes.weight, edges.size + 1)
        return edges * self.tick_bins, seen, expected[1:-1]

    def _neighbours(self, lasts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each probe's shot among those with counts, its ion, and each shot's weight.

        A shot gets probes in proportion to its counts.
        """
        shot_index, size = self.ions.shot_index, self.ions.size
        shot, counts = shot_index[lasts], np.diff(lasts, prepend=-1)
        wanted = counts * min(_MOST_PROBES / size, _PROBES_A_COUNT)
        # The rate of the counts around, since it may be far from the run's mean.
        ends = (np.clip(lasts + side * (wanted + counts), 0, size - 1) for side in (-1, 1))
        early, late = (end.astype(np.int64) for end in ends)
        rate = (late - early + 1) / (shot_index[late] - shot_index[early] + 1)
        reach = np.clip(wanted / rate / 2, 1, max(_NEAR_SHARE * self.shots, 1)).astype(np.int64)
        low, high = np.maximum(shot - reach, 0), np.minimum(shot + reach + 1, self.shots)
        begins = np.column_stack([shot_index.searchsorted(low), lasts + 1]).ravel()
        stops = np.column_stack([lasts + 1 - counts, shot_index.searchsorted(high)]).ravel()
        host = np.repeat(np.arange(begins.size, dtype=np.int32) // 2, stops - begins)
        ion = places(begins, stops - begins).astype(np.int32)
        return host, ion, 1 / np.maximum(high - low - 1, 1)

    def _within_tick(
        self, yields: ShotYields, density: np.ndarray, chances: np.ndarray
    ) -> np.ndarray:
        """Draw a place from 0 to 1: on a narrow line's flanks, ions lie towards its top."""
        if self.tick_bins < 1:
            return chances
        is_beside = np.diff(yields.bins) == 1
        earlier = np.append(0, density[:-1] * is_beside)
        later = np.append(density[1:] * is_beside, 0)
        slope = np.log((later + 0.5) / (earlier + 0.5)) / 2
        slope = np.where(np.abs(slope) < 1e-3, 1e-3, slope)[yields.place]
        place: np.ndarray = np.log1p(chances * np.expm1(slope)) / slope
        return place


def _parts(size: int) -> list[slice]:
    """Return parts, at least one, whose working arrays stay in the cache."""
    return [slice(at, at + _PROBES_AT_ONCE) for at in range(0, max(size, 1), _PROBES_AT_ONCE)]
