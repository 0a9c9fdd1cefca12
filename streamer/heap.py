"""Giving freed memory back to the system, which glibc does not do by itself."""

import ctypes
import sys
import time

_PAUSE_S = 2.0
_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
_due = 0.0


def give_back() -> None:
    """Call it as exposures are dropped, or a process stays as large as its longest one made it."""
    global _due
    if _trim and (now := time.monotonic()) > _due:
        _due = now + _PAUSE_S
        _trim(0)
