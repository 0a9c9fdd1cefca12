"""Compiling the kernels beforehand, in other processes.

A first exposure then need not wait for them. Besides, a kernel that was just compiled can differ
from its cached self in the last bit, so results are equal bit for bit only if none had to compile.
"""

import os
import subprocess
import sys
import zlib
from collections.abc import Generator, Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, suppress
from importlib.util import find_spec
from pathlib import Path

import structlog

from quicklook.service.kernel_uses import USES
from quicklook.service.logs import logs_are_json
from quicklook.show.terminal import progress
from tofcore.errors import InputError

_ROOT = Path(__file__).parents[2]
_PACKAGES = ("tofcore", "processors", "sim")


def fill_cache(*topics: str) -> None:
    """Compile the kernels of some of the `USES`, or of all, if they need it."""
    list(_compiled(topics or USES))


def compile_first(topics: Iterable[str]) -> None:
    """Do the same with progress, and at no cost where it was done for this install before."""
    if (folder := _cache_folder()) is None:
        return
    version = _version()
    if not (due := [one for one in topics if _stamp_in(folder, one) != version]):
        return
    log = structlog.get_logger()
    log.info("compiling the kernels first; only this run waits for that, some 20 s")
    with closing(_compiled(due)) as done:
        if sys.stderr.isatty() and not logs_are_json():
            list(progress(done, "Compiling", len(due)))
        else:
            for number, topic in enumerate(done, 1):
                log.info(f"compiled {number} of {len(due)}: {topic}")


def _compiled(topics: Iterable[str]) -> Generator[str, None, None]:
    """Yield each topic once it is done. All run side by side, and do not hear our Ctrl-C."""
    command = [sys.executable, "-P", "-m", "quicklook.service.kernel_uses"]
    children = {one: subprocess.Popen([*command, one], start_new_session=True) for one in topics}
    folder, version = _cache_folder(), _version()
    with ThreadPoolExecutor(len(children)) as pool:
        try:
            waits = {pool.submit(child.wait): topic for topic, child in children.items()}
            for wait in as_completed(waits):
                if wait.result():
                    raise InputError("the kernels could not be compiled; see the log above")
                if folder:
                    with suppress(OSError):
                        (folder / f"quicklook-{waits[wait]}.stamp").write_text(version)
                yield waits[wait]
        finally:
            for child in children.values():
                child.kill()


def _stamp_in(folder: Path, topic: str) -> str | None:
    with suppress(OSError, ValueError):
        return (folder / f"quicklook-{topic}.stamp").read_text()
    return None


def _cache_folder() -> Path | None:
    """Return a folder that goes with numba's cache, which it looks for in this order."""
    if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        return None
    of_user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    folders = os.environ.get("NUMBA_CACHE_DIR"), _ROOT / "tofcore/__pycache__", of_user / "numba"
    for folder in (Path(one) for one in folders if one):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def _version() -> str:
    """Return what changes whenever the cache may be out of date. numba has the last word."""
    numba = find_spec("numba")
    files = sorted(path for name in _PACKAGES for path in (_ROOT / name).rglob("*.py"))
    files += [Path(numba.origin)] if numba and numba.origin else []
    state = sys.version, [(str(path), path.stat().st_mtime_ns) for path in files]
    return f"{zlib.crc32(repr(state).encode()):08x}"
