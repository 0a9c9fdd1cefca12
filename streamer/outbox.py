"""The messages that a client keeps until the hub has acknowledged them."""

from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import count
from typing import Any

from streamer.wire import MAX_BATCH, MAX_MESSAGE_BYTES, pack
from tofcore import InputError

_BATCH_BYTES = 2**20
_IN_FLIGHT_BYTES = 4 * 2**20
_OVERHEAD_BYTES = 2**10


@dataclass(frozen=True, slots=True)
class _Entry:
    payload: bytes
    weight: int
    exposure: str | None
    replaces: Hashable


class Outbox:
    """Numbers messages, and hands them out a window at a time. Its user holds the lock."""

    def __init__(self) -> None:
        self.weight = 0
        """The memory held, in bytes."""
        self.acknowledged = 0
        self._numbers = count(1)
        self._waiting: OrderedDict[int, _Entry] = OrderedDict()
        self._in_flight: OrderedDict[int, _Entry] = OrderedDict()
        self._latest: dict[Hashable, int] = {}

    def __len__(self) -> int:
        return len(self._waiting) + len(self._in_flight)

    def put(
        self, kind: str, fields: dict[str, Any], replaces: Hashable = None, held_bytes: int = 0
    ) -> int:
        """Queue a message in place of an unsent one with the same `replaces`; return its number."""
        seq = next(self._numbers)
        payload = pack(kind, seq=seq, **fields)
        if len(payload) > MAX_MESSAGE_BYTES:
            raise InputError(f"a {kind} is limited to {MAX_MESSAGE_BYTES:,} bytes")
        weight = len(payload) + held_bytes + _OVERHEAD_BYTES
        if replaces is not None:
            if self._latest.get(replaces) in self._waiting:
                self.withdraw(self._latest[replaces])
            self._latest[replaces] = seq
        self._waiting[seq] = _Entry(payload, weight, fields.get("exposure"), replaces)
        self.weight += weight
        return seq

    def take(self) -> list[bytes]:
        """Return the next batch to send: none while too much is unacknowledged."""
        batch: list[bytes] = []
        if not self._waiting:
            return batch
        room = _IN_FLIGHT_BYTES - sum(len(one.payload) for one in self._in_flight.values())
        room = min(room, _BATCH_BYTES)
        while self._waiting and len(self._in_flight) < MAX_BATCH:
            seq, entry = next(iter(self._waiting.items()))
            room -= len(entry.payload)
            if room < 0 and self._in_flight:
                break
            self._in_flight[seq] = self._waiting.pop(seq)
            batch.append(entry.payload)
        return batch

    def acknowledge(self, seq: int) -> None:
        """Drop every sent message up to this one."""
        self.acknowledged = max(self.acknowledged, seq)
        while self._in_flight and (first := next(iter(self._in_flight))) <= seq:
            self.withdraw(first)

    def rewind(self) -> None:
        """After a lost connection, queue again what was sent but not acknowledged."""
        self._in_flight.update(self._waiting)
        self._waiting, self._in_flight = self._in_flight, OrderedDict()

    def withdraw(self, seq: int) -> None:
        """Drop one message."""
        if entry := self._waiting.pop(seq, None) or self._in_flight.pop(seq, None):
            self.weight -= entry.weight
            if self._latest.get(entry.replaces) == seq:
                del self._latest[entry.replaces]

    def exposure_of(self, seq: int | None) -> str | None:
        """Return the exposure that a sent message is about."""
        entry = self._in_flight.get(seq or 0)
        return entry.exposure if entry else None

    def withdraw_exposure(self, exposure: str) -> None:
        """Drop the unsent messages about one exposure."""
        for seq in [seq for seq, one in self._waiting.items() if one.exposure == exposure]:
            self.withdraw(seq)
