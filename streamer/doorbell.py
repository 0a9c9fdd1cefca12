"""Waking a thread that waits on sockets."""

import socket
from contextlib import suppress


class Doorbell:
    """Readable once rung, from any thread or a signal handler."""

    def __init__(self) -> None:
        self._inside, self._outside = socket.socketpair()
        self._inside.setblocking(False)
        self._outside.setblocking(False)
        self._rung = False

    def fileno(self) -> int:
        """Return what to poll."""
        return self._inside.fileno()

    def ring(self) -> None:
        """Wake the thread."""
        if not self._rung:
            self._rung = True
            with suppress(OSError):
                self._outside.send(b"!")

    def answer(self) -> None:
        """Silence the bell. Look for work after this, not before."""
        with suppress(OSError):
            self._inside.recv(4096)
        self._rung = False

    def close(self) -> None:
        """Free the sockets."""
        self._inside.close()
        self._outside.close()
