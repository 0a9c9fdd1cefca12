"""The hub's side of the conversation: who is connected, and what each message gets in reply."""

import time
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

import structlog

from streamer import messages as m
from streamer.hub.attendance import Attendance, Presence
from streamer.hub.gate import Gate
from streamer.hub.ledger import Ledger, Missing
from streamer.hub.subscription import Subscription
from streamer.record import Cursor, Wanted
from streamer.sparse import MAX_TOTAL
from streamer.wire import (
    MAX_EVENT_BYTES,
    WIRE_VERSION,
    Message,
    NewerVersion,
    check_data,
    pack,
    unpack_batch,
)
from tofcore import InputError
from tofcore.files.writing import SOFTWARE

MAX_CLIENTS = 500
_FORGET_AFTER_S = 120.0
_UNSTORED_BYTES = 64 * 2**20
_LOGGED_A_TICK = 10

log = structlog.get_logger()


@dataclass(slots=True)
class Client:
    """One connection that has said hello."""

    hello: m.Hello
    public_key: str
    presence: Presence
    began_at: float = field(default_factory=time.monotonic)
    owed_ack: int | None = None
    subscription: Subscription | None = None
    health: bytes = b"{}"
    bad_messages: int = 0
    writing: set[str] = field(default_factory=set)
    """The exposures that it has sent counts of, since its last acknowledgement."""

    def status(self) -> Message:
        """Return its entry in the hub's status."""
        following = self.subscription
        return {
            "name": self.hello.name,
            "role": self.presence.role,
            "connected_s": round(time.monotonic() - self.began_at, 3),
            "behind": following and following.behind,
            "lag_frames": following and following.lag_frames,
            "repairs": self.hello.reconnections + (following.catch_ups if following else 0),
            "bad_messages": self.bad_messages,
            "health": self.health,
            "exposure": self.presence.exposure,
        }


