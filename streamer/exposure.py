"""An exposure as a subscriber or a reader of the archive sees it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic_core import from_json

from streamer.ions.collector import IonCollector
from streamer.slicing import unpack_slices
from streamer.sparse import unpack_counts, view_counts
from streamer.start import Start
from streamer.wire import Message
from tofcore import Position, Spectrum
from tofcore.measurement import Measurement, SingleIons
from tofcore.spectrum import NO_VALUES, Origin, Polarity, keywords_in
from tofcore.timeline import Slicer, Slices, Tally
from tofcore.timeline.ion_list import IONS_UNUSED
from tofcore.timeline.slicer import Piece

Status = Literal["running", "stalled", "ended", "aborted"]


@dataclass(frozen=True, slots=True)
class End:
    """Why an exposure ended: the reason that its source gave, or aborted if the hub ended it."""

    reason: str


@dataclass(frozen=True)
class _Result:
    kind: str
    frame: int
    shots: int | None
    text: bytes = field(repr=False)

    @cached_property
    def data(self) -> dict[str, Any]:
        """What the processor published. It is parsed on first use: most are replaced unread."""
        data: dict[str, Any] = from_json(self.text)
        return data


@dataclass(frozen=True)
class Product(_Result):
    """A processor's result on the first `frame` frames. A final one covers the whole exposure."""

    final: bool


@dataclass(frozen=True)
class Event(_Result):
    """Something that a processor announced, once."""

    key: str


@dataclass(frozen=True, slots=True)
class Summary:
    """One line of a list of exposures. `time` is the start, in seconds since 1970."""

    id: str
    number: int
    time: float
    label: str
    origin: Origin
    polarity: Polarity | None
    position: Position | None
    frames: int
    shots: int | None
    total_counts: int
    status: Status


