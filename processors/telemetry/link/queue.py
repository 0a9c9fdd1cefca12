"""A link at work: a finite memory, emptied most urgent first while the ground listens."""

import math
import random
from bisect import bisect
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import count
from typing import Literal, NamedTuple

from processors.telemetry.campaign.allocation import urgency
from processors.telemetry.link.plan import LinkPlan
from processors.telemetry.packets import Packet, Product

Fate = Literal["sent", "lost", "dropped", "waiting"]
FATES: tuple[Fate, ...] = ("sent", "lost", "dropped", "waiting")
"""Reached the ground; left and never arrived; found no room on board; still on board."""
_INSTANT_S = 1e-4


@dataclass(frozen=True, slots=True)
class Parcel:
    """A packet on board, and the exposure that it belongs to."""

    packet: Packet
    exposure: str

    @property
    def product(self) -> Product:
        return self.packet.product

    @property
    def size_bytes(self) -> int:
        return self.packet.size_bytes


class _Queued(NamedTuple):
    place: tuple[int, float]
    serial: int
    parcel: Parcel
    stored_s: float


class Link:
    """Runs on the instrument's clock, so its outcome is the same however time is stepped."""

    def __init__(self, plan: LinkPlan) -> None:
        self.plan = plan
        self.time_s = 0.0
        self.longest_delay_s = 0.0
        self.last_arrival_s = 0.0
        self.delayed_bytes = 0
        """Of the bytes sent, those that had to wait for a contact."""
        self.bytes: dict[Fate, Counter[Product]] = {fate: Counter() for fate in FATES}
        self._queue: list[_Queued] = []
        self._on_air: _Queued | None = None
        self._interest: dict[str, float] = {}
        self._serial = count()
        self._free_at_contact_s = 0.0
        self._chance = random.Random(plan.seed)

    @property
    def backlog_bytes(self) -> int:
        """The bytes on board, those of a packet that is half sent included."""
        return self.bytes["waiting"].total()

    @property
    def backlog_packets(self) -> int:
        """The packets on board."""
        return len(self._queue) + (self._on_air is not None)

    @property
    def clear_at_s(self) -> float:
        """When the backlog will be gone if nothing is added; infinity if contacts run out."""
        if not self.backlog_bytes:
            return self.time_s
        queued = self.backlog_bytes - (self._on_air.parcel.size_bytes if self._on_air else 0)
        return self.plan.time_s(self._free_at_contact_s + self._air_s(queued))

    def rate(self, interest: Mapping[str, float]) -> None:
        """From now on, go by how much these exposures are wanted, as a campaign does."""
        self._interest |= interest
        self._queue = sorted(one._replace(place=self._place(one.parcel)) for one in self._queue)

    def store(self, parcels: Iterable[Parcel]) -> list[Parcel]:
        """Queue packets, pushing out the newest of less urgent ones. Return those dropped."""
        if not self.backlog_bytes:
            self._free_at_contact_s = self.plan.contact_s(self.time_s)
        dropped = []
        for parcel in sorted(parcels, key=self._place):
            queued = _Queued(self._place(parcel), next(self._serial), parcel, self.time_s)
            self.bytes["waiting"][parcel.product] += parcel.size_bytes
            index, kept, excess = (
                bisect(self._queue, queued),
                len(self._queue),
                self._excess_bytes(),
            )
            while excess > 0 and kept > index:
                kept -= 1
                excess -= self._queue[kept].parcel.size_bytes
            if excess > 0:
                dropped.append(self._settle(parcel, "dropped"))
                continue
            dropped += [self._settle(one.parcel, "dropped") for one in reversed(self._queue[kept:])]
            del self._queue[kept:]
            self._queue.insert(index, queued)
        return dropped

    def advance(self, seconds: float) -> list[tuple[Parcel, Fate]]:
        """Let time pass; return the packets that left. One on the air pauses between contacts."""
        self.time_s += seconds
        now_contact_s, gone = self.plan.contact_s(self.time_s), []
        while self.backlog_bytes:
            if self._on_air is None:
                if self._free_at_contact_s >= now_contact_s:
                    break
                self._on_air = self._queue.pop(0)
                self._free_at_contact_s += self._air_s(self._on_air.parcel.size_bytes)
            if self._free_at_contact_s > now_contact_s:
                break
            (_, _, parcel, stored_s), self._on_air = self._on_air, None
            fate: Fate = "lost" if self._chance.random() < self.plan.packet_loss else "sent"
            if fate == "sent":
                self._note_arrival(parcel, stored_s)
            gone.append((self._settle(parcel, fate), fate))
        return gone

    def drain(self) -> list[tuple[Parcel, Fate]]:
        """Run on until the memory is empty, or else to the end of the last contact."""
        if math.isfinite(end_s := self.clear_at_s):
            # Rounding can leave the last instant of the last packet to the next contact.
            return self.advance(end_s - self.time_s + 1 + (self.plan.period_s or 0))
        last = self.plan.contact[-1]
        return self.advance(max(0.0, last.start_s + last.duration_s - self.time_s))

    def _note_arrival(self, parcel: Parcel, stored_s: float) -> None:
        self.last_arrival_s = self.plan.time_s(self._free_at_contact_s)
        delay_s = self.last_arrival_s - stored_s
        self.longest_delay_s = max(self.longest_delay_s, delay_s)
        in_contact_s = self._free_at_contact_s - self.plan.contact_s(stored_s)
        if delay_s - in_contact_s > _INSTANT_S:
            self.delayed_bytes += parcel.size_bytes

    def _settle(self, parcel: Parcel, fate: Fate) -> Parcel:
        self.bytes["waiting"][parcel.product] -= parcel.size_bytes
        self.bytes[fate][parcel.product] += parcel.size_bytes
        return parcel

    def _excess_bytes(self) -> int:
        return self.backlog_bytes - self.plan.memory_bytes

    def _place(self, parcel: Parcel) -> tuple[int, float]:
        if self._interest:
            return urgency(parcel.product, self._interest.get(parcel.exposure, 0.0))
        return self.plan.ranks[parcel.product], 0.0

    def _air_s(self, size_bytes: int) -> float:
        return 8 * size_bytes / self.plan.bit_rate_bps
