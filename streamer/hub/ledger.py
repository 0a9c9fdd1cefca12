"""The rules by which messages change exposures. A message is checked in full before any change."""

import time
from collections import Counter, OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
import structlog

from streamer import messages as m
from streamer.archive.writer import ArchiveWriter
from streamer.exposure import Status
from streamer.heap import give_back
from streamer.hub.extras import Extras
from streamer.hub.results import STOP_EVENT, Results
from streamer.record import PackedFrame, Record
from streamer.sparse import MAX_TOTAL, check_counts, pack_counts, unpack_counts
from streamer.start import parse_start, without_nil
from streamer.wire import MAX_EVENT_BYTES, encode_data
from tofcore import InputError

MAX_OPEN = 200
MAX_OPEN_BINS = 2**26
_FINISHED_KEPT = 8
_SNAPSHOT_BYTES = 8 * 2**20
_SLICES_BYTES, _SLICES_BYTES_AN_ENTRY = 32 * 2**20, 32
"""Slices are stored once the frames since the last time outweigh both."""
_FRAME_OVERHEAD_BYTES = 2**11
_FINISHING_S = 10.0
"""How long processors may still be at work on an exposure that is over."""

log = structlog.get_logger()


class Missing(Exception):
    """The source is ahead of the archive by more than this message."""


@dataclass(slots=True)
class _Entry:
    record: Record
    results: Results
    extras: Extras
    silent_s: float = 0.0
    bytes_since_snapshot: int = 0
    bytes_to_slices: int = _SLICES_BYTES


@dataclass(frozen=True, slots=True)
class News:
    """An exposure changed: in its results of one `kind`, or else in its counts or status."""

    record: Record
    kind: str | None = None
    live: bool = False


