"""What `run` costs: time to start, the very first time too, memory, and CPU when idle."""

import os
import select
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import psutil
from structlog.testing import capture_logs

from benchmarks.commands import (
    MOST_MB,
    QUICKLOOK,
    name_of,
    peaks_mb,
    running,
    worst_row,
)
from benchmarks.harness import Row, duration, median_seconds
from streamer import Exposure, Subscriber

_IDLE_S, _FIRST_SECONDS = 10.0, 3.0
_WITH_DASHBOARD = "--port=0", "--no-browser"


def measure(scenario: Path) -> list[Row]:
    """Measure `--help`, then `run` with its dashboard."""
    help_s, python_s = median_seconds(
        lambda: subprocess.run([*QUICKLOOK, "--help"], capture_output=True, check=True),
        lambda: subprocess.run([sys.executable, "-c", ""], check=True),
    )
    rows = _memory_and_idling(scenario)
    first_s = statistics.median(_until(scenario, lambda one: one.products)[0] for _ in range(5))
    bare = f"{duration(python_s)} (Python alone)"
    return [
        Row("`--help`", duration(help_s), bare, "", "under 0.3 s", help_s < 0.3),
        Row("`run` to its first product", duration(first_s), bare, "", "under 3 s", first_s < 3),
        *_very_first_run(scenario),
        *rows,
    ]


def _very_first_run(scenario: Path) -> list[Row]:
    def has_lines(exposure: Exposure) -> bool:
        return any(one.kind == "detect" for one in exposure.events)

    with tempfile.TemporaryDirectory() as cache:
        empty = os.environ | {"NUMBA_CACHE_DIR": cache}
        (first_s, into_s), (later_s, later_into_s) = (
            _until(scenario, has_lines, empty) for _ in range(2)
        )
    return [
        Row(
            "The very first `run`: its lines appear so far into the exposure",
            duration(into_s),
            f"{duration(later_into_s)} (the second run)",
            target=f"under {_FIRST_SECONDS:g} s",
            met=into_s < _FIRST_SECONDS,
        ),
        Row("  and so long after the command", duration(first_s), duration(later_s)),
    ]


def _until(
    scenario: Path,
    condition: Callable[[Exposure], object],
    environment: Mapping[str, str] | None = None,
) -> tuple[float, float]:
    """Return the seconds since the command, and since its exposure began, once that holds."""
    began = time.perf_counter()
    with (
        capture_logs(),  # the subscriber would say that it waits for the hub
        running(scenario, *_WITH_DASHBOARD, environment=environment) as (run, address),
        Subscriber(address, counts=False) as subscriber,
    ):
        while not (exposure := next(filter(condition, subscriber.poll(0.1)), None)):
            if run.poll() is not None:
                raise RuntimeError("`run` ended without a product")
        return time.perf_counter() - began, time.time() - exposure.start.time


def _memory_and_idling(scenario: Path) -> list[Row]:
    sizes_mb: dict[str, float] = {}
    with running(scenario, "--speed=20", *_WITH_DASHBOARD) as (run, _):
        while not select.select([run.stdout], [], [], 0.2)[0]:  # until the report comes
            sizes_mb |= peaks_mb(run)
        run.stdout.readline()
        time.sleep(2.0)
        sizes_mb |= peaks_mb(run)
        processes = [one for one in (run, *run.children()) if one.status() != psutil.STATUS_ZOMBIE]
        for process in processes:
            process.cpu_percent()
        time.sleep(_IDLE_S)
        idle = {name_of(process): process.cpu_percent() for process in processes}
    return [
        worst_row("Peak memory of the largest process", sizes_mb, "{:.0f} MB", MOST_MB),
        worst_row("CPU of the busiest process when idle", idle, "{:.1f} %", 1),
    ]
