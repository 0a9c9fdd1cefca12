"""A followed file's exposures. The hub is the only record of how much of a file is published."""

import os
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from hashlib import sha256
from itertools import count
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import structlog

from streamer import Exposure, Publisher, Subscriber
from streamer.open_exposure import OpenExposure
from streamer.start import Start
from streamer.subscriber import NoAnswer
from tofcore.spectrum import FOLLOW, Conditions, Frame, keywords_in

Answer = TypeVar("Answer")
_OF_PATH, _OF_INODE = slice(8, 16), slice(16, 24)
_FRESH_S = 2.0
log = structlog.get_logger()


class Interrupted(Exception):
    """We are to stop, and the hub is not there to be asked."""


class OtherMeasurement(Exception):
    """The file does not go on from what is published of it. `reason` is how that ends."""

    def __init__(self, why: str, reason: str = "complete") -> None:
        super().__init__(why)
        self.reason = reason


@dataclass(frozen=True, slots=True)
class Opening:
    """How a measurement's first exposure starts. `place` is what its feed needs after a restart."""

    conditions: Conditions
    place: dict[str, Any]
    has_clock: bool


class Records:
    """Asks the hub, for as long as it takes."""

    def __init__(self, publisher: Publisher, asker: Subscriber, stop: threading.Event) -> None:
        self.publisher, self._asker, self._stop = publisher, asker, stop
        self.ids: list[str] = []
        """Of the hub's exposures, oldest first."""
        self._fresh_until = 0.0

    def outdate(self) -> None:
        """Take note that someone else has published."""
        self._fresh_until = 0.0

    def refresh(self) -> None:
        """Learn of all exposures, once the hub has stored our own."""
        self.publisher.flush()
        if time.monotonic() > self._fresh_until:  # not once for each file of a large folder
            self.ids = [one.id for one in self._ask(self._asker.list_exposures)]
            self._fresh_until = time.monotonic() + _FRESH_S

    def fetch(self, exposure_id: str) -> Exposure:
        """Return an exposure with its histogram."""
        return self._ask(lambda: self._asker.fetch(exposure_id))

    def _ask(self, question: Callable[[], Answer]) -> Answer:
        while True:
            try:
                return question()
            except NoAnswer:
                if self._stop.is_set():
                    raise Interrupted from None


class Outlet:
    """`counts`, `total_counts` and `shots` are the sums over the exposures of one measurement.

    There are several if the file has grown after one ended. An id holds a digest of the file's
    path and one of its inode, so that it is found again under either.
    """

    def __init__(self, records: Records, path: Path, inode: int) -> None:
        self.path, self._records, self._inode = path, records, inode
        self.exposure: OpenExposure | None = None
        self._forget()
        records.refresh()
        of_path, of_inode = _digest(self._file), _digest(inode)
        if own := [one for one in records.ids if one[_OF_PATH] == of_path]:
            self._take_over(records.fetch(own[-1]))
        elif same := [one for one in records.ids if one[_OF_INODE] == of_inode]:
            earlier = records.fetch(same[-1])
            if self._was_renamed(earlier):
                self._take_over(earlier)

    @property
    def place(self) -> dict[str, Any]:
        """What the feed noted when the measurement began."""
        return _place_in(self.start) if self.start else {}

    def send(self, frame: Frame, opening: Callable[[], Opening] | None) -> OpenExposure:
        """Publish a frame, in a new exposure if none is open."""
        exposure = self.exposure = self.exposure or self._begin(opening)
        exposure.send(*frame, frame.housekeeping, frame.ions)
        np.add.at(self.counts, frame.bins, frame.counts)
        self._add(frame.shots, int(frame.counts.sum()))
        return exposure

    def end(self, reason: str) -> None:
        """End any open exposure, and wait until the hub has it."""
        if (exposure := self.exposure) is None:
            return
        exposure.end(reason)
        self._records.publisher.flush()
        self.exposure = None
        sums = {"shots": exposure.shots, "counts": exposure.total_counts, "reason": reason}
        log.info("exposure ended", exposure=exposure.id, file=self.path.name, **sums)

    def start_anew(self, reason: str, inode: int) -> None:
        """Take the file for a new measurement."""
        self.end(reason)
        self._inode = inode
        self._forget()

    @property
    def _file(self) -> str:
        return os.fspath(self.path.absolute())

    def _forget(self) -> None:
        self.start: Start | None = None
        self.counts, self.total_counts = np.zeros(0, np.int64), 0
        self.shots: int | None = 0
        self._last_id: str | None = None

    def _add(self, shots: int | None, total_counts: int) -> None:
        self.shots = None if shots is None or self.shots is None else self.shots + shots
        self.total_counts += total_counts

    def _was_renamed(self, earlier: Exposure) -> bool:
        """A new file may get the inode of a deleted one; its feed then finds other counts."""
        try:
            return Path(str(_place_in(earlier.start).get("file"))).stat().st_ino != self._inode
        except OSError:
            return True

    def _take_over(self, latest: Exposure) -> None:
        self.start, self._last_id = latest.start, latest.id
        self.counts, part = np.zeros(latest.counts.size, np.int64), latest
        while True:
            self.counts += part.counts
            self._add(part.shots, part.total_counts)
            if (earlier := _place_in(part.start).get("continues")) is None:
                break
            if earlier not in self._records.ids:
                log.warning(
                    "the hub lacks the start of a file, which is published anew",
                    file=self.path.name,
                )
                self._forget()
                return
            part = self._records.fetch(earlier)
        if latest.status != "ended":
            self.exposure = self._records.publisher.resume(latest)
            log.info("going on with an exposure", exposure=latest.id, counts=latest.total_counts)

    def _begin(self, opening: Callable[[], Opening] | None) -> OpenExposure:
        if self.start:
            facts, place = keywords_in(self.start), self.place | {"continues": self._last_id}
            first = _place_in(self.start).get("continues") is None
            note = (
                "the file grew after an exposure of it had ended: this holds only what came later"
            )
            facts["notes"] = (*facts["notes"], *[note] * first)
            facts["synthetic_order"] = self.start.synthetic_order
        else:
            assert opening is not None
            own = opening()
            facts, place = own.conditions.as_keywords(), own.place
            facts |= {"planned_shots": facts.pop("shots"), "synthetic_order": not own.has_clock}
            facts["label"] = facts["label"] or self.path.name
            self.counts = np.zeros(own.conditions.instrument.bins, np.int64)
        facts["metadata"] = {**facts["metadata"], FOLLOW: place | {"file": _text(self._file)}}
        exposure = self._records.publisher.exposure(**facts, exposure_id=self._next_id())
        self.start, self._last_id = exposure.start, exposure.id
        self._records.ids.append(exposure.id)
        log.info("exposure started", exposure=exposure.id, file=self.path.name)
        return exposure

    def _next_id(self) -> str:
        """Two that follow one file come to the same id, and so cannot both publish it."""
        ends = _digest(self._file) + _digest(self._inode)
        taken = {one[:16] for one in self._records.ids}
        ids = (_digest(f"{self._file} {number}") + ends for number in count())
        return next(one for one in ids if one[:16] not in taken)


def _place_in(start: Start) -> dict[str, Any]:
    place = start.metadata.get(FOLLOW)
    return place if isinstance(place, dict) else {}


def _text(name: str) -> str:
    return name.encode(errors="replace").decode()


def _digest(what: object) -> str:
    return sha256(os.fsencode(f"{what}")).hexdigest()[:8]
