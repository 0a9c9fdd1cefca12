"""What the `quicklook` command costs: time to start, memory, and CPU when idle."""

import compileall
import re
import select
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from structlog.testing import capture_logs

from benchmarks.harness import Row, duration, median_seconds
from streamer import Subscriber

_QUICKLOOK = [sys.executable, "-m", "quicklook"]
_IDLE_S = 10.0


def measure(scenario: Path) -> list[Row]:
    """Measure `--help`, then `run` with its dashboard."""
    compileall.compile_dir(Path(__file__).parents[1], rx=re.compile(r"/\."), quiet=1)  # as pip does
    help_s, python_s = median_seconds(
        lambda: subprocess.run([*_QUICKLOOK, "--help"], capture_output=True, check=True),
        lambda: subprocess.run([sys.executable, "-c", ""], check=True),
    )
    rows = _memory_and_idling(scenario)  # also fills the kernels' cache
    first_s = statistics.median(_first_product_s(scenario) for _ in range(5))
    bare = f"{duration(python_s)} (Python alone)"
    return [
        Row("`--help`", duration(help_s), bare, "", "under 0.3 s", help_s < 0.3),
        Row("`run` to its first product", duration(first_s), bare, "", "under 3 s", first_s < 3),
        *rows,
    ]


@contextmanager
def _run(scenario: Path, speed: str) -> Iterator[tuple[psutil.Popen, str]]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    options = [f"--speed={speed}", f"--bind={address}", "--port=0", "--no-browser", "--json"]
    command = [*_QUICKLOOK, "run", scenario, *options]
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as run:
        try:
            yield run, address
        finally:
            run.terminate()
            run.communicate()


def _first_product_s(scenario: Path) -> float:
    began = time.perf_counter()
    with (
        capture_logs(),  # the subscriber would say that it waits for the hub
        _run(scenario, "1") as (run, address),
        Subscriber(address, counts=False) as subscriber,
    ):
        while not any(exposure.products for exposure in subscriber.poll(0.1)):
            if run.poll() is not None:
                raise RuntimeError("`run` ended without a product")
        return time.perf_counter() - began


def _memory_and_idling(scenario: Path) -> list[Row]:
    peaks_mb: dict[str, float] = {}
    with _run(scenario, "20") as (run, _):
        while not select.select([run.stdout], [], [], 0.2)[0]:  # until the report comes
            for process in (run, *run.children()):
                with suppress(psutil.Error, OSError, IndexError):  # one that has just ended
                    peaks_mb[_name(process)] = _peak_mb(process)
        run.stdout.readline()
        time.sleep(2.0)
        processes = [one for one in (run, *run.children()) if one.status() != psutil.STATUS_ZOMBIE]
        peaks_mb |= {_name(process): _peak_mb(process) for process in processes}
        for process in processes:
            process.cpu_percent()
        time.sleep(_IDLE_S)
        idle = {_name(process): process.cpu_percent() for process in processes}
    return [
        _worst("Peak memory of the largest process", peaks_mb, "{:.0f} MB", 300),
        _worst("CPU of the busiest process when idle", idle, "{:.1f} %", 1),
    ]


def _worst(work: str, values: dict[str, float], form: str, limit: float) -> Row:
    name = max(values, key=values.__getitem__)
    ours = f"{form.format(values[name])} ({name})"
    return Row(work, ours, target=f"under {form.format(limit)}", met=values[name] < limit)


def _name(process: psutil.Process) -> str:
    words = [word for word in process.cmdline()[1:] if not word.startswith("-")]
    return str(words[2] if words[1] == "process" else words[1])


def _peak_mb(process: psutil.Process) -> float:
    """Linux keeps the high-water mark; elsewhere the present size must do."""
    if sys.platform != "linux":
        return float(process.memory_info().rss / 1e6)
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6
