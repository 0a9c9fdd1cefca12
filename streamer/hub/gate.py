"""The hub's one socket, and who may use it."""

import time
from collections.abc import Iterator
from pathlib import Path

import structlog
import zmq
from zmq.utils import z85

from streamer.address import bind_address, join_address
from streamer.doorbell import Doorbell
from streamer.keys import Role, allowed_files, read_allowed, read_hub_key
from streamer.wire import MAX_MESSAGE_BYTES
from tofcore import InputError

_ROUND_S = 0.01
_QUEUED_A_CLIENT = 64

log = structlog.get_logger()


class Gate:
    """With a folder of keys, all traffic is encrypted and only allowed clients get in."""

    def __init__(self, bind: str, keys: Path | None, insecure: bool) -> None:
        host, port, is_loopback = bind_address(bind)
        if not (is_loopback or keys or insecure):
            raise InputError(
                f"other machines can reach {bind}: pass --keys FOLDER (see `quicklook keys`), "
                "or --insecure to let anyone read and publish"
            )
        hub_key = None if keys is None else read_hub_key(keys)
        self.encrypted = keys is not None
        self.denied = 0
        self.bell = Doorbell()
        self._keys = keys
        self._allowed: dict[str, Role] = {}
        self._bad_entries: set[str] = set()
        self._denial_logged = False
        self._context = zmq.Context()
        self._context.linger = 0
        self._zap = self._context.socket(zmq.REP)
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.router_mandatory = True
        self._socket.maxmsgsize = MAX_MESSAGE_BYTES + 2**10
        self._socket.rcvhwm = _QUEUED_A_CLIENT
        self._socket.tcp_keepalive, self._socket.tcp_keepalive_idle = 1, 60
        self._socket.ipv6 = ":" in host
        if hub_key is not None:
            self._zap.bind("inproc://zeromq.zap.01")
            self._socket.curve_secretkey = hub_key.secret.encode()
            self._socket.curve_server = True
            self.read_keys()
        self._poller = zmq.Poller()
        for source in (self._socket, self._zap, self.bell.fileno()):
            self._poller.register(source, zmq.POLLIN)
        try:
            self._socket.bind(join_address(host, port))
        except zmq.ZMQError as error:
            self.close()
            cause = (
                "it is in use" if error.errno == zmq.EADDRINUSE else zmq.strerror(error.errno or 0)
            )
            raise InputError(f"cannot bind {bind}: {cause}") from error
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def role(self, public_key: str) -> Role | None:
        """Return what the holder of a key may do now."""
        return self._allowed.get(public_key) if self.encrypted else "publish"

    def read_keys(self) -> None:
        """Read the list of allowed clients again, so that a change needs no restart."""
        allowed, self._denial_logged = {}, False
        for name, path in allowed_files(self._keys).items() if self._keys else ():
            try:
                entry = read_allowed(path)
                allowed[entry.public] = entry.role
            except InputError as error:
                if name not in self._bad_entries:
                    self._bad_entries.add(name)
                    log.error("a client's entry is ignored", cause=str(error))
        self._allowed = allowed

    def receive(self, timeout_s: float) -> Iterator[tuple[bytes, str, bytes]]:
        """Wait, then yield a round's worth of payloads, each after its route and public key."""
        ready = dict(self._poller.poll(int(timeout_s * 1000) + 1 if timeout_s > 0 else 0))
        if self.bell.fileno() in ready:
            self.bell.answer()
        if self._zap in ready:
            self._authenticate()
        deadline = time.monotonic() + _ROUND_S
        while self._socket in ready and time.monotonic() < deadline:
            try:
                route = self._socket.recv(zmq.NOBLOCK)
            except zmq.Again:
                return
            part = self._socket.recv(copy=False)
            payload, public_key = part.bytes, str(part.get("User-Id")) if self.encrypted else ""
            while part.more:  # a message of several parts is not one of ours
                payload, part = b"", self._socket.recv(copy=False)
            yield route, public_key, payload

    def send(self, route: bytes, payload: bytes) -> bool:
        """Queue a message, and say whether the client is there and reading. Never blocks."""
        try:
            self._socket.send(route, zmq.NOBLOCK | zmq.SNDMORE)
            self._socket.send(payload, zmq.NOBLOCK)
        except zmq.ZMQError:
            return False
        return True

    def close(self) -> None:
        """Free the port, once the last acknowledgements have had a moment to leave."""
        self._socket.close(linger=200)
        self._context.destroy()
        self.bell.close()

    def _authenticate(self) -> None:
        """Answer ZeroMQ's question about a client's key (ZAP, RFC 27)."""
        version, request, _, address, _, mechanism, *keys = self._zap.recv_multipart()
        public_key = z85.encode(keys[0]).decode() if mechanism == b"CURVE" else ""
        if public_key not in self._allowed and not self._denial_logged:
            self.read_keys()
        status = b"200" if public_key in self._allowed else b"400"
        if status != b"200":
            self.denied += 1
            if not self._denial_logged:
                log.warning("an unknown key was turned away", key=public_key, host=address.decode())
            self._denial_logged = True
        self._zap.send_multipart([version, request, status, b"", public_key.encode(), b""])
