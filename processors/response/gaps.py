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
        self._chances = np.random.default_rng(0).random((2, ions.size))
        self._host, self._ion, self._share = self._neighbours(np.flatnonzero(is_last))

    def probes(self, yields: ShotYields) -> Probes:
        """Return the probes that land behind a count, weighted as the `yields` have it."""
        densities = yields.counts, yields.counts / yields.live
        recorded, arrived = (
            self.ticks + self._within_tick(yields, density, chances)
            for density, chances in zip(densities, self._chances, strict=True)
        )
        # On one axis for all shots; sorting it puts the counts of one tick in order.
        shot = np.append(0, np.cumsum(self.to_next[:-1] < 0))
        span = float(self.ticks.max() - (first := self.ticks.min()) + 2)
        axis = np.sort(shot * span + (recorded - first))
        times = self._host * span + (arrived - first)[self._ion]
        after = axis.searchsorted(times) - 1
        (kept,) = np.nonzero((after >= 0) & (shot[after] == self._host))
        after, ion = after[kept], self._ion[kept]
        weight = yields.real[ion] * self._share[self._host[kept]] * self.odds(yields, after, ion)
        gaps = self.ticks[ion] - self.ticks[after], times[kept] - axis[after]
        return Probes(after, ion, *gaps, weight)

    def odds(self, yields: ShotYields, after: np.ndarray, ion: np.ndarray) -> np.ndarray:
        """Return how much likelier than in any shot a count is at that time, behind `after`."""
        gap_bins = (self.ticks[ion] - self.ticks[after]) * self.tick_bins
        odds: np.ndarray = yields.foreseen(after, ion, gap_bins) / yields.live[yields.place[ion]]
        return odds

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
        host = np.repeat(np.arange(begins.size) // 2, stops - begins)
        return host, places(begins, stops - begins), 1 / np.maximum(high - low - 1, 1)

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
