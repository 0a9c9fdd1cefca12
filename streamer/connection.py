"""One attempt to talk to the hub, and why it failed."""

import socket
import sys
from collections.abc import Iterator
from uuid import uuid4

import zmq

from streamer.address import join_address
from streamer.doorbell import Doorbell
from streamer.keys import ClientKey

_TURNED_AWAY = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_FAILURES = (
    zmq.EVENT_DISCONNECTED
    | zmq.EVENT_CONNECT_RETRIED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | _TURNED_AWAY
)
_SIGNATURE = b"\xff" + bytes(8) + b"\x7f\x03"


class Connection:
    """A socket that is never reused: ZeroMQ's own reconnection would hide lost messages."""

    def __init__(
        self, context: zmq.Context, host: str, port: int, key: ClientKey | None, bell: Doorbell
    ) -> None:
        self.failure = 0
        """ZeroMQ's event that ended the connection, or 0."""
        self._host, self._port, self._key, self._bell = host, port, key, bell
        self._socket = context.socket(zmq.DEALER)
        self._socket.linger = 0
        self._socket.ipv6 = ":" in host
        if key is not None:
            self._socket.curve_serverkey = key.hub.encode()
            self._socket.curve_publickey = key.public.encode()
            self._socket.curve_secretkey = key.secret.encode()
        self._monitor = self._socket.get_monitor_socket(_FAILURES, f"inproc://{uuid4()}")
        self._poller = zmq.Poller()
        for source in (self._socket, self._monitor, bell.fileno()):
            self._poller.register(source, zmq.POLLIN)
        self._socket.connect(join_address(host, port))

    def send(self, payload: bytes) -> None:
        """Queue a message. If it cannot be queued, the connection has failed."""
        try:
            self._socket.send(payload, zmq.NOBLOCK)
        except zmq.Again:
            self.failure = self.failure or zmq.EVENT_DISCONNECTED

    def receive(self, timeout_s: float) -> Iterator[bytes]:
        """Wait for a message, a failure or the doorbell, and yield the message if one came."""
        ready = dict(self._poller.poll(int(max(timeout_s, 0.0) * 1000) + 1))
        if self._bell.fileno() in ready:
            self._bell.answer()
        if self._socket in ready:
            yield self._socket.recv()
        elif self._monitor in ready:
            self.failure = int.from_bytes(self._monitor.recv_multipart()[0][:2], sys.byteorder)

    def close(self, linger_s: float = 0.0) -> None:
        """Close the socket; ZeroMQ goes on sending for `linger_s`."""
        self._socket.disable_monitor()
        self._monitor.close(0)
        self._socket.close(int(linger_s * 1000))

    def refusal(self) -> str | None:
        """Say why the hub turned us away, if it did and was not merely absent."""
        if self.failure == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            return "does not allow this key; `quicklook keys list` on its machine shows who may"
        if not self.failure & _TURNED_AWAY:
            return None
        mechanism = self._mechanism()
        if mechanism == b"CURVE" and self._key is None:
            return "needs a key: pass --key FILE, made by `quicklook keys add`"
        if mechanism == b"CURVE":
            return "is not the hub that this key was made for"
        if mechanism == b"NULL" and self._key is not None:
            return (
                "uses no keys, so it cannot be told from an impostor; leave out --key to trust it"
            )
        return None

    def _mechanism(self) -> bytes:
        """Read the peer's greeting (ZMTP 3): ZeroMQ does not say why a handshake broke off."""
        try:
            with socket.create_connection((self._host, self._port), timeout=1.0) as probe:
                probe.sendall(_SIGNATURE)
                with probe.makefile("rb") as stream:
                    return stream.read(32)[12:].rstrip(b"\0")
        except OSError:
            return b""
