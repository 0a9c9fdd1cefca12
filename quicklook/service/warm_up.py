"""Compiling the kernels beforehand, in other processes.

A first exposure then need not wait for them. Besides, a kernel that was just compiled can differ
from its cached self in the last bit, so results are equal bit for bit only if none had to compile.
"""

import os
import subprocess
import sys
from collections.abc import Generator, Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing

import structlog

from quicklook.service.kernel_uses import USES
from quicklook.service.logs import logs_are_json
from quicklook.show.terminal import progress
from tofcore.cache import cache_folder, keep, recall
from tofcore.errors import InputError


def fill_cache(*topics: str) -> None:
    """Compile the kernels of some of the `USES`, or of all, if they need it."""
    list(_compiled(topics or USES))


def compile_first(topics: Iterable[str]) -> None:
    """Do the same with progress, and at no cost where it was done for this install before."""
    due = [one for one in topics if recall(f"compiled-{one}") is None]
    if not due or cache_folder() is None or os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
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
    with ThreadPoolExecutor(len(children)) as pool:
        try:
            waits = {pool.submit(child.wait): topic for topic, child in children.items()}
            for wait in as_completed(waits):
                if wait.result():
                    raise InputError("the kernels could not be compiled; see the log above")
                keep(f"compiled-{waits[wait]}", b"")
                yield waits[wait]
        finally:
            for child in children.values():
                child.kill()
