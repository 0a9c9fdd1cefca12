"""A client's tie to the hub: a thread that connects, resends and sends heartbeats.

It goes on while the user's code is busy or asleep.
"""

import atexit
import os
import threading
import time
from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from typing import Any
from uuid import uuid4
from weakref import WeakSet

import structlog
import zmq

from streamer.address import join_address, split_address
from streamer.connection import Connection
from streamer.doorbell import Doorbell
from streamer.keys import read_client_key
from streamer.outbox import Outbox
from streamer.wire import HEARTBEAT_S, MAX_NAME, Message, NewerVersion, batch, pack, unpack_reply
from tofcore import InputError

BUFFER_BYTES = 64 * 2**20
SILENCE_S = 4 * HEARTBEAT_S
"""A hub that says nothing for this long is taken for gone, and the socket is remade."""

_LONGEST_SILENCE_S = 60.0
_FIRST_TRY_S = 2.0
_RETRY_S = 0.05, 0.5
_REMIND_S = 30.0
_REFUSALS_TO_BELIEVE = 3
_AT_EXIT_S = 5.0

log = structlog.get_logger()


class Unacknowledged(InputError):
    """A client has given up on messages that the hub never stored."""


class Link:
    """The base of both clients. The `_on_*` hooks run in the thread, with `_changed` held."""

    def __init__(
        self,
        address: str,
        name: str,
        key: str | Path | None,
        publish: bool,
        buffer_bytes: int = BUFFER_BYTES,
    ) -> None:
        self._host, self._port = split_address(address)
        if not self._port or self._host == "*":
            raise InputError(f"{address} is an address to bind; give the hub's host and port")
        self.address = join_address(self._host, self._port)
        self.connected = False
        """Whether the hub is answering."""
        self._key = None if key is None else read_client_key(Path(key))
        self._hello = {
            "name": name[:MAX_NAME] or "client",
            "client": uuid4().hex,
            "publish": publish,
        }
        self._welcomes = 0
        self._buffer_bytes = buffer_bytes
        self._outbox = Outbox()
        self._unnumbered: list[bytes] = []
        self._changed = threading.Condition()
        self._error: Exception | None = None
        self._closed = self._tried = False
        self.may_publish = True
        """False once the hub has said that this key may only read."""
        self._patience_s = SILENCE_S
        self._fault: str | None = None
        self._is_forked = False
        self._give_up: tuple[float, int, float] | None = None
        self._bell = Doorbell()
        _LINKS.add(self)
        self._thread = threading.Thread(target=self._run, name=f"link {name}", daemon=True)
        self._thread.start()
        atexit.register(self._close_at_exit)
        with self._changed:
            self._changed.wait_for(lambda: self._tried or self._error, _FIRST_TRY_S)
        if self._error:
            self._shut_down()
            raise self._error

    def flush(self, timeout_s: float | None = None) -> bool:
        """Wait until the hub has acknowledged everything; say whether it did in time."""
        with self._changed:
            return self._wait(lambda: not self._outbox, timeout_s)

    def give_up_after(self, timeout_s: float) -> None:
        """From now on, fail in place of waiting once the hub has stored nothing for this long."""
        self._give_up = timeout_s, self._outbox.acknowledged, time.monotonic()

    def _on_welcome(self) -> None:
        """A connection has begun."""

    def _on_message(self, message: Message) -> None:
        """The hub has sent something other than a matter of the connection."""

    def _on_stops(self, reasons: Mapping[str, str]) -> None:
        """Someone has asked these exposures to end."""

    def _open_exposures(self) -> list[str]:
        """Return the exposures that heartbeats keep from stalling."""
        return []

    def _wait(self, condition: Callable[[], object], timeout_s: float | None) -> bool:
        done = self._changed.wait_for(lambda: self._error or self._closed or condition(), timeout_s)
        self._check()
        return bool(done)

    def _check(self) -> None:
        if self._error:
            raise self._error
        if self._closed:
            raise RuntimeError("this client is closed")

    def _make_room(self) -> None:
        if self._outbox.weight >= self._buffer_bytes and not self.connected:
            log.warning("the buffer is full; blocking until the hub is back", hub=self.address)
        self._wait(lambda: self._outbox.weight < self._buffer_bytes, None)

    def _put(
        self, kind: str, fields: dict[str, Any], replaces: Hashable = None, held_bytes: int = 0
    ) -> int:
        seq = self._outbox.put(kind, fields, replaces, held_bytes)
        self._ring()
        return seq

    def _ring(self) -> None:
        if threading.current_thread() is not self._thread:
            self._bell.ring()

    def _close(self, patience_s: float | None) -> int:
        """Flush for as long as the hub makes progress; return how many messages are left."""
        try:
            while not self._closed:
                before = self._outbox.acknowledged
                if Link.flush(self, patience_s) or self._outbox.acknowledged == before:
                    return len(self._outbox)
            return 0
        finally:
            self._shut_down()

    def _unacknowledged(self, messages: int) -> Unacknowledged:
        return Unacknowledged(f"the hub at {self.address} never acknowledged {messages:,} messages")

    def _check_progress(self) -> None:
        if self._give_up is not None:
            timeout_s, acknowledged, since = self._give_up
            if not self._outbox or self._outbox.acknowledged > acknowledged:
                self.give_up_after(timeout_s)
            elif time.monotonic() > since + timeout_s:
                raise self._unacknowledged(len(self._outbox))

    def _disown(self) -> None:
        """In a forked child, which has neither the thread nor a right to the parent's messages."""
        self._changed = threading.Condition()  # the thread may have held the old one
        self._is_forked = self._closed = True
        self.connected = False
        self._error = RuntimeError(
            f"this {type(self).__name__} was made before the process forked, and works only in "
            "the parent: make a new one in the child"
        )

    def _close_at_exit(self) -> None:
        if self._error is None and (left := self._close(_AT_EXIT_S)):
            log.error("exiting with messages that the hub never acknowledged", messages=left)

    def _shut_down(self) -> None:
        if self._is_forked:
            return
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._bell.ring()
        self._thread.join()
        self._bell.close()
        atexit.unregister(self._close_at_exit)

    def _run(self) -> None:
        try:
            with zmq.Context() as context:
                self._keep_connected(context)
        except Exception as error:
            with self._changed:
                self._error = error
                self._changed.notify_all()

    def _keep_connected(self, context: zmq.Context) -> None:
        delay_s, refusals, remind_at = _RETRY_S[0], 0, time.monotonic() + 1.0
        while not self._closed:
            self._check_progress()
            connection = Connection(context, self._host, self._port, self._key, self._bell)
            try:
                refusal = self._converse(connection) or connection.refusal()
            finally:
                connection.close(linger_s=0.1 if self._closed and self.connected else 0.0)
                lost, self.connected = self.connected, False
            # A hub that is just starting or stopping can look like one that turns us away.
            refusals = refusals + 1 if refusal else 0
            if refusals >= _REFUSALS_TO_BELIEVE and not self._welcomes:
                raise InputError(f"the hub at {self.address} {refusal}")
            if self._closed:
                return
            if lost:
                log.warning("lost the hub; reconnecting", hub=self.address)
                delay_s, remind_at = _RETRY_S[0], time.monotonic() + _REMIND_S
            elif time.monotonic() >= remind_at or refusals == _REFUSALS_TO_BELIEVE:
                what = f"the hub {refusal}" if refusal else "waiting for the hub"
                log.warning(what, hub=self.address, unacknowledged=len(self._outbox))
                remind_at = time.monotonic() + _REMIND_S
            with self._changed:
                self._tried |= refusal is None
                self._outbox.rewind()
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._closed, delay_s)
            delay_s = min(2 * delay_s, _RETRY_S[1])

    def _converse(self, connection: Connection) -> str | None:
        """Use one connection until it ends. Return the hub's reason if it denied us."""
        connection.send(pack("hello", **self._hello, reconnections=self._welcomes))
        began = heard = pinged = time.monotonic()
        while not connection.failure:
            if self._closed:
                connection.send(pack("bye"))
                break
            now = time.monotonic()
            if now - heard > (self._patience_s if self.connected else SILENCE_S):
                # On a slow line, one large message may be what keeps the heartbeats back.
                stuck = self.connected and heard - began < HEARTBEAT_S
                longer_s = min(2 * self._patience_s, _LONGEST_SILENCE_S)
                self._patience_s = longer_s if stuck else SILENCE_S
                break
            if now - pinged >= HEARTBEAT_S:
                pinged = now
                self._check_progress()
                with self._changed:
                    self._unnumbered.append(pack("ping", exposures=self._open_exposures()))
            while self.connected and (messages := self._due()):
                connection.send(batch(messages))
            for payload in connection.receive(pinged + HEARTBEAT_S - now):
                heard = time.monotonic()
                try:
                    message = unpack_reply(payload)
                except NewerVersion:
                    raise
                except InputError:
                    return "is not a quicklook hub"
                if message["type"] in ("denied", "reset"):
                    return message.get("reason")
                with self._changed:
                    self._take(message)
        return None

    def _due(self) -> list[bytes]:
        with self._changed:
            messages, self._unnumbered = self._unnumbered, []
            return messages or self._outbox.take()

    def _take(self, message: Message) -> None:
        if "stop" in message:
            self._on_stops(message["stop"])
        if message["type"] == "pong":
            if message["fault"] and message["fault"] != self._fault:
                log.warning("the hub cannot store; keeping what we send", cause=message["fault"])
            self._fault = message["fault"]
            return
        if message["type"] == "welcome":
            if self._welcomes:
                log.info("the hub is back", hub=self.address)
            self.connected = self._tried = True
            self._welcomes += 1
            self.may_publish = message["publish"]
            self._unnumbered.clear()
            self._on_welcome()
        elif message["type"] == "ack":
            self._outbox.acknowledge(message["seq"])
        self._on_message(message)
        self._changed.notify_all()


_LINKS: WeakSet[Link] = WeakSet()


def _disown_all() -> None:
    for link in _LINKS:
        link._disown()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_all)
