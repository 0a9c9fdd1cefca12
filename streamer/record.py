"""An exposure as the hub holds it, and the changes that bring a reader up to date."""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from streamer.exposure import Event, Product, Status
from streamer.ions.codec import PackedIons
from streamer.ions.listing import Listing
from streamer.slicing import pack_slices
from streamer.sparse import Packed, pack_histogram, unpack_counts, view_counts
from streamer.start import Start
from streamer.wire import Message
from tofcore import InputError
from tofcore.timeline.slicer import Piece, Slicer

_RECENT_BYTES = 2**19
_FRAME_OVERHEAD_BYTES = 2**10
_UNREADABLE = "the archive does not hold all of them, or is damaged"


class PackedFrame(NamedTuple):
    """A frame as it is sent and stored. After a loss, it is the sum of all up to `frame`."""

    frame: int
    shots: int | None
    packed: Packed
    housekeeping: Mapping[str, float]
    ions: PackedIons | None = None

    @property
    def size_bytes(self) -> int:
        """What its counts and ions take."""
        return sum(map(len, self.packed)) + (self.ions.size_bytes if self.ions else 0)

    def add_to(self, slicer: Slicer, total_counts: int) -> None:
        """Hand the frame, whose counts have this sum, to a slicer."""
        piece = Piece(self.frame, *view_counts(self.packed))
        slicer.add(piece, self.shots, total_counts, self.housekeeping)


class Wanted(NamedTuple):
    """What a reader wants of an exposure. `events` are kinds beside those of `products`."""

    counts: bool = True
    slices: bool = False
    products: Collection[str] | None = None
    events: Collection[str] = ()
    ions: bool = False

    def has_products(self, kind: str) -> bool:
        """Say whether the products of a kind are wanted."""
        return self.products is None or kind in self.products


@dataclass(slots=True)
class Cursor:
    """What one reader holds of one exposure."""

    introduced: bool = False
    frame: int = 0
    events: int = 0
    products: dict[str, Product] = field(default_factory=dict)


@dataclass(slots=True, eq=False)
class Record:
    """The histogram is held dense while it grows, and packed while it does not."""

    id: str
    number: int
    start: Start
    status: Status = "running"
    reason: str | None = None
    frame: int = 0
    shots: int | None = 0
    total_counts: int = 0
    products: dict[str, Product] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    packed: Packed | None = (b"", b"")
    load_slices: Callable[[], Slicer] = Slicer
    """Gives the slices of the frames so far. Most readers of a finished exposure need none."""
    ions: Listing = field(default_factory=Listing)
    load_frames: Callable[[int], Iterable[PackedFrame]] = lambda after: ()
    """Gives the frames after this one, with their ions. Only the latest are held in memory."""
    _slicer: Slicer | None = None
    _dense: np.ndarray | None = None
    _recent: deque[PackedFrame] = field(default_factory=deque)
    _recent_bytes: int = 0
    _merged_at: int = 0
    """The last frame that came as a sum of several."""

    def slicer(self) -> Slicer | None:
        """Return the slices, unless the order of the counts is made up."""
        if self._slicer is None and self.start.has_true_order:
            self._slicer = self.load_slices()
        return self._slicer

    def histogram(self) -> np.ndarray:
        """Return the dense histogram."""
        if self._dense is None:
            bins, counts = unpack_counts(self.snapshot())
            self._dense = np.zeros(self.start.instrument.bins, np.int64)
            self._dense[bins] = counts
        return self._dense

    def snapshot(self) -> Packed:
        """Return the packed histogram."""
        if self.packed is None:
            self.packed = pack_histogram(self.histogram())
        return self.packed

    def rest(self) -> None:
        """Free the dense histogram."""
        self.snapshot()
        self._dense = None

    def add(self, one: PackedFrame, bins: np.ndarray, counts: np.ndarray) -> None:
        """Add the counts that take the histogram up to a frame."""
        np.add.at(self.histogram(), bins, counts)
        if is_next := one.frame == self.frame + 1:
            self._recent.append(one)
            self._recent_bytes += _weight(one)
        else:
            self._merged_at = one.frame
        while self._recent and (self._recent_bytes > _RECENT_BYTES or not is_next):
            self._recent_bytes -= _weight(self._recent.popleft())
        self.frame, self.packed = one.frame, None

    def change(self, cursor: Cursor, wanted: Wanted) -> Message:
        """Return all that a reader lacks, and move its cursor on."""
        change: Message = {
            "exposure": self.id,
            "number": self.number,
            "status": self.status,
            "reason": self.reason,
            "frame": self.frame,
            "shots": self.shots,
            "total_counts": self.total_counts,
            "products": [
                _fields(one) | {"final": one.final}
                for kind, one in self.products.items()
                if cursor.products.get(kind) is not one and wanted.has_products(kind)
            ],
            "events": [
                _fields(one) | {"key": one.key}
                for one in self.events[cursor.events :]
                if wanted.has_products(one.kind) or one.kind in wanted.events
            ],
        }
        if not cursor.introduced:
            change["start"] = self.start.model_dump()
        if wanted.counts:
            change |= self._gains(cursor, wanted)
        cursor.introduced, cursor.frame, cursor.events = True, self.frame, len(self.events)
        cursor.products = dict(self.products)
        return change

    def _gains(self, cursor: Cursor, wanted: Wanted) -> Message:
        """A reader that comes back may hold finer slices than a hub that has lost frames."""
        behind, gains = self.frame - cursor.frame, Message()
        slicer, frames = self.slicer() if wanted.slices else None, self._latest(behind)
        if wanted.ions and self.ions.is_begun:
            listed = self._listed(frames, cursor.frame) if self.ions.is_whole else None
            if listed is None:
                gains["without_ions"] = self.ions.gap or _UNREADABLE
            else:
                frames = listed
                gains["ions"] = [(one.shots, *(one.ions or PackedIons())) for one in listed]
        if frames is None:
            gains["histogram"] = self.snapshot()
        elif frames:
            gains["frames"] = [one.packed for one in frames]
            if slicer and cursor.introduced:
                return gains | {"beside": [(one.shots, one.housekeeping or None) for one in frames]}
        if slicer and (behind or not cursor.introduced):
            held_frames = cursor.frame if cursor.frame >= self._merged_at else 0
            gains["slices"] = pack_slices(slicer, held_frames)
        return gains

    def _latest(self, frames: int) -> list[PackedFrame] | None:
        """Return so many of the latest frames, if they are in memory."""
        older = len(self._recent) - frames
        return list(islice(self._recent, older, None)) if older >= 0 else None

    def _listed(self, held: list[PackedFrame] | None, after: int) -> list[PackedFrame] | None:
        """Return each frame after this one, if none lacks its ions."""
        try:
            frames = list(self.load_frames(after)) if held is None else held
        except InputError:
            return None
        are_listed = all(one.ions or not one.packed[0] for one in frames)
        return frames if are_listed and len(frames) == self.frame - after else None

    def outdate_finals(self) -> list[Product]:
        """A product is final only while it covers every frame. Return those that no longer do."""
        outdated = [
            replace(one, final=False)
            for one in self.products.values()
            if one.final and one.frame < self.frame
        ]
        self.products |= {one.kind: one for one in outdated}
        return outdated


def _fields(one: Product | Event) -> Message:
    return {"kind": one.kind, "frame": one.frame, "shots": one.shots, "data": one.text}


def _weight(one: PackedFrame) -> int:
    return one.size_bytes + _FRAME_OVERHEAD_BYTES
