"""How a process learns that it should stop."""

import os
import signal
import threading
import time

PARENT_PIPE = "QUICKLOOK_PARENT_PIPE"
"""Set for a supervised process, whose standard input closes when its supervisor is gone."""

_GRACE_S = 10.0


def stop_on_signal() -> threading.Event:
    """Return an event that Ctrl-C or SIGTERM sets. A second one interrupts whatever is running."""
    asked = threading.Event()

    def handle(*_: object) -> None:
        if asked.is_set():
            raise KeyboardInterrupt
        asked.set()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handle)
    return asked


def end_with_parent() -> None:
    """In a supervised process, stop when the supervisor does, even if it was killed."""
    if os.environ.pop(PARENT_PIPE, None):
        threading.Thread(target=_await_parent, daemon=True).start()


def _await_parent() -> None:
    while os.read(0, 1024):
        pass
    signal.raise_signal(signal.SIGTERM)
    time.sleep(_GRACE_S)
    os._exit(1)
