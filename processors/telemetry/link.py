"""A link at work: a finite memory, emptied most urgent first while the ground listens."""

import math
import random
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from processors.telemetry.link_plan import LinkPlan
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
        self._queues: list[deque[tuple[Parcel, float]]] = [deque() for _ in plan.ranks]
        self._on_air: tuple[Parcel, float] | None = None
        self._free_at_contact_s = 0.0
        self._chance = random.Random(plan.seed)

    @property
    def backlog_bytes(self) -> int:
        """The bytes on board, those of a packet that is half sent included."""
        return self.bytes["waiting"].total()

    @property
    def backlog_packets(self) -> int:
        """The packets on board."""
        return sum(map(len, self._queues)) + (self._on_air is not None)

    @property
    def clear_at_s(self) -> float:
        """When the backlog will be gone if nothing is added; infinity if contacts run out."""
        if not self.backlog_bytes:
            return self.time_s
        queued = self.backlog_bytes - (self._on_air[0].size_bytes if self._on_air else 0)
        return self.plan.time_s(self._free_at_contact_s + self._air_s(queued))

    def store(self, parcels: Iterable[Parcel]) -> list[Parcel]:
        """Queue packets, pushing out the newest of less urgent ones. Return those dropped."""
        if not self.backlog_bytes:
            self._free_at_contact_s = self.plan.contact_s(self.time_s)
        dropped = []
        for parcel in sorted(parcels, key=lambda one: self.plan.ranks[one.product]):
            rank = self.plan.ranks[parcel.product]
            self._queues[rank].append((parcel, self.time_s))
            self.bytes["waiting"][parcel.product] += parcel.size_bytes
            lesser = (one for one, place in self.plan.ranks.items() if place > rank)
            if self._excess_bytes() > sum(self._queued_bytes(one) for one in lesser):
                dropped.append(self._settle(self._queues[rank].pop()[0], "dropped"))
            while self._excess_bytes() > 0:
                last = next(queue for queue in reversed(self._queues) if queue)
                dropped.append(self._settle(last.pop()[0], "dropped"))
        return dropped

    def advance(self, seconds: float) -> list[tuple[Parcel, Fate]]:
        """Let time pass; return the packets that left. One on the air pauses between contacts."""
        self.time_s += seconds
        now_contact_s, gone = self.plan.contact_s(self.time_s), []
        while self.backlog_bytes:
            if self._on_air is None:
                if self._free_at_contact_s >= now_contact_s:
                    break
                self._on_air = next(queue for queue in self._queues if queue).popleft()
                self._free_at_contact_s += self._air_s(self._on_air[0].size_bytes)
            if self._free_at_contact_s > now_contact_s:
                break
            (parcel, stored_s), self._on_air = self._on_air, None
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

    def _queued_bytes(self, product: Product) -> int:
        on_air = self._on_air[0] if self._on_air else None
        leaving = on_air.size_bytes if on_air and on_air.product is product else 0
        return self.bytes["waiting"][product] - leaving

    def _air_s(self, size_bytes: int) -> float:
        return 8 * size_bytes / self.plan.bit_rate_bps
