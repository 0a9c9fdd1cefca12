"""An exposure as the hub holds it, and the changes that bring a reader up to date."""

from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from streamer.exposure import Event, Product, Status
from streamer.sparse import Packed, pack_histogram, unpack_counts
from streamer.start import Start
from streamer.wire import Message

_RECENT_BYTES = 2**19
_FRAME_OVERHEAD_BYTES = 2**10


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
    _dense: np.ndarray | None = None
    _recent: deque[Packed] = field(default_factory=deque)
    _recent_bytes: int = 0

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

    def add(self, frame: int, packed: Packed, bins: np.ndarray, counts: np.ndarray) -> None:
        """Add the counts that take the histogram up to `frame`."""
        np.add.at(self.histogram(), bins, counts)
        if frame == self.frame + 1:
            self._recent.append(packed)
            self._recent_bytes += _weight(packed)
        while self._recent and (self._recent_bytes > _RECENT_BYTES or frame > self.frame + 1):
            self._recent_bytes -= _weight(self._recent.popleft())
        self.frame, self.packed = frame, None

    def change(self, cursor: Cursor, counts: bool, kinds: Collection[str] | None) -> Message:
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
                if cursor.products.get(kind) is not one and (kinds is None or kind in kinds)
            ],
            "events": [
                _fields(one) | {"key": one.key}
                for one in self.events[cursor.events :]
                if kinds is None or one.kind in kinds
            ],
        }
        if not cursor.introduced:
            change["start"] = self.start.model_dump()
        if counts and (behind := self.frame - cursor.frame):
            if behind <= len(self._recent):
                change["frames"] = list(islice(self._recent, len(self._recent) - behind, None))
            else:
                change["histogram"] = self.snapshot()
        cursor.introduced, cursor.frame, cursor.events = True, self.frame, len(self.events)
        cursor.products = dict(self.products)
        return change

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


def _weight(packed: Packed) -> int:
    return len(packed[0]) + len(packed[1]) + _FRAME_OVERHEAD_BYTES
