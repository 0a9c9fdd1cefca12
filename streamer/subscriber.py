"""Following a hub's exposures, and publishing products about them."""

import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self
from weakref import WeakValueDictionary

import structlog
from pydantic_core import from_json

from streamer.exposure import Exposure, Summary
from streamer.heap import give_back
from streamer.link import Link
from streamer.wire import MAX_EVENT_BYTES, MAX_NAME, MAX_PRODUCT_BYTES, Message, encode_data, pack
from tofcore import InputError, Position

_CLOSE_S = 5.0
_ANSWER_S = 30.0
_RECONNECT_S = 2.0
_INBOX_UPDATES, _INBOX_BYTES = 64, 16 * 2**20

log = structlog.get_logger()


class NoAnswer(InputError):
    """The hub is away, or does not answer a question."""


class Subscriber(Link):
    """Follows the running exposures and the latest finished one, then all new ones.

    `since` is an exposure's number: all later ones are followed, so 0 gives the whole archive.
    `unfinished_for` adds each finished exposure that lacks the final product of that kind:
    one at a time and after all news, or with `backlog=False` not at all.
    `counts=False` leaves out histograms, and `products` all but those kinds of product and event.
    `slices=False` leaves out the counts' order in time; `events` adds those kinds' events alone.
    `ions=True` adds any single ions; by default only a processor, with `unfinished_for`, gets them.
    `follow=False` only asks and publishes. One thread may poll; any may call the other methods.
    """

    def __init__(
        self,
        address: str,
        name: str = "subscriber",
        key: str | Path | None = None,
        *,
        counts: bool = True,
        products: Iterable[str] | None = None,
        unfinished_for: str | None = None,
        since: int | None = None,
        follow: bool = True,
        backlog: bool = True,
        slices: bool = True,
        events: Iterable[str] = (),
        ions: bool | None = None,
    ) -> None:
        kinds = [products] if isinstance(products, str) else products
        self._wants = {"counts": counts, "products": None if kinds is None else list(kinds)}
        self._wants["slices"] = slices
        self._wants["ions"] = unfinished_for is not None if ions is None else bool(ions)
        which: Message = {"unfinished_for": unfinished_for, "backlog": backlog, "since": since}
        which["events"] = [events] if isinstance(events, str) else list(events)
        self._which = which if follow else None
        self._created = time.monotonic()
        self._resume: Message | None = None
        self._inbox: list[Message] = []
        self._inbox_bytes = 0
        self._owes_next = self._holds_backlog = False
        self._held: dict[str, Exposure] = {}
        self._known: WeakValueDictionary[str, Exposure] = WeakValueDictionary()
        self._answers: dict[int, Message | None] = {}
        self._health: dict[str, Any] = {}
        super().__init__(address, name, key, publish=unfinished_for is not None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Exposure]:
        """Yield an exposure each time it changes, without end."""
        while True:
            yield from self.poll()

    def poll(self, timeout_s: float | None = None) -> list[Exposure]:
        """Return the exposures that changed, oldest first; wait up to `timeout_s` for one."""
        deadline = None if timeout_s is None else time.monotonic() + timeout_s
        changed: dict[str, Exposure] = {}
        while True:
            with self._changed:
                self._wait(lambda: self._inbox, deadline and deadline - time.monotonic())
                if len(self._inbox) > 1 or (self._inbox and self._owes_next):
                    self._catch_up()
                updates, self._inbox, self._inbox_bytes = self._inbox, [], 0
                if self._holds_backlog:
                    self._owes_next, self._holds_backlog = True, False
                self._ask_for_more()
            for update in updates:
                changed |= self._apply(update)
            if changed or not updates:
                return sorted(changed.values(), key=lambda exposure: exposure.number)

    def wait(self, timeout_s: float) -> bool:
        """Wait until `poll` may have a change, and say whether it does. No exposure changes."""
        with self._changed:
            return self._wait(lambda: self._inbox, timeout_s)

    def fetch(
        self, exposure: str, counts: bool = True, products: Iterable[str] | None = None
    ) -> Exposure:
        """Return an exposure as it is now, by its id, the start of its id, or "last".

        `products` leaves out all but those kinds of product and event.
        """
        kinds = [products] if isinstance(products, str) else products
        wants = self._wants | {"counts": counts, "products": None if kinds is None else list(kinds)}
        return Exposure(self._ask("fetch", exposure=exposure, **wants), counts)

    def list_exposures(self, limit: int | None = None) -> list[Summary]:
        """Return the archive's exposures, or the latest `limit` of them, oldest first."""
        return [
            Summary(**row | {"position": row["position"] and Position(**row["position"])})
            for row in self._ask("list", limit=limit)
        ]

    def status(self) -> dict[str, Any]:
        """Return the hub's health, counters, clients and open exposures."""
        status: dict[str, Any] = self._ask("status")
        for client in status["clients"]:
            client["health"] = from_json(client["health"])
        return status

    def stop(self, exposure_id: str, reason: str = "stopped") -> None:
        """Ask an exposure's source to end it. That takes the right to publish."""
        self._ask("stop", exposure=exposure_id, reason=reason)

    def publish_product(
        self,
        exposure_id: str,
        kind: str,
        frame: int,
        shots: int | None,
        data: Mapping[str, Any],
        final: bool = False,
    ) -> None:
        """Replace the product of this kind. One that is not final may be skipped for a newer."""
        fields = _result(exposure_id, kind, frame, shots, encode_data(data, MAX_PRODUCT_BYTES))
        replaces = None if final else (exposure_id, kind)
        self._publish("product", fields | {"final": bool(final)}, replaces)

    def publish_event(
        self,
        exposure_id: str,
        kind: str,
        key: str,
        frame: int,
        shots: int | None,
        data: Mapping[str, Any],
    ) -> None:
        """Announce something. The hub keeps the first event of each exposure, kind and key."""
        fields = _result(exposure_id, kind, frame, shots, encode_data(data, MAX_EVENT_BYTES))
        self._publish("event", fields | {"key": _name(key, "an event's key")})

    def report_health(self, **facts: Any) -> None:
        """Add facts to this client's entry in the hub's status."""
        with self._changed:
            data = encode_data(self._health | facts, MAX_EVENT_BYTES)
            self._health |= facts
            self._put("health", {"data": data}, replaces="health")

    def close(self) -> None:
        """Send what is waiting, if the hub is there to take it, and disconnect."""
        if self._error is not None:
            self._shut_down()
        elif left := self._close(_CLOSE_S if self.connected else _RECONNECT_S):
            log.warning("closing with messages that the hub never acknowledged", messages=left)

    def _publish(self, kind: str, fields: Message, replaces: tuple[str, str] | None = None) -> None:
        with self._changed:
            self._make_room()
            if not self.may_publish:
                raise InputError(f"this key may only read from the hub at {self.address}")
            self._put(kind, fields, replaces)

    def _ask(self, kind: str, **fields: Any) -> Any:
        with self._changed:
            seq = self._put(kind, fields)
            self._answers[seq] = None
            deadline = time.monotonic() + _ANSWER_S
            try:
                while not self._wait(lambda: self._answers[seq], _RECONNECT_S):
                    if not self.connected or time.monotonic() > deadline:
                        raise NoAnswer(f"no answer from a hub at {self.address}")
            finally:
                answer = self._answers.pop(seq) or {}
                self._outbox.withdraw(seq)
        if answer["type"] == "refused":
            raise InputError(answer["reason"])
        return answer["result"]

    def _apply(self, update: Message) -> dict[str, Exposure]:
        if update["first"]:  # on a new connection, the hub introduces each exposure again
            self._held = {id_: one for id_, one in self._held.items() if one.end is None}
        changed = {}
        for change in update["changes"]:
            if (exposure := self._known.get(change["exposure"])) is not None:
                exposure.apply(change)
            else:
                exposure = Exposure(change, bool(self._wants["counts"]))
            changed[exposure.id] = self._held[exposure.id] = self._known[exposure.id] = exposure
        for forgotten in update["forget"]:
            self._held.pop(forgotten, None)
            give_back()
        return changed

    def _catch_up(self) -> None:
        """After a pause, get what the hub has held back: the acknowledgement comes behind it."""
        if self.connected:
            seq = self._put("next", {"now": True, "backlog": not self._holds_backlog})
            try:
                self._wait(
                    lambda: self._outbox.acknowledged >= seq or not self.connected, _RECONNECT_S
                )
            finally:
                self._outbox.withdraw(seq)

    def _ask_for_more(self) -> None:
        has_room = len(self._inbox) < _INBOX_UPDATES and self._inbox_bytes < _INBOX_BYTES
        if self._owes_next and has_room:
            self._owes_next = False
            self._unnumbered.append(pack("next", backlog=not self._holds_backlog))
            self._ring()

    def _on_welcome(self) -> None:
        self._owes_next = False
        if self._which is not None:
            where = {"resume": self._resume, "waited_s": time.monotonic() - self._created}
            self._unnumbered.append(pack("subscribe", **self._wants, **self._which, **where))
        if self._health:
            self.report_health()

    def _on_message(self, message: Message) -> None:
        if message["type"] == "update":
            self._inbox.append(message)
            self._inbox_bytes += sum(map(self._weight, message["changes"]))
            self._resume, self._owes_next = message["resume"], True
            self._holds_backlog |= message.get("backlog", False)
            self._ask_for_more()
        elif message["type"] in ("answer", "refused") and message["seq"] in self._answers:
            self._answers[message["seq"]] = message
        elif message["type"] == "refused" and message["seq"] is None:
            self._error = InputError(f"the hub refused to subscribe: {message['reason']}")
        elif message["type"] == "refused":
            log.warning("the hub refused a message", reason=message["reason"])

    def _weight(self, change: Message) -> int:
        """Return about how much memory a change takes once it is applied."""
        weight = sum(len(one["data"]) for one in (*change["products"], *change["events"]))
        for packed in (change.get("histogram", ()), *change.get("frames", ())):
            weight += sum(map(len, packed))
        weight += sum(len(shots) + len(steps or b"") for _, shots, steps in change.get("ions", ()))
        if slices := change.get("slices"):
            weight += len(slices["tally"]) + sum(len(a) + len(b) for _, a, b in slices["slices"])
        if "start" in change and self._wants["counts"]:
            weight += 8 * change["start"]["instrument"]["bins"]
        return weight


def _result(exposure_id: str, kind: str, frame: int, shots: int | None, data: bytes) -> Message:
    return {
        "exposure": exposure_id,
        "kind": _name(kind, "a kind"),
        "frame": int(frame),
        "shots": None if shots is None else int(shots),
        "data": data,
    }


def _name(name: str, what: str) -> str:
    if not isinstance(name, str) or not 0 < len(name) <= MAX_NAME:
        raise InputError(f"{what} is text of 1 to {MAX_NAME} characters, not {name!r:.80}")
    return name
