"""An exposure's counts in consecutive stretches of time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tofcore.spectrum import Frame
from tofcore.timeline.tally import SHOTS, Tally


@dataclass(frozen=True, eq=False)
class Slices:
    """Slice k holds the entries from `starts[k]` up to `starts[k + 1]`: rising bins, and counts.

    It has the frames after `frames[k]`, up to `frames[k + 1]`. Each edge is one of the tally's.
    """

    tally: Tally
    frames: np.ndarray
    starts: np.ndarray
    bins: np.ndarray
    counts: np.ndarray

    def __len__(self) -> int:
        return self.frames.size - 1

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Slices)
            and self.tally.names == other.tally.names
            and np.array_equal(self.tally.table, other.tally.table, equal_nan=True)
            and all(
                np.array_equal(getattr(self, name), getattr(other, name))
                for name in ("frames", "starts", "bins", "counts")
            )
        )

    @cached_property
    def totals(self) -> Tally:
        """The tally, with one tick for each slice."""
        return self.tally.at(self.tally.frames.searchsorted(self.frames))

    @cached_property
    def owners(self) -> np.ndarray:
        """The slice of each entry."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    def histogram(self, bins: int, first: int = 0, stop: int | None = None) -> np.ndarray:
        """Return the sum of the slices from `first` up to `stop`."""
        own = slice(self.starts[first], self.starts[len(self) if stop is None else stop])
        histogram = np.zeros(bins, np.int64)
        np.add.at(histogram, self.bins[own], self.counts[own])
        return histogram

    def between(self, first_bin: int, stop_bin: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the entries in a range of bins, and the slice of each."""
        own = np.flatnonzero((self.bins >= first_bin) & (self.bins < stop_bin))
        return own, self.starts.searchsorted(own, "right") - 1

    def as_frames(self) -> Iterator[Frame]:
        """Yield each slice as one frame."""
        shots = np.diff(self.totals.clock).astype(np.int64).tolist()
        for index, own in enumerate(map(slice, self.starts[:-1], self.starts[1:])):
            known = shots[index] if self.tally.knows_shots else None
            yield Frame(known, self.bins[own], self.counts[own])

    def merged(self, edges: np.ndarray) -> "Slices":
        """Return the slices with only these edges, which rise from the first to the last."""
        owners = np.repeat(np.arange(edges.size - 1), np.diff(self.starts[edges]))
        return self.refilled(owners, self.bins, self.counts, self.frames[edges])

    def refilled(
        self, owners: np.ndarray, bins: np.ndarray, counts: np.ndarray, frames: np.ndarray
    ) -> "Slices":
        """Return slices with other edges and entries, which may repeat and come in any order."""
        keys, sums = sum_by_key(owners << 32 | bins, counts)
        starts = keys.searchsorted(np.arange(frames.size) << 32)
        return Slices(self.tally, frames, starts, keys & 0xFFFFFFFF, sums)

    def only(self, is_kept: np.ndarray) -> "Slices":
        """Return the slices with only the bins that are marked, in a row with one mark a bin."""
        kept = np.flatnonzero(is_kept[self.bins])
        starts = kept.searchsorted(self.starts)
        return Slices(self.tally, self.frames, starts, self.bins[kept], self.counts[kept])

    def later_by(self, shots: int) -> "Slices":
        """Return the slices of a stretch that has so many shots before it."""
        table = self.tally.table.copy()
        table[:, SHOTS] += shots
        return replace(self, tally=replace(self.tally, table=table))


def sum_by_key(keys: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each key once and in order, with the sum of its counts; all are from 0 up.

    >>> sum_by_key(np.array([7, 2, 7]), np.array([1, 1, 2]))
    (array([2, 7]), array([1, 3]))
    """
    if not keys.size:
        return keys.astype(np.int64), counts.astype(np.int64)
    bits = int(counts.max()).bit_length()
    if (all_bits := int(keys.max()).bit_length() + bits) < 64:
        # Sorting values is far quicker than sorting indices, and narrow ones are quicker still.
        kind = np.uint32 if all_bits <= 32 else np.int64
        both: np.ndarray = keys.astype(kind)
        both <<= bits
        both |= counts.astype(kind, copy=False)
        both.sort()
        keys, counts = both >> bits, both & ((1 << bits) - 1)
    else:
        order = keys.argsort()
        keys, counts = keys[order], counts[order]
    is_last = np.empty(keys.size, bool)
    np.not_equal(keys[1:], keys[:-1], out=is_last[:-1])
    is_last[-1] = True
    sums = counts.cumsum(dtype=np.int64)[lasts := is_last.nonzero()[0]]
    sums[1:] -= sums[:-1].copy()
    return keys[lasts].astype(np.int64), sums
