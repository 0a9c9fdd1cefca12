"""Bringing real shots to another yield, resampling them, and imposing a dead time."""

import math
from typing import NamedTuple

import numpy as np

from quicklook.studies.dead_time.real.original import Original
from sim.flaws import find_recorded
from tofcore.timeline.ion_list import IonList

_MOST_SHOTS, _MOST_IONS = 500_000, 150_000
"""Of one resample."""
_THINNINGS = 4
"""How often each ion is kept, about, so that the luck of thinning adds little to the error."""


class Resample(NamedTuple):
    """The same shots before and after the imposed dead time."""

    arrived: IonList
    recorded: IonList


class Overlay:
    """The file at one yield.

    `depth` consecutive shots make one, which keeps bursts and drifts in it. Each ion is then
    `kept` with the same chance, as if the source were weaker.
    """

    def __init__(self, original: Original, ions_per_shot: float) -> None:
        self.depth, self.kept = depth_and_share(original, ions_per_shot)
        self._dead_time_bins = original.imposed_bins
        self._made = original.shots // self.depth
        shot = original.shot_index // self.depth
        order = np.lexsort((original.time_bins, shot))
        self._shot, self._times = shot[order], original.time_bins[order]
        ions_a_shot = self.kept * self._times.size / self._made
        room = max(min(_MOST_SHOTS, int(_MOST_IONS / ions_a_shot)), _MOST_SHOTS // 100)
        self._drawn = min(self._made, room)
        wanted = math.ceil(_THINNINGS * (1 - self.kept) / self.kept)
        self._repeats = max(min(room // self._drawn, wanted), 1)

    @property
    def shots(self) -> int:
        """The shots of one resample."""
        return self._drawn * self._repeats

    @property
    def drawn_share(self) -> float:
        """How much of the file one resample draws."""
        return self._drawn / self._made

    def resample(self, random: np.random.Generator) -> Resample:
        """Draw overlaid shots with replacement, and keep their order.

        Overlaying comes first, so that no shot meets a copy of itself.
        """
        drawn = np.sort(random.integers(self._made, size=self._drawn))
        firsts = self._shot.searchsorted(drawn)
        sizes = self._shot.searchsorted(drawn, "right") - firsts
        ends, total = sizes.cumsum(), int(sizes.sum())
        offered = total * self._repeats
        picks = random.choice(offered, random.binomial(offered, self.kept), False, shuffle=False)
        repeat, place = np.divmod(np.sort(picks), max(total, 1))
        owner = ends.searchsorted(place, "right")
        times = self._times[place + (firsts + sizes - ends)[owner]]
        shot, bins = repeat * self._drawn + owner, np.rint(times).astype(np.int64)
        each, needed = np.arange(shot.size), np.full(shot.size, self._dead_time_bins)
        live = find_recorded(each, each, shot, times, needed, False)
        return Resample(IonList(shot, bins), IonList(shot[live], bins[live]))


def depth_and_share(original: Original, ions_per_shot: float) -> tuple[int, float]:
    """Return how many shots are overlaid for a yield, and the share of their ions that is kept."""
    depth = math.ceil(ions_per_shot / original.counts_per_shot)
    return depth, min(ions_per_shot / (depth * original.counts_per_shot), 1.0)
