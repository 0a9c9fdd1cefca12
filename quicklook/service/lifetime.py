"""How a process learns that it should stop."""

import os
import signal
import sys
import threading
import time

PARENT_PIPE = "QUICKLOOK_PARENT_PIPE"
"""Set for a supervised process, whose standard input closes when its supervisor is gone."""
AT_ONCE = "at once"
"""Its value for a process that has nothing to save by then."""

_GRACE_S = 10.0
_AGAIN_S = 0.05
_interrupted = False


def interrupt_on_signal() -> None:
    """Make SIGTERM raise `KeyboardInterrupt` as Ctrl-C does, so that each cleans up."""
    signal.signal(signal.SIGTERM, _interrupt)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
    usual_hook = sys.unraisablehook

    def hook(unraisable: "sys.UnraisableHookArgs") -> None:
        if unraisable.exc_type is KeyboardInterrupt:  # it struck in a finaliser or a callback
            again = threading.Timer(_AGAIN_S, _signal_self)
            again.daemon = True
            again.start()
        else:
            usual_hook(unraisable)

    sys.unraisablehook = hook


def was_interrupted() -> bool:
    """Say whether a signal has struck; a library may have made another error of it."""
    return _interrupted


def stop_on_signal() -> threading.Event:
    """Return an event that Ctrl-C or SIGTERM sets. A second one interrupts whatever is running."""
    asked = threading.Event()

    def handle(*_: object) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, _interrupt)
        # Not in this thread, which may be holding the event's lock right now.
        threading.Thread(target=asked.set, daemon=True).start()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handle)
    return asked


def end_with_parent() -> None:
    """In a supervised process, stop when the supervisor does, even if it was killed."""
    if not (how := os.environ.pop(PARENT_PIPE, None)):
        return
    # On Windows, loading numpy's libraries looks at standard input, and hangs behind any read of
    # it. So the pipe gets a number of its own, and standard input becomes the null device.
    pipe, null = os.dup(0), os.open(os.devnull, os.O_RDONLY)
    os.dup2(null, 0)
    os.close(null)
    if how == AT_ONCE and sys.platform == "linux":
        import fcntl

        # SIGIO then ends it. On a busy machine, a thread of low priority may wait long for a turn.
        fcntl.fcntl(pipe, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(pipe, fcntl.F_SETFL, fcntl.fcntl(pipe, fcntl.F_GETFL) | os.O_ASYNC)
    threading.Thread(target=_await_parent, args=(pipe,), daemon=True).start()


def _interrupt(*_: object) -> None:
    global _interrupted
    _interrupted = True
    raise KeyboardInterrupt


def _await_parent(pipe: int) -> None:
    while os.read(pipe, 1024):
        pass
    _signal_self()
    time.sleep(_GRACE_S)
    os._exit(1)


def _signal_self() -> None:
    """Send SIGTERM to the main thread, so that it wakes from whatever it waits for."""
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGTERM)
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
