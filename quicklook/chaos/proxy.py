"""A TCP proxy on loopback whose connections can be cut or left half open."""

import socket
import threading
from contextlib import suppress
from dataclasses import dataclass

from streamer.address import join_address, split_address


@dataclass(slots=True, eq=False)
class _Wire:
    near: socket.socket
    far: socket.socket
    is_dead: bool = False

    def cut(self) -> None:
        for end in (self.near, self.far):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)


class Proxy:
    """Passes connections to `address` on to a target. While `refusing`, new ones are closed."""

    def __init__(self, target: str) -> None:
        self.refusing = False
        self._target = split_address(target)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = join_address(*self._listener.getsockname())
        self._wires: set[_Wire] = set()
        self._closing = False
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()

    def cut(self) -> None:
        """Close every connection, at both ends."""
        for wire in list(self._wires):
            wire.cut()

    def go_silent(self) -> None:
        """Swallow all bytes on the present connections, and tell neither end."""
        for wire in list(self._wires):
            wire.is_dead = True

    def close(self) -> None:
        """Stop listening, and cut what is left."""
        self._closing = True
        socket.create_connection(self._listener.getsockname()).close()
        self._thread.join()
        self._listener.close()
        self.cut()

    def _accept(self) -> None:
        while not self._closing:
            near, _ = self._listener.accept()
            threading.Thread(target=self._carry, args=(near,), daemon=True).start()

    def _carry(self, near: socket.socket) -> None:
        with near, suppress(OSError):
            if self.refusing or self._closing:
                return
            with socket.create_connection(self._target) as far:
                self._wires.add(wire := _Wire(near, far))
                back = threading.Thread(target=_pump, args=(wire, far, near), daemon=True)
                back.start()
                _pump(wire, near, far)
                back.join()
                self._wires.discard(wire)


def _pump(wire: _Wire, source: socket.socket, sink: socket.socket) -> None:
    with suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(2**16):
            if not wire.is_dead:
                sink.sendall(data)
    if not wire.is_dead:
        wire.cut()
