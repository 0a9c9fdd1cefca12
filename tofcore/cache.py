"""What takes long to make and follows from the install alone, kept beside the compiled kernels."""

import os
import pickle
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TypeVar

Value = TypeVar("Value")

_ROOT = Path(__file__).parents[1]
_PACKAGES, _LIBRARIES = ("tofcore", "processors", "sim"), ("numba", "numpy", "molmass", "pydantic")


def kept(name: str, make: Callable[[], Value]) -> Value:
    """Return what `make` gives, or gave to an earlier process: the same, bit for bit."""
    if (data := recall(name)) is None:
        keep(name, data := pickle.dumps(make(), pickle.HIGHEST_PROTOCOL))
    value: Value = pickle.loads(data)
    return value


def recall(name: str) -> bytes | memoryview | None:
    """Return what this install has kept under a name, unless it is damaged."""
    with suppress(OSError):
        if folder := cache_folder():
            held = memoryview((folder / f"quicklook-{name}.cache").read_bytes())
            return held[4:] if held[:4] == _seal(held[4:]) else None
    return None


def keep(name: str, data: bytes) -> None:
    """Keep data if there is room. A reader that comes meanwhile finds it damaged."""
    with suppress(OSError):
        if folder := cache_folder():
            (folder / f"quicklook-{name}.cache").write_bytes(_seal(data) + data)


def cache_folder() -> Path | None:
    """Return a folder that goes with numba's cache, which it looks for in this order."""
    of_user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    folders = os.environ.get("NUMBA_CACHE_DIR"), _ROOT / "tofcore/__pycache__", of_user / "numba"
    for folder in (Path(one) for one in folders if one):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def _seal(data: bytes | memoryview) -> bytes:
    return zlib.crc32(data, _install()).to_bytes(4)


@cache
def _install() -> int:
    """Return a number that changes with any of our files, with Python, and with the libraries."""
    files = [spec.origin for spec in map(find_spec, _LIBRARIES) if spec and spec.origin]
    for package in _PACKAGES:
        for folder, below, names in os.walk(_ROOT / package):
            below[:] = (one for one in below if one != "__pycache__")
            files += (f"{folder}/{name}" for name in names)
    states = [(file, os.lstat(file).st_mtime_ns) for file in sorted(files)]
    return zlib.crc32(repr((sys.version, states)).encode())
