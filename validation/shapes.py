"""Odd line shapes and raised grains on trial: `python -m validation.shapes [--seed N]`."""

import argparse
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from processors.analysis import Analysis
from processors.results.peaks import Peak
from quicklook.show.terminal import progress
from sim import MINERALS, SimulatedExposure, simulate_material
from validation.verdict import Check, conclude

SHAPES: dict[str, list[dict[str, float]]] = {
    "early tail": [{"share": 0.3, "tail_bins": -4}],
    "shoulder": [{"share": 0.25, "shift_bins": -5}],
    "skew": [{"share": 1, "tail_bins": 0.48}],
    "foot": [{"share": 0.02, "width_factor": 4}],
}
CASES: dict[str, dict[str, Any]] = {
    "plain": {},
    **{name: {"shape": shape} for name, shape in SHAPES.items()},
    **{
        f"grain with {name}": {"raised": {"shape": SHAPES[name]}}
        for name in ("early tail", "shoulder")
    },
    **{f"grain {bins} bins late": {"raised": {"offset_bins": bins}} for bins in (0.5, 1.6)},
    "grain 2 bins early, with early tail": {
        "raised": {"offset_bins": -2, "shape": SHAPES["early tail"]}
    },
}
_STRONG_IONS, _STRONG_SHARE, _ALONE_FWHM, _ALONE_SHARE = 10_000, 0.02, 1.5, 0.005


class Score(NamedTuple):
    """The false lines, and the errors of each strong line that stands alone."""

    false_lines: int
    ions_errors: np.ndarray
    pulls: np.ndarray
    ppm: np.ndarray


def exposure_of(mineral: str, counts: float, seed: int, **keys: Any) -> SimulatedExposure:
    """Return an exposure with about so many counts."""
    per_shot = simulate_material(mineral, 1, seed, **keys).lines.ions_per_shot.sum()
    return simulate_material(mineral, round(counts / per_shot), seed, **keys)


def score(peaks: Sequence[Peak], exposure: SimulatedExposure) -> Score:
    """A peak is false unless it is flagged an echo, or lines within a width hold a third of it."""
    peaks = [peak for peak in peaks if "echo" not in peak.flags]
    lines, share = exposure.lines, exposure.lines.grain_share
    times = np.array(
        [exposure.calibration.time_bins(lines.mz), exposure.grain_calibration.time_bins(lines.mz)]
    )
    ions = exposure.shots * lines.ions_per_shot * np.array([1 - share, share])
    if np.abs(times[1] - times[0]).max() == 0:
        times, ions = times[:1], ions.sum(axis=0, keepdims=True)
    mz, times, ions = np.tile(lines.mz, len(times)), times.ravel(), ions.ravel()
    fwhm = exposure.instrument.fwhm_bins_at(times)
    tops, amounts = np.array([(peak.top_bins, peak.amount[0]) for peak in peaks]).T
    false = (np.abs(tops[:, None] - times) < fwhm) @ ions < amounts / 3
    rows = []
    for line in np.flatnonzero((ions > max(_STRONG_IONS, _STRONG_SHARE * ions.sum())) & (mz > 0.5)):
        near = np.abs(times - times[line]) < _ALONE_FWHM * fwhm[line]
        if ions[near].sum() < (1 + _ALONE_SHARE) * ions[line]:
            nearness = np.exp(-4 * ((tops - times[line]) / fwhm[line]) ** 2)
            peak = peaks[int(np.argmax(amounts * nearness))]
            off, sigma = peak.amount[0] - ions[line], peak.amount[1] or np.inf
            rows.append((off / ions[line], off / sigma, 1e6 * ((peak.mz or 0) / mz[line] - 1)))
    return Score(int(false.sum()), *np.reshape(rows, (-1, 3)).T)


def checks(seed: int, trials: int) -> Iterator[Check]:
    """Each trial has another mineral and spot, and the sizes take turns."""
    random = np.random.default_rng(seed)
    for name, keys in CASES.items():
        scores = []
        for trial in progress(range(trials), name):
            mineral, own = str(random.choice(MINERALS)), int(random.integers(2**31))
            exposure = exposure_of(mineral, 10 ** (5 + trial % 3), own, **keys)
            scores.append(score(Analysis(exposure.spectrum()).detection.peaks or [], exposure))
        false = np.array([one.false_lines for one in scores])
        errors, pulls, ppm = (
            np.abs(np.concatenate(one)) for one in list(zip(*scores, strict=True))[1:]
        )
        measured = f"{np.sum(false <= 2)} of {trials}; most {false.max()}"
        yield Check(f"{name}: at most 2 false lines", measured, "all", false.max() <= 2)
        measured = f"{np.sum(errors < 0.02)} of {errors.size}; worst {errors.max():.1%}"
        measured += f", pulls {np.mean(pulls**2) ** 0.5:.1f}"
        yield Check(f"{name}: strong lines within 2 %", measured, "all", errors.max() < 0.02)
        measured = f"{np.sum(ppm < 60)} of {ppm.size}; worst {ppm.max():.0f} ppm"
        yield Check(f"{name}: their masses within 60 ppm", measured, "all", ppm.max() < 60)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trials", type=int, default=30)
    conclude(checks(**vars(parser.parse_args())))
