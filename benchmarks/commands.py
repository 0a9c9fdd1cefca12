"""Running the `quicklook` command, and watching its processes."""

import compileall
import re
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from benchmarks.harness import Row

QUICKLOOK = [sys.executable, "-m", "quicklook"]
ROOT = Path(__file__).resolve().parents[1]
MOST_MB = 300


def compile_bytecode(tree: Path) -> None:
    """Do what pip does at an install, or each process would compile the source."""
    compileall.compile_dir(tree, rx=re.compile(r"/\.venv"), quiet=1)


@contextmanager
def running(
    *arguments: object, environment: Mapping[str, str] | None = None
) -> Iterator[tuple[psutil.Popen, str]]:
    """Yield `quicklook run`, which prints its reports as JSON, and the address of its hub."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    command = [*QUICKLOOK, "run", *map(str, arguments), f"--bind={address}", "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with psutil.Popen(command, env=environment, **pipes) as run:
        try:
            yield run, address
        finally:
            with suppress(psutil.NoSuchProcess):
                run.terminate()
            run.communicate()


def peaks_mb(command: psutil.Process) -> dict[str, float]:
    """Return the most memory that the command and each of its processes has held so far."""
    found = {}
    with suppress(psutil.Error):
        for process in (command, *command.children()):
            with suppress(psutil.Error, OSError, IndexError):  # one that has just ended
                found[name_of(process)] = _peak_mb(process)
    return found


def worst_row(work: str, values: dict[str, float], form: str, limit: float) -> Row:
    """Return the row for the process with the largest value."""
    name = max(values, key=values.__getitem__)
    ours = f"{form.format(values[name])} ({name})"
    return Row(work, ours, target=f"under {form.format(limit)}", met=values[name] < limit)


def name_of(process: psutil.Process) -> str:
    """Return a process's command, or its processor."""
    words = [word for word in process.cmdline()[1:] if not word.startswith("-")]
    return str(words[2] if words[1] == "process" else words[1])


def _peak_mb(process: psutil.Process) -> float:
    """Linux keeps the high-water mark; elsewhere the present size must do."""
    if sys.platform != "linux":
        return float(process.memory_info().rss / 1e6)
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6