class Desk:
    """Acknowledgements and updates wait for `deliver`, which follows a commit."""

    def __init__(self, gate: Gate, ledger: Ledger, status: Callable[[], Message]) -> None:
        self.clients: dict[bytes, Client] = {}
        self.attendance = Attendance()
        self.fault: str | None = None
        """Why the archive cannot be written, while it cannot."""
        self._gate, self._ledger, self._status = gate, ledger, status
        self._questions: list[tuple[bytes, m.Request]] = []
        self._logged = 0

    def take(self, route: bytes, public_key: str, payload: bytes) -> None:
        """Handle what a client sent."""
        try:
            messages = unpack_batch(payload)
        except InputError as error:
            self._refuse(route, None, error)
            return
        for message in messages:
            try:
                self._handle(route, public_key, m.parse_request(message))
            except Missing:
                self._send(route, "missing", seq=message.get("seq"), exposure=message["exposure"])
            except InputError as error:
                self._refuse(route, message, error)
            if (client := self.clients.get(route)) and (seq := _seq_of(message)) is not None:
                client.owed_ack = seq

    def answer(self) -> None:
        """Answer the round's questions."""
        questions, self._questions = self._questions, []
        for route, question in questions:
            try:
                self._answer(route, question)
            except InputError as error:
                self._send(route, "refused", seq=question.seq, reason=str(error))

    def deliver(self) -> float | None:
        """Send the acknowledgements and updates that are due. Return when more will be."""
        news, self._ledger.news = self._ledger.news, []
        now, later = time.monotonic(), []
        for route, client in list(self.clients.items()):
            if subscription := client.subscription:
                subscription.note(news)
                if (due_at := subscription.due_at) is not None and due_at <= now:
                    self._send(route, "update", **subscription.update())
                elif due_at is not None:
                    later.append(due_at)
            if client.owed_ack is not None:
                self._send(route, "ack", seq=client.owed_ack, **self._stops(client.writing))
                client.writing.clear()
                client.owed_ack = None
        return min(later, default=None)

    def tick(self, seconds: float) -> None:
        """Forget clients that are long silent, or whose key was revoked."""
        self.attendance.pass_time(seconds)
        self._logged, oldest = 0, time.monotonic() - _FORGET_AFTER_S
        for route, client in list(self.clients.items()):
            if client.presence.heard_at < oldest or self._gate.role(client.public_key) is None:
                del self.clients[route]

    def _handle(self, route: bytes, public_key: str, request: m.Request) -> None:
        client, role = self.clients.get(route), self._gate.role(public_key)
        if isinstance(request, m.Hello):
            self._greet(route, public_key, request)
            return
        if client is None or client.public_key != public_key:
            self.clients.pop(route, None)
            self._send(route, "reset")
            return
        self.attendance.hear(client.presence)
        match request:
            case m.Write() if role != "publish":
                raise InputError("this key may only read")
            case m.Write() if self.fault and self._ledger.archive.pending_bytes > _UNSTORED_BYTES:
                del self.clients[route]  # it keeps what is unacknowledged, and will try again
            case m.Write():
                record = self._ledger.write(request)
                if isinstance(request, m.Begin | m.Counts | m.Finish):
                    self.attendance.note_writing(client.presence, record)
                if isinstance(request, m.Stop):
                    self._questions.append((route, request))
                elif request.seq is not None and isinstance(request, m.Counts | m.Begin):
                    client.writing.add(request.exposure)
            case m.Next() if client.subscription:
                client.subscription.ask(request)
            case m.Next():
                raise InputError("next comes after subscribe")
            case m.Ping():
                for exposure_id in request.exposures if role == "publish" else ():
                    self._ledger.hear_of(exposure_id)
                self._send(route, "pong", fault=self.fault, **self._stops(request.exposures))
            case m.Health():
                check_data(request.data, MAX_EVENT_BYTES)
                client.health = request.data
            case m.Bye():
                self.attendance.dismiss(client.presence)
                del self.clients[route]
            case _:
                self._questions.append((route, request))

    def _greet(self, route: bytes, public_key: str, hello: m.Hello) -> None:
        role = self._gate.role(public_key)
        if role is None or (hello.publish and role != "publish"):
            self._gate.denied += 1
            self._send(route, "denied", reason="does not allow this key to publish")
            return
        who = hello.client, public_key
        for other_route, other in list(self.clients.items()):
            if hello.client and (other.hello.client, other.public_key) == who:
                del self.clients[other_route]
        if len(self.clients) >= MAX_CLIENTS:
            del self.clients[min(self.clients, key=lambda one: self.clients[one].presence.heard_at)]
        self.clients[route] = Client(hello, public_key, self.attendance.greet(hello, public_key))
        self._send(route, "welcome", software=SOFTWARE, publish=role == "publish")

    def _answer(self, route: bytes, question: m.Request) -> None:
        ledger = self._ledger
        result: Any
        if (client := self.clients.get(route)) is None:
            return
        if isinstance(question, m.Subscribe):
            client.subscription = Subscription(question, ledger)
            self.attendance.note_subscription(client.presence)
            return
        if isinstance(question, m.Fetch):
            record = ledger.record(ledger.archive.find(question.exposure))
            wanted = Wanted(question.counts, question.slices, question.products, ions=question.ions)
            result = record.change(Cursor(), wanted)
        elif isinstance(question, m.Stop):
            result = ledger.record(ledger.archive.find(question.exposure)).status
        elif isinstance(question, m.List):
            result = [asdict(one) for one in ledger.archive.exposures(question.limit)]
        else:
            result = self._status()
        self._send(route, "answer", seq=question.seq, result=result)

    def _stops(self, exposure_ids: Iterable[str]) -> Message:
        return {"stop": reasons} if (reasons := self._ledger.stops(exposure_ids)) else {}

    def _refuse(self, route: bytes, message: Any, error: InputError) -> None:
        self._ledger.counters["bad_messages"] += 1
        if client := self.clients.get(route):
            client.bad_messages += 1
        if self._logged < _LOGGED_A_TICK:
            self._logged += 1
            exposure = message.get("exposure") if isinstance(message, dict) else None
            log.warning(
                "a bad message was skipped",
                cause=str(error),
                client=client and client.hello.name,
                exposure=exposure[:64] if isinstance(exposure, str) else None,
                so_far=self._ledger.counters["bad_messages"],
            )
        if isinstance(error, NewerVersion) and client is None:
            reason = f"speaks protocol version {WIRE_VERSION}, and this client a newer one"
            self._send(route, "denied", reason=reason)
        else:
            self._send(route, "refused", seq=_seq_of(message), reason=str(error))

    def _send(self, route: bytes, kind: str, /, **fields: Any) -> None:
        if not self._gate.send(route, pack(kind, **fields)):
            self.clients.pop(route, None)


def _seq_of(message: Any) -> int | None:
    seq = message.get("seq") if isinstance(message, dict) else None
    return seq if type(seq) is int and 0 <= seq <= MAX_TOTAL else None
