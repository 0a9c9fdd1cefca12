"""The shot kernel against numpy, on two threads, beside its generator, and ten times as large."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numba
import numpy as np

from benchmarks.harness import Row, duration, faster_row, growth_row, median_seconds
from benchmarks.numpy_shots import numpy_histogram
from sim import SimulatedExposure, load_scenario
from sim.shot_kernel import draw_positions
from tofcore import Calibration


def measure(scenario: Path) -> list[Row]:
    """Return the rows for the scenario's first exposure."""
    exposure = next(load_scenario(scenario).exposures())
    return [_against_numpy(exposure), *_two_threads(exposure), *_limits(exposure)]


def _from_scratch(exposure: SimulatedExposure) -> np.ndarray:
    """A copy has to tabulate its arrivals again, which the baseline need not do."""
    return replace(exposure).spectrum().counts


def _against_numpy(exposure: SimulatedExposure) -> Row:
    ours, theirs = _from_scratch(exposure).sum(), numpy_histogram(exposure).sum()
    if abs(ours - theirs) > 5 * np.sqrt(ours + theirs):
        raise RuntimeError(f"the kernel counts {ours:,} and its baseline {theirs:,}")
    ours_s, numpy_s = median_seconds(
        lambda: _from_scratch(exposure), lambda: numpy_histogram(exposure), repeats=15
    )
    return faster_row("Shot kernel, one thread, with its set-up", ours_s, "numpy", numpy_s, 15)


def _two_threads(exposure: SimulatedExposure) -> list[Row]:
    """Hashing needs nothing of the other thread, and shows what the machine's cores can give."""
    half = bytes(5_000_000)

    def hash_halves(threads: int) -> None:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(hashlib.md5, [half, half]))

    same = np.array_equal(exposure.spectrum(threads=2).counts, exposure.spectrum().counts)
    two_s, one_s, hash_two_s, hash_one_s = median_seconds(
        lambda: exposure.spectrum(threads=2),
        exposure.spectrum,
        lambda: hash_halves(2),
        lambda: hash_halves(1),
        repeats=41,
    )
    work = f"Shot kernel, two threads, {'same' if same else 'ANOTHER'} histogram"
    row = faster_row(work, two_s, "one thread", one_s, 1.7)
    times = duration(hash_two_s), f"{duration(hash_one_s)} (one thread)"
    control = Row("  two threads that only hash", *times, f"{hash_one_s / hash_two_s:.3g}×")
    return [replace(row, met=row.met and same), control]


def _limits(exposure: SimulatedExposure) -> list[Row]:
    lines, profile, scale = exposure.lines, exposure.instrument, exposure.calibration
    ions_per_shot = lines.ions_per_shot.sum() + exposure.background_per_shot
    ions = ions_per_shot * exposure.shots
    more_ions = replace(
        exposure,
        lines=replace(lines, ions_per_shot=10 * lines.ions_per_shot),
        background_per_shot=10 * exposure.background_per_shot,
    )
    more_bins = replace(
        exposure,
        instrument=profile.replace(
            bins=10 * profile.bins,
            bin_ns=profile.bin_ns and profile.bin_ns / 10,
            fwhm_bins=profile.fwhm_bins and 10 * profile.fwhm_bins,
        ),
        calibration=Calibration(10 * scale.offset, 10 * scale.slope),
    )
    kernel_s, generator_s, whole_s, ions_s, bins_s = median_seconds(
        exposure.spectrum,
        lambda: _only_draw(int(ions)),
        lambda: _from_scratch(exposure),
        lambda: _from_scratch(more_ions),
        lambda: _from_scratch(more_bins),
        repeats=9,
    )
    generator = f"{duration(generator_s / ions)} (its generator alone)"
    limit = f"{kernel_s / generator_s:.2g}× the limit"
    return [
        Row(
            "Shot kernel, for each ion",
            duration(kernel_s / ions),
            generator,
            limit,
            "or within 2.5×",
            kernel_s <= 2.5 * generator_s,
        ),
        growth_row("Shot kernel, ten times the ions a shot", ions_s, whole_s),
        growth_row("Shot kernel, ten times the bins", bins_s, whole_s),
    ]


@numba.njit
def _only_draw(ions: int) -> None:
    positions = np.empty(4096, np.int64)
    for block in range(ions // 2048):
        draw_positions(0, block, 8.0, 256, positions)