class Ledger:
    """Holds the open exposures and a few finished ones; the rest are read back when needed."""

    def __init__(self, archive: ArchiveWriter, stall_after_s: float, abort_after_s: float) -> None:
        self.archive = archive
        self.counters: Counter[str] = Counter()
        self.news: list[News] = []
        self.open: dict[int, Record] = {}
        self.revision: int = archive.rows("SELECT max(revision) FROM exposures")[0][0] or 0
        """Rises with each lasting change; it is the time of the change in microseconds."""
        self.last_number: int = archive.rows("SELECT max(seq) FROM sqlite_sequence")[0][0] or 0
        self._stall_after_s, self._abort_after_s = stall_after_s, abort_after_s
        self._entries: OrderedDict[int, _Entry] = OrderedDict()
        self._numbers: dict[str, int] = {}
        self._busy_until = 0.0
        for (number,) in archive.rows("SELECT number FROM exposures WHERE reason IS NULL"):
            self.open[number] = self.record(number)

    @property
    def is_busy(self) -> bool:
        """Whether an exposure is running, or has only just ended."""
        is_running = any(one.status == "running" for one in self.open.values())
        return is_running or time.monotonic() < self._busy_until

    def record(self, number: int) -> Record:
        """Return an exposure."""
        return self._entry(number).record

    def write(self, message: m.Write) -> Record:
        """Apply one message and return its exposure, or raise and change nothing."""
        number = self._numbers.get(message.exposure) or self.archive.number_of(message.exposure)
        entry = None if number is None else self._entry(number)
        if isinstance(message, m.Begin):
            return self._begin(entry, message)
        if entry is None and isinstance(message, m.Result | m.Stop):
            raise InputError(f"there is no exposure {message.exposure}")
        if entry is None:
            raise Missing
        if isinstance(message, m.Counts):
            self._counts(entry, message)
        elif isinstance(message, m.Finish):
            self._finish(entry, message)
        elif isinstance(message, m.NewProduct):
            self._product(entry, message)
        elif isinstance(message, m.NewEvent):
            self._event(entry, message)
        elif isinstance(message, m.Stop):
            self._stop(entry, message)
        return entry.record

    def stops(self, exposure_ids: Iterable[str]) -> dict[str, str]:
        """Return the reason for each of these open exposures whose end was asked for."""
        numbers = {id_: n for id_ in exposure_ids if (n := self._numbers.get(id_)) in self.open}
        reasons = {id_: self._entries[n].results.stop_reason for id_, n in numbers.items()}
        return {id_: reason for id_, reason in reasons.items() if reason}

    def hear_of(self, exposure_id: str) -> None:
        """Note that the source of an exposure is alive."""
        if (number := self._numbers.get(exposure_id)) in self.open:
            self._revive(self._entries[number])

    def pass_time(self, seconds: float) -> None:
        """Mark silent exposures, and queue the live products that have not been stored."""
        for number, entry in self._entries.items():
            self._save_products(entry)
            if number in self.open:
                entry.silent_s += seconds
                if entry.silent_s > self._abort_after_s:
                    self._close(entry, "aborted", "aborted")
                elif entry.silent_s > self._stall_after_s and entry.record.status == "running":
                    self._set_status(entry.record, "stalled")

    def trim(self) -> None:
        """Forget the finished exposures that were used least lately. Call it after a commit."""
        if (excess := len(self._entries) - len(self.open) - _FINISHED_KEPT) > 0:
            for number in [n for n in self._entries if n not in self.open][:excess]:
                if not self._entries[number].results.unsaved:
                    del self._numbers[self._entries.pop(number).record.id]
            give_back()

    def _entry(self, number: int) -> _Entry:
        if number not in self._entries:
            self._keep(self.archive.record(number))
        self._entries.move_to_end(number)
        return self._entries[number]

    def _keep(self, record: Record) -> None:
        self._numbers[record.id] = record.number
        self._entries[record.number] = _Entry(record, Results(record), Extras(record))

    def _begin(self, entry: _Entry | None, message: m.Begin) -> Record:
        start = parse_start({"metadata": message.metadata} | without_nil(message.start))
        bare = start.model_copy(update={"metadata": {}, "synthetic_order": False})
        if entry is not None and entry.record.start in (start, bare):  # as an older hub stored it
            self.counters["duplicates"] += 1
            return entry.record
        if entry is not None or message.exposure == "last":
            raise InputError(f"the id {message.exposure} is taken")
        open_bins = sum(one.start.instrument.bins for one in self.open.values())
        if len(self.open) >= MAX_OPEN or open_bins + start.instrument.bins > MAX_OPEN_BINS:
            raise InputError(
                f"a hub holds at most {MAX_OPEN} open exposures, of {MAX_OPEN_BINS:,} bins in all"
            )
        self.last_number += 1
        record = self.open[self.last_number] = Record(message.exposure, self.last_number, start)
        record.load_frames = partial(self.archive.listed_frames, record.number)
        self._keep(record)
        self.archive.put_start(record)
        self.counters["exposures"] += 1
        self._revise(News(record))
        log.info("exposure started", exposure=record.id, label=start.label)
        return record

    def _counts(self, entry: _Entry, message: m.Counts) -> None:
        record, packed, shots = entry.record, (message.bins, message.counts), message.shots
        bins, counts = unpack_counts(packed)
        gained = check_counts(bins, counts, record.start.instrument.bins)
        if message.frame <= record.frame:
            self.counters["duplicates"] += 1
            return
        if record.status == "ended":
            raise InputError(f"exposure {record.id} has ended")
        if isinstance(message, m.Total):
            bins, counts, shots = _beyond(record, bins, counts, shots)
            packed, gained = pack_counts(bins, counts), gained - record.total_counts
        elif message.frame > record.frame + 1:
            raise Missing
        elif getattr(message, "before", None) not in (None, [record.shots, record.total_counts]):
            raise InputError(f"another source has added to exposure {record.id}")
        all_shots = None if shots is None or record.shots is None else record.shots + shots
        if max(record.total_counts + gained, all_shots or 0) > MAX_TOTAL:
            raise InputError(f"an exposure is limited to {MAX_TOTAL:,} counts and shots")
        self._revive(entry)
        extras = entry.extras.housekeeping(message), entry.extras.ions(message, shots, gained)
        one = PackedFrame(message.frame, shots, packed, *extras)
        if slicer := record.slicer():
            one.add_to(slicer, gained)
        record.add(one, bins, counts)
        record.shots, record.total_counts = all_shots, record.total_counts + gained
        self._store_frame(entry, one)
        self.counters["frames"] += 1
        self.counters["counts"] += gained
        self.news.append(News(record))

    def _store_frame(self, entry: _Entry, one: PackedFrame) -> None:
        record = entry.record
        self.archive.put_frame(record, one)
        self.archive.put_state(record)
        for product in record.outdate_finals():
            self.archive.put_product(record, product)
        size = len(one.packed[0]) + len(one.packed[1]) + _FRAME_OVERHEAD_BYTES
        entry.bytes_since_snapshot += size
        if entry.bytes_since_snapshot > max(_SNAPSHOT_BYTES, 8 * record.start.instrument.bins):
            entry.bytes_since_snapshot = 0
            self.archive.put_snapshot(record)
        entry.bytes_to_slices -= size
        if entry.bytes_to_slices < 0 and (slicer := record.slicer()):
            self.archive.put_slices(record, slicer)
            entry.bytes_to_slices = max(_SLICES_BYTES, _SLICES_BYTES_AN_ENTRY * slicer.entries)

    def _finish(self, entry: _Entry, message: m.Finish) -> None:
        record = entry.record
        if message.frames > record.frame and record.status != "ended":
            raise Missing
        held = record.frame, record.shots, record.total_counts
        if (stated := (message.frames, message.shots, message.total_counts)) != held:
            raise InputError(f"the end states frames, shots and counts of {stated}, not {held}")
        if record.status == "ended":
            self.counters["duplicates"] += 1
        else:
            self._close(entry, "ended", message.reason)

    def _product(self, entry: _Entry, message: m.NewProduct) -> None:
        product = entry.results.take_product(message)
        self.counters["products" if product else "duplicates"] += 1
        if product and product.final:
            self._save_products(entry)
            self._revise(News(entry.record, product.kind))
        elif product:
            self.news.append(News(entry.record, product.kind, live=True))

    def _event(self, entry: _Entry, message: m.NewEvent) -> None:
        event = entry.results.take_event(message)
        self.counters["events" if event else "duplicates"] += 1
        if event:
            self.archive.put_event(entry.record, event)
            self._revise(News(entry.record, event.kind))

    def _stop(self, entry: _Entry, message: m.Stop) -> None:
        record, (kind, key) = entry.record, STOP_EVENT
        if record.status != "ended":
            data = encode_data({"reason": message.reason}, MAX_EVENT_BYTES)
            when = {"exposure": record.id, "frame": record.frame, "shots": record.shots}
            self._event(
                entry, m.NewEvent.model_validate(when | {"kind": kind, "key": key, "data": data})
            )
            log.info("a stop is asked for", exposure=record.id, reason=message.reason)

    def _save_products(self, entry: _Entry) -> None:
        while unsaved := entry.results.unsaved:
            self.archive.put_product(entry.record, entry.record.products[unsaved.pop()])

    def _revive(self, entry: _Entry) -> None:
        entry.silent_s = 0.0
        if entry.record.status != "running":
            self.open[entry.record.number] = entry.record
            self._set_status(entry.record, "running")

    def _close(self, entry: _Entry, status: Status, reason: str) -> None:
        self._busy_until = time.monotonic() + _FINISHING_S
        record = entry.record
        self.open.pop(record.number, None)
        record.rest()
        self.archive.put_snapshot(record)
        self._set_status(record, status, reason)
        self.counters[status] += 1

    def _set_status(self, record: Record, status: Status, reason: str | None = None) -> None:
        record.status, record.reason = status, reason
        self.archive.put_state(record)
        self._revise(News(record))
        tell = log.info if status in ("running", "ended") else log.warning
        totals = {"frames": record.frame, "shots": record.shots, "counts": record.total_counts}
        why = {"reason": reason} if status == "ended" else {}
        tell(f"exposure {status}", exposure=record.id, **totals, **why)

    def _revise(self, news: News) -> None:
        self.revision = max(self.revision + 1, time.time_ns() // 1000)
        self.archive.put_revision(news.record, self.revision)
        self.news.append(news)


def _beyond(
    record: Record, bins: np.ndarray, counts: np.ndarray, shots: int | None
) -> tuple[np.ndarray, np.ndarray, int | None]:
    """Return what a source's total holds beyond the record."""
    gains = counts - record.histogram()[bins]
    covers_all = gains.sum() == counts.sum() - record.total_counts and not (gains < 0).any()
    if not covers_all or (shots is not None and shots < (record.shots or 0)):
        raise InputError(f"the total holds less than exposure {record.id} already does")
    new_shots = None if shots is None or record.shots is None else shots - record.shots
    return bins[gains > 0], gains[gains > 0], new_shots
