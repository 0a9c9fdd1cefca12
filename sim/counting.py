"""Running the shot kernel over an exposure: as one histogram, on threads, or frame by frame."""

import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sim.arrivals import ArrivalTable
from sim.flaws import Flaws, record_flawed
from sim.shot_kernel import (
    GAPS_AT_ONCE,
    MAX_BLOCK_SHOTS,
    ONE_SHOT,
    PHASE_BITS,
    Detector,
    count_shots,
    draw_positions,
    find_bins,
    find_live,
    find_times,
)
from tofcore.spectrum import Frame
from tofcore.timeline.ion_list import IonList

_BLOCK_IONS = 2048
"""A block's ions stay in the fastest cache. Changing this changes what a seed gives."""
_IONS_WORTH_A_THREAD = 100_000
_IONS_BETWEEN_INTERRUPTS = 50_000_000
"""Ctrl-C is heard only between calls of the kernel."""
_PIECES_A_THREAD = 32
"""Threads take pieces as they come free, so that one that starts late holds up no other."""
_MAX_HISTOGRAM_BYTES = 2**26
"""For all threads together, as each has its own."""


class _Counts(NamedTuple):
    """The ions of one block that were recorded."""

    block: int
    shot: np.ndarray
    bins: np.ndarray

    def between(self, first: int, last: int) -> IonList:
        return IonList(self.shot, self.bins).between(first, last)


@dataclass(frozen=True, slots=True)
class ShotSeries:
    """An endless series of shots, of which any range can be counted in any order."""

    key: int
    table: ArrivalTable
    detector: Detector
    yield_variation: float = 0.0
    flaws: Flaws | None = None
    single_ions: bool = False
    """Whether frames list their ions."""

    @property
    def bins(self) -> int:
        """The length of a histogram."""
        return len(self.table.bin_phase) - 1

    @property
    def block_shots(self) -> int:
        """How many shots share one stream of random numbers."""
        return int(min(max(_BLOCK_IONS / max(self.table.ions_per_shot, 1e-9), 1), MAX_BLOCK_SHOTS))

    def histogram(self, first: int, last: int, threads: int = 1) -> np.ndarray:
        """Return the counts of the shots from `first` up to `last`."""
        ions = (last - first) * self.table.ions_per_shot
        room = _MAX_HISTOGRAM_BYTES // (8 * self.bins)
        threads = max(1, min(threads, room, int(ions / _IONS_WORTH_A_THREAD)))
        own, *others = (np.zeros(self.bins, np.int64) for _ in range(threads))
        pieces = max(int(ions / _IONS_BETWEEN_INTERRUPTS) + 1, _PIECES_A_THREAD * (threads - 1))
        waiting = deque(_split(first, last, max(1, min(pieces, last - first))))

        def work(histogram: np.ndarray) -> None:
            for shots in _taken_from(waiting):
                self._add_shots(shots, histogram)

        with ThreadPoolExecutor(threads) as pool:
            running = pool.map(work, others)
            try:
                work(own)
            finally:
                waiting.clear()
            list(running)
        for other in others:
            own += other
        return own

    def frames(self, begin: int, end: int, frame_shots: int, threads: int = 1) -> Iterator[Frame]:
        """Yield what a range of shots has of each frame, at a cost that follows its ions."""
        firsts = range(begin - begin % frame_shots, end, frame_shots)
        edges = ((max(at, begin), min(at + frame_shots, end)) for at in firsts)
        if frame_shots * self.table.ions_per_shot > self.bins and not self.single_ions:
            for first, last in edges:
                histogram = self.histogram(first, last, threads)
                bins = np.flatnonzero(histogram)
                yield Frame(last - first, bins, histogram[bins])
        else:
            counts = self._record_block(begin // self.block_shots)
            for first, last in edges:
                hits = []
                for block in self._blocks(first, last):
                    counts = counts if block == counts.block else self._record_block(block)
                    hits.append(counts.between(first, last))
                shot, bins = (
                    np.concatenate(one, dtype=np.int64) for one in zip(*hits, strict=True)
                )
                frame = Frame.of_ions(last - first, IonList(shot, bins))
                yield frame if self.single_ions else Frame(*frame)

    def arrivals(self, block: int) -> np.ndarray:
        """Return the positions of all ions of a block, in order."""
        if self.table.ions_per_shot == 0:
            return np.empty(0, np.int64)
        if self.yield_variation:
            return self._varying_arrivals(block)
        positions = self._room_for_block()
        ions = draw_positions(
            self.key, block, self.table.ions_per_shot, self.block_shots, positions
        )
        return positions[:ions]

    def _varying_arrivals(self, block: int) -> np.ndarray:
        """Scale each shot's yield by a gamma variate of mean 1."""
        random = np.random.default_rng([self.key, block])
        variance = self.yield_variation**2
        yields = random.gamma(1 / variance, variance * self.table.ions_per_shot, self.block_shots)
        shot = np.repeat(np.arange(self.block_shots), random.poisson(yields))
        return np.sort((shot << PHASE_BITS) + random.integers(ONE_SHOT, size=len(shot)))

    def _add_shots(self, shots: tuple[int, int], histogram: np.ndarray) -> None:
        if self.yield_variation or self.flaws:
            for block in self._blocks(*shots):
                np.add.at(histogram, self._record_block(block).between(*shots).bins, 1)
        elif self.table.ions_per_shot > 0:
            room = self._room_for_block()
            count_shots(
                self.key, shots, self.block_shots, self.table, self.detector, room, histogram
            )

    def _room_for_block(self) -> np.ndarray:
        """Leave 12 standard deviations to spare: too few less than once in 10³⁰ blocks."""
        mean = self.block_shots * self.table.ions_per_shot
        return np.empty(int(mean + 12 * math.sqrt(mean)) + 2 * GAPS_AT_ONCE, np.int64)

    def _blocks(self, first: int, last: int) -> range:
        return range(first // self.block_shots, (last - 1) // self.block_shots + 1)

    def _record_block(self, block: int) -> _Counts:
        positions = self.arrivals(block)
        bins = find_bins(positions, self.table)
        shot = (positions >> PHASE_BITS) + block * self.block_shots
        if self.flaws:
            time, seed = find_times(positions, bins, self.table), [self.key, block, 1]
            shot, time = record_flawed(shot, time, self.detector, self.flaws, seed)
            bins, kept = time.astype(np.int64), time < self.bins
        else:
            kept = find_live(positions, bins, self.table, self.detector)
        return _Counts(block, shot[kept], bins[kept])


def _taken_from(waiting: deque[tuple[int, int]]) -> Iterator[tuple[int, int]]:
    with suppress(IndexError):
        while True:
            yield waiting.popleft()


def _split(first: int, last: int, parts: int) -> list[tuple[int, int]]:
    return list(pairwise(first + (last - first) * part // parts for part in range(parts + 1)))
