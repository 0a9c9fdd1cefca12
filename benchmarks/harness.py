"""Timing two ways of doing the same work side by side."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Row:
    """One line of the table. `met` is None where there is no target."""

    work: str
    ours: str
    baseline: str = ""
    ratio: str = ""
    target: str = ""
    met: bool | None = None


def median_seconds(*contenders: Callable[[], object], repeats: int = 5) -> list[float]:
    """Return each contender's median time. They take turns, so a busy moment hurts all alike."""
    times: list[list[float]] = [[] for _ in contenders]
    for _ in range(repeats + 1):
        for contender, own in zip(contenders, times, strict=True):
            began = time.perf_counter()
            contender()
            own.append(time.perf_counter() - began)
    return [statistics.median(own[1:]) for own in times]  # the first round warms up


def duration(seconds: float) -> str:
    """Return a time in the unit that suits it."""
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 1e-9:.3g} ns"


def faster_row(work: str, ours_s: float, baseline: str, baseline_s: float, target: float) -> Row:
    """Return the row for work that should be `target` times faster than its baseline."""
    ratio = baseline_s / ours_s
    against = f"{duration(baseline_s)} ({baseline})"
    return Row(work, duration(ours_s), against, f"{ratio:.3g}×", f"{target:g}×", ratio >= target)


def growth_row(work: str, larger_s: float, usual_s: float) -> Row:
    """Return the row for work of ten times the size, which should take no more than that."""
    growth, usual = larger_s / usual_s, f"{duration(usual_s)} (a tenth of that)"
    return Row(work, duration(larger_s), usual, f"{growth:.3g}× the time", "≤ 10×", growth <= 10)
