"""The `quicklook` command."""

import gc
import io
import os
import sys
import threading
from contextlib import suppress

from quicklook.service.lifetime import end_with_parent, interrupt_on_signal, was_interrupted

_BAD_INPUT, _INTERRUPTED = 2, 130
_STARTING_S = 1.5


def main() -> None:
    """Run the command line. Bad input, a failing system and an interruption give no traceback."""
    # The matrices here are small, and idle BLAS threads spin on cores that other processes need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _collect_later()
    if isinstance(sys.stdout, io.TextIOWrapper):  # an old code page has no κ, and must not crash us
        sys.stdout.reconfigure(errors="replace")
    try:
        interrupt_on_signal()
        end_with_parent()
        _run()
    except (KeyboardInterrupt, Exception) as error:
        if was_interrupted():
            sys.exit(_INTERRUPTED)
        if (cause := _cause_of(error)) is None:
            raise
        from quicklook.cli.options import print_error

        with suppress(OSError):
            print_error(cause)
        sys.exit(_BAD_INPUT)
    finally:
        gc.freeze()  # or Python spends a tenth of a second on cycles whose memory goes anyway


def _collect_later() -> None:
    """What imports make is never garbage, and looking through it takes a sixth of a short run."""
    gc.disable()
    gc.set_threshold(50_000)
    timer = threading.Timer(_STARTING_S, gc.enable)
    timer.daemon = True
    timer.start()


def _run() -> None:
    from quicklook.cli.app import app

    try:
        app(prog_name="quicklook")
    finally:
        _flush_output()


def _flush_output() -> None:
    """Fail here and not as Python exits, where the error could only be printed raw."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):  # the reader has seen enough
            sys.exit(1)
        raise OSError(error.errno, error.strerror, "standard output") from error


def _cause_of(error: BaseException) -> str | None:
    """Return what to tell the user, unless the error is a fault of ours."""
    from tofcore import InputError

    if isinstance(error, OSError) and error.strerror:
        return error.strerror if error.filename is None else f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return "there is not enough free memory for this"
    return str(error) if isinstance(error, InputError) else None


if __name__ == "__main__":
    main()
