"""An exposure's single ions as a reader gathers them."""

from collections import deque

import numpy as np

from streamer.ions.codec import PackedIons, unpack_ions
from streamer.ions.listing import SOME_UNLISTED
from streamer.sparse import Packed, view_counts
from streamer.wire import Message
from tofcore.timeline.ion_list import IonList

_GROWTH = 1.25


class IonCollector:
    """Frames stay packed until someone looks, and each is unpacked once."""

    def __init__(self) -> None:
        self.gap: str | None = None
        """Why there are no ions, although the source listed some."""
        self._is_begun = False
        self._clear()

    def apply(self, change: Message, total_counts: int) -> None:
        """Take what is new in a change, after which the exposure has so many counts."""
        self._is_begun |= "ions" in change
        if "without_ions" in change:
            self.gap = change["without_ions"]
        elif listed := change.get("ions"):
            self._take_frames(change, listed)
        if "ions" in change and self._size == total_counts:
            self.gap = None
        elif self.gap or (self._is_begun and self._size != total_counts):
            self.gap = self.gap or SOME_UNLISTED
            self._clear()

    @property
    def is_whole(self) -> bool:
        """Whether every count so far is listed."""
        return self._is_begun and self.gap is None

    def ion_list(self) -> IonList:
        """Return the ions so far, read-only. Later frames leave them as they are."""
        if self._waiting:
            self._unpack()
        steps = None if self._steps is None else self._filled(self._steps)
        return IonList(self._filled(self._shot_index), self._filled(self._bins), steps)

    def _clear(self) -> None:
        self._frame = self._size = self._unpacked = 0
        self._waiting: deque[tuple[int, PackedIons, Packed]] = deque()
        self._shot_index = self._bins = np.empty(0, np.int64)
        self._steps: np.ndarray | None = None

    def _take_frames(self, change: Message, listed: list) -> None:
        """After a reconnection, the hub sends again the frames that are held."""
        new = min(max(change["frame"] - self._frame, 0), len(listed))
        first_shot = change["shots"] - sum(one[0] for one in listed[len(listed) - new :])
        for back in range(-new, 0):
            (shots, *ions), packed = listed[back], change["frames"][back]
            self._waiting.append((first_shot, PackedIons(*ions), packed))
            self._size += int(view_counts(packed)[1].sum())
            first_shot += shots
        self._frame = max(self._frame, change["frame"])

    def _unpack(self) -> None:
        if self._size > self._bins.size:
            room = max(self._size, int(_GROWTH * self._bins.size))
            self._shot_index = self._widened(self._shot_index, room)
            self._bins = self._widened(self._bins, room)
            self._steps = None if self._steps is None else self._widened(self._steps, room)
        while self._waiting:
            first_shot, listed, packed = self._waiting.popleft()
            ions = unpack_ions(listed, packed)
            own = slice(self._unpacked, self._unpacked + ions.size)
            self._shot_index[own], self._bins[own] = ions.shot_index + first_shot, ions.bins
            if ions.steps is not None:
                if self._steps is None:
                    self._steps = np.zeros(self._bins.size, np.int8)
                self._steps[own] = ions.steps
            self._unpacked = own.stop

    def _widened(self, array: np.ndarray, room: int) -> np.ndarray:
        wider = np.zeros(room, array.dtype)
        wider[: self._unpacked] = array[: self._unpacked]
        return wider

    def _filled(self, array: np.ndarray) -> np.ndarray:
        view = array[: self._unpacked]
        view.flags.writeable = False
        return view