class Exposure:
    """It changes only inside `Subscriber.poll`, and stays valid for as long as you keep it."""

    def __init__(self, change: Message, counts: bool = True) -> None:
        self.id: str = change["exposure"]
        self.start = Start.model_validate(change["start"])
        self.number = 0
        """Rises in the order in which exposures reached the hub."""
        self.status: Status = "running"
        self.end: End | None = None
        self.frame = 0
        """How many frames `counts` holds."""
        self.shots: int | None = 0
        self.total_counts = 0
        self.products: dict[str, Product] = {}
        self.events: list[Event] = []
        self._announced: set[tuple[str, str]] = set()
        self._counts = np.zeros(self.start.instrument.bins, np.int64) if counts else None
        self._untaken: _Untaken | None = None
        self._slicer: Slicer | None = None
        self._ions = IonCollector()
        self.apply(change)

    def __repr__(self) -> str:
        return f"<Exposure {self.id} {self.status}: {self.total_counts:,} counts>"

    @property
    def counts(self) -> np.ndarray:
        """The histogram so far. It is read-only and grows in place: copy what you keep."""
        view = self._histogram().view()
        view.flags.writeable = False
        return view

    @property
    def spectrum(self) -> Spectrum:
        """`counts` with the facts of the exposure."""
        facts = keywords_in(self.start)
        if gap := self._ions.gap:
            facts["notes"] = (*facts["notes"], f"{IONS_UNUSED}: {gap}")
        return Spectrum(self.counts, shots=self.shots or None, **facts)

    @property
    def slices(self) -> Slices | None:
        """The counts so far in order of time; None if that is made up or was not asked for."""
        return self._slicer.slices() if self._slicer else None

    @property
    def tally(self) -> Tally | None:
        """The slices' tally alone, which is far quicker to get."""
        return self._slicer.tally() if self._slicer else None

    @property
    def has_ions(self) -> bool:
        """Whether single ions were asked for, and every count so far is listed with its shot."""
        return self._ions.is_whole and bool(self.shots)

    @property
    def measurement(self) -> Measurement:
        """The spectrum with its slices, and its single ions if every count is listed."""
        spectrum = self.spectrum
        ions = SingleIons.listed(spectrum, self._ions.ion_list()) if self.has_ions else None
        return Measurement.of(spectrum, ions, self.slices)

    def take_new(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the bins that gained counts since the last call, in order, and their gains."""
        if self._untaken is None:
            histogram = self._histogram()
            self._untaken = _Untaken(histogram.size)
            bins = np.flatnonzero(histogram != 0)
            return bins, histogram[bins]
        return self._untaken.take()

    def apply(self, change: Message) -> None:
        """Take in a change from the hub. What is already held is not taken twice."""
        self.number, self.status = change["number"], change["status"]
        self.end = End(change["reason"]) if change["reason"] else None
        if "slices" in change and change["frame"] >= self.frame:
            self._take_slices(change["slices"])
        if change["frame"] > self.frame:  # a hub that lost frames may be behind us for a moment
            if self._counts is not None:
                self._add_counts(change)
            self.frame, self.shots = change["frame"], change["shots"]
            self.total_counts = change["total_counts"]
        self._ions.apply(change, self.total_counts)
        if "start" in change:
            self.products.clear()
        for one in change["products"]:
            product = Product(one["kind"], one["frame"], one["shots"], one["data"], one["final"])
            self.products[product.kind] = product
        for one in change["events"]:
            if (one["kind"], one["key"]) not in self._announced:
                self._announced.add((one["kind"], one["key"]))
                event = Event(one["kind"], one["frame"], one["shots"], one["data"], one["key"])
                self.events.append(event)

    def _histogram(self) -> np.ndarray:
        if self._counts is None:
            raise RuntimeError("this exposure was asked for with counts=False")
        return self._counts

    def _take_slices(self, packed: Message) -> None:
        if not packed["after"]:
            self._slicer = Slicer()
        if self._slicer:
            unpack_slices(packed, self._slicer)

    def _slice_frames(self, change: Message, gains: list[tuple[np.ndarray, np.ndarray]]) -> None:
        if self._slicer is None or "beside" not in change:  # as from a hub that knows no slices
            self._slicer = None
            return
        for back in range(-len(gains), 0):
            shots, housekeeping = change["beside"][back]
            piece = Piece(change["frame"] + back + 1, *view_counts(change["frames"][back]))
            self._slicer.add(piece, shots, int(gains[back][1].sum()), housekeeping or NO_VALUES)

    def _add_counts(self, change: Message) -> None:
        histogram = self._histogram()
        if "histogram" in change:
            bins, counts = unpack_counts(change["histogram"])
            counts -= histogram[bins]
            gains = [(bins[counts != 0], counts[counts != 0])]
        else:
            gains = list(map(unpack_counts, change["frames"][self.frame - change["frame"] :]))
        if "slices" not in change:
            self._slice_frames(change, gains)
        for bins, counts in gains:
            np.add.at(histogram, bins, counts)
            if self._untaken is not None:
                self._untaken.add(bins, counts)


class _Untaken:
    """Counts that wait for `take_new`. One frame is handed on as it is; several are summed."""

    def __init__(self, bins: int) -> None:
        self._first: tuple[np.ndarray, np.ndarray] | None = None
        self._later = np.zeros(bins, np.int64)
        self._has_later = False

    def add(self, bins: np.ndarray, counts: np.ndarray) -> None:
        if self._first is None:
            self._first = bins, counts
        else:
            np.add.at(self._later, bins, counts)
            self._has_later = True

    def take(self) -> tuple[np.ndarray, np.ndarray]:
        bins, counts = self._first or (np.empty(0, np.int64), np.empty(0, np.int64))
        if self._has_later:
            np.add.at(self._later, bins, counts)
            bins = np.flatnonzero(self._later != 0)
            counts = self._later[bins]
            self._later[bins] = 0
        self._first, self._has_later = None, False
        return bins, counts
