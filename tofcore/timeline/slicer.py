"""Summing frames into slices as they come, with edges that depend on the frames alone.

A slice ends at each frame whose number is a multiple of the width. The width is the least power of
two that keeps slices and entries within their limits. It never falls as frames come, so the
summing can wait until someone looks, and the result does not depend on when that is.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from tofcore.spectrum import NO_VALUES, Frame
from tofcore.timeline.slices import Slices, sum_by_key
from tofcore.timeline.tally import Reading, Tally, least_width

MOST_SLICES = 256
MOST_ENTRIES = 2**22
"""Filled bins, over all slices. Past this, pairs merge while there are more than `_FEW_SLICES`."""
_FEW_SLICES = 32
_MOST_WAITING_ENTRIES, _MOST_WAITING_FRAMES = 2**20, 1024


class Piece(NamedTuple):
    """The counts of the frames up to `frame`, since the piece before; in any integer types."""

    frame: int
    bins: np.ndarray
    counts: np.ndarray


class Slicer:
    """The slices of an exposure that grows."""

    def __init__(self) -> None:
        self.width = 1
        self._pieces: list[Piece] = []
        self._tally = Tally()
        self._readings: list[Reading] = []
        self._waiting_entries = self._waiting_frames = 0

    def add(
        self,
        piece: Piece,
        shots: int | None,
        total_counts: int,
        housekeeping: Mapping[str, float] = NO_VALUES,
    ) -> None:
        """Take the next frame, or the sum of the next several. Its arrays must stay as they are."""
        self._pieces.append(piece)
        self._readings.append((piece.frame, shots, total_counts, housekeeping))
        self._waiting_entries += piece.bins.size
        self._waiting_frames += 1
        if (
            self._waiting_entries > _MOST_WAITING_ENTRIES
            or self._waiting_frames > _MOST_WAITING_FRAMES
        ):
            self.pieces()
            self.tally()

    def tally(self) -> Tally:
        """Return the totals so far."""
        if self._readings:
            self._tally, self._readings = self._tally.with_frames(self._readings), []
        return self._tally

    def pieces(self) -> list[Piece]:
        """Return one piece for each slice so far."""
        if self._waiting_frames:
            self._waiting_entries = self._waiting_frames = 0
            frames = self._pieces[-1].frame
            self._merge(max(self.width, least_width(frames, MOST_SLICES)))
            while self.entries > MOST_ENTRIES and frames > _FEW_SLICES * self.width:
                self._merge(2 * self.width)
        return self._pieces

    @property
    def entries(self) -> int:
        """How many filled bins are held."""
        return sum(piece.bins.size for piece in self._pieces)

    def slices(self) -> Slices:
        """Return the slices so far, which later frames leave as they are."""
        none = np.empty(0, np.int64)
        frames, bins, counts = zip(Piece(0, none, none), *self.pieces(), strict=True)
        starts = np.cumsum([one.size for one in bins])
        entries = (np.concatenate(one, dtype=np.int64, casting="unsafe") for one in (bins, counts))
        return Slices(self.tally(), np.array(frames), starts, *entries)

    def take_over(self, after: int, pieces: Iterable[Piece], width: int, tally: Tally) -> None:
        """Take another slicer's state, of which the pieces up to frame `after` are held already."""
        self._pieces = [*(one for one in self._pieces if one.frame <= after), *pieces]
        self.width, self._tally, self._readings = width, tally, []
        self._waiting_frames += bool(self._pieces)

    def _merge(self, width: int) -> None:
        pieces, merged, first = self._pieces, [], 0
        for stop, piece in enumerate(pieces, 1):
            if piece.frame % width == 0 or stop == len(pieces):
                merged.append(piece if stop == first + 1 else _sum(pieces[first:stop]))
                first = stop
        self.width, self._pieces = width, merged


def slice_frames(frames: Iterable[Frame]) -> Slices:
    """Return the slices of a whole exposure.

    >>> len(slice_frames([Frame(10, np.array([3]), np.array([1]))] * 600))
    150
    """
    slicer = Slicer()
    for number, frame in enumerate(frames, 1):
        piece = Piece(number, frame.bins, frame.counts)
        slicer.add(piece, frame.shots, int(frame.counts.sum()), frame.housekeeping)
    return slicer.slices()


def _sum(pieces: list[Piece]) -> Piece:
    frames, *entries = zip(*pieces, strict=True)
    bins, counts = sum_by_key(*map(np.concatenate, entries))
    narrow = np.min_scalar_type(most) if (most := counts.max(initial=0)) < 2**32 else np.int64
    return Piece(frames[-1], bins.astype(np.uint32), counts.astype(narrow))
