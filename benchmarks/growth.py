"""Slices, single ions and `follow` at ten times the size, as whole commands.

The time that a command takes with next to no shots is taken off, since it would flatter the ratio.
"""

import select
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks.commands import MOST_MB, QUICKLOOK, peaks_mb, running, worst_row
from benchmarks.harness import Row, duration, growth_row
from sim import load_scenario
from streamer import running_hub
from streamer.ions.listing import MAX_IONS

Cost = tuple[float, dict[str, float]]
"""Seconds, and each process's megabytes."""
_FEW_SHOTS = 10


def measure(scenario: Path) -> list[Row]:
    """Return two rows for each. Single ions grow to near the limit of a stream."""
    exposure = next(iter(load_scenario(scenario).exposures()))
    ions_per_shot = exposure.lines.ions_per_shot.sum() + exposure.background_per_shot
    listed = int(0.09 * MAX_IONS / ions_per_shot)
    with_ions = partial(_run, scenario, "--single-ions")
    return [
        *_rows("`run` with slices", partial(_run, scenario), exposure.shots),
        *_rows("`run` with single ions", with_ions, listed),
        *_rows("`follow` on an event file", partial(_follow, scenario), listed),
    ]


def _rows(work: str, cost_of: Callable[..., Cost], shots: int) -> list[Row]:
    rounds = [[cost_of(shots=one) for one in (_FEW_SHOTS, shots, 10 * shots)] for _ in range(3)]
    least_s, usual_s, larger_s = np.median([[one[0] for one in own] for own in rounds], axis=0)
    sizes_mb = rounds[-1][-1][1]
    work = f"{work}, {10 * shots:,} shots, beyond {duration(least_s)} to start"
    return [
        growth_row(work, larger_s - least_s, usual_s - least_s),
        worst_row("  its largest process", sizes_mb, "{:.0f} MB", MOST_MB),
    ]


def _run(*arguments: object, shots: int) -> Cost:
    with running(*arguments, f"--shots={shots}", "--speed=max", "--headless") as (run, _):
        return _cost(run)


def _follow(scenario: Path, shots: int) -> Cost:
    with tempfile.TemporaryDirectory() as folder, running_hub(Path(folder, "a.sqlite")) as address:
        file = f"{folder}/ions.csv"
        write = ["simulate", str(scenario), "--single-ions", f"--shots={shots}", f"--out={file}"]
        subprocess.run([*QUICKLOOK, *write], capture_output=True, check=True)
        command = [*QUICKLOOK, "follow", file, f"--hub={address}", "--once", "--idle=0.1"]
        with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as follow:
            return _cost(follow)


def _cost(command: psutil.Popen) -> Cost:
    """Measure until the command has closed its output."""
    began = time.perf_counter()
    sizes_mb: dict[str, float] = {}
    while not select.select([command.stdout], [], [], 0.05)[0] or command.stdout.read1():
        sizes_mb |= peaks_mb(command)
    seconds = time.perf_counter() - began
    if command.wait():
        raise RuntimeError(f"{' '.join(command.args)} failed")
    return seconds, sizes_mb
