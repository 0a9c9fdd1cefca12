"""Flawed detectors on trial: `python -m validation.detector [--seed N]`."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from processors.analysis import Analysis
from processors.detect import DetectProcessor
from processors.response.section import detector_caveats, detector_section
from quicklook.show.terminal import progress
from sim import MINERALS, SimulatedExposure, simulate_lines, simulate_material
from tofcore import load_instrument
from validation.feeding import feed
from validation.shapes import score
from validation.verdict import Check, conclude

SHOTS = 120_000
ECHO_SHARE = 0.01
CASES = ("clean", "uneven", "echo", "both", "soft and paralysable")


def exposure_of(case: str, random: np.random.Generator, **keys: Any) -> SimulatedExposure:
    """Return a mineral's exposure whose strongest line has 1 ion a shot."""
    mineral, seed = str(random.choice(MINERALS)), int(random.integers(2**31))
    profile = load_instrument(str(random.choice(["cosima", "cosima-broad"])))
    if case in ("uneven", "both"):
        keys["yield_variation"] = random.uniform(0.3, 0.6)
    if case in ("echo", "both"):
        keys["echo"] = [{"delay_bins": random.uniform(12, 40), "share": ECHO_SHARE}]
    if case == "soft and paralysable":
        profile = profile.replace(fwhm_bins=16.0)
        keys |= {"recovery_ns": 10.0, "paralysable": True}
    exposure = simulate_material(mineral, SHOTS, seed, profile, **keys)
    lines = exposure.lines
    return replace(exposure, lines=lines.times(1 / lines.ions_per_shot.max()))


def _count(what: str, holds: list[bool], more: str = "") -> Check:
    return Check(what, f"{sum(holds)} of {len(holds)}{more}", "all", all(holds))


def _within(what: str, errors: list[float], most: float, unit: str = ".3f") -> Check:
    sizes = np.abs(errors)
    return _count(what, (sizes <= most).tolist(), f"; worst {sizes.max():{unit}}")


def from_ions(case: str, random: np.random.Generator, trials: int) -> Iterator[Check]:
    """The analysis is not told the dead time."""
    rows, scores = [], []
    for _ in progress(range(trials), case):
        exposure = exposure_of(case, random, single_ions=True)
        told = exposure.measurement()
        assert told.spectrum
        blind = replace(told.spectrum, instrument=exposure.instrument.replace(dead_time_ns=None))
        analysis = Analysis(replace(told, conditions=blind, spectrum=blind))
        rows.append((exposure, detector_section(analysis), list(detector_caveats(analysis))))
        scores.append(score(analysis.detection.peaks or [], exposure))
    off = [
        (found.dead_time_ns or np.inf) - (one.instrument.dead_time_ns or 0)
        for one, found, _ in rows
    ]
    shares = [
        ns / (one.instrument.dead_time_ns or 1) for ns, (one, _, _) in zip(off, rows, strict=True)
    ]
    yield _within(f"{case}: dead time within 5 %", shares, 0.05, ".1%")
    pulls = np.divide(off, [found.dead_time_sigma_ns or np.inf for _, found, _ in rows])
    yield Check(f"{case}: its pulls", f"{np.mean(pulls**2) ** 0.5:.1f}")
    off = [(found.yield_variation or 0) - one.yield_variation for one, found, _ in rows]
    yield _within(f"{case}: yield variation within 0.05", off, 0.05)
    right = [
        _has_its_echoes(one, [echo.delay_bins for echo in found.echoes]) for one, found, _ in rows
    ]
    yield _count(f"{case}: echoes within a bin, and no other", right)
    right = [bool(found.paralysable) == one.paralysable for one, found, _ in rows]
    yield _count(f"{case}: paralysable or not", right)
    errors = np.concatenate([one.ions_errors for one in scores]).tolist()
    yield _within(f"{case}: strong lines within 2 %", errors, 0.02, ".1%")
    pulls = np.concatenate([one.pulls for one in scores])
    yield Check(f"{case}: their pulls", f"{np.mean(pulls**2) ** 0.5:.1f}")
    yield _within(f"{case}: at most 2 false lines", [one.false_lines for one in scores], 2, ".0f")
    if case == "clean":
        yield _count("clean: no warning", [not caveats for *_, caveats in rows])


def _has_its_echoes(exposure: SimulatedExposure, delays: list[float]) -> bool:
    true = [one.delay_bins for one in exposure.echoes]
    return len(true) == len(delays) and bool(np.allclose(true, delays, rtol=0, atol=1))


def from_histograms(random: np.random.Generator, trials: int) -> Iterator[Check]:
    """Echoes with no single ions, at the end and live."""
    for case in ("clean", "echo"):
        right, false = [], []
        for _ in progress(range(5 * trials), f"{case}, histogram"):
            analysis = Analysis((exposure := exposure_of(case, random)).spectrum())
            right.append(_has_its_echoes(exposure, [one.delay_bins for one in analysis.echoes]))
            false.append(score(analysis.detection.peaks or [], exposure).false_lines)
        yield Check(
            f"{case}, histogram: echoes within a bin, and no other", f"{sum(right)} of {len(right)}"
        )
        measured = f"{np.sum(np.array(false) <= 2)} of {len(false)}; most {max(false)}"
        yield Check(f"{case}, histogram: at most 2 false lines", measured)
    told = [
        false_announcements(exposure_of("echo", random)) for _ in progress(range(trials), "live")
    ]
    yield Check(
        "echo, live histograms: false lines announced",
        f"{np.mean(told):.1f} a run; most {max(told)}",
    )


def false_announcements(exposure: SimulatedExposure, frame_shots: int = 400) -> int:
    """Return how many lines were ever announced with no true one within a width."""
    *_, (context, _) = feed(DetectProcessor(), exposure.conditions, exposure.frames(frame_shots))
    last = {event["id"]: event for event in context.announced.values()}.values()
    true = exposure.calibration.time_bins(exposure.lines.mz)
    return sum(np.abs(true - one["time_bins"]).min() > one["fwhm_bins"] for one in last)


def shadow_edge(told_share: float, behind_bins: float, seed: int) -> tuple[float, float]:
    """Return the relative error and the pull of a weak line where a strong one's shadow ends."""
    profile = load_instrument("cosima").replace(bin_ns=0.25, dead_time_ns=25.0, fwhm_bins=8.0)
    assert profile.calibration
    strong = profile.calibration.time_bins(55.9344)
    weak, per_shot = profile.calibration.mz(strong + behind_bins), 0.02
    spectrum = simulate_lines({55.9344: 1.0, weak: per_shot}, 100_000, seed, profile).spectrum()
    told = replace(spectrum, instrument=profile.replace(dead_time_ns=25.0 * told_share))
    peaks = [one for one in Analysis(told).detection.peaks or () if one.time_bins > strong + 50]
    ions, sigma = max(peaks, key=lambda one: one.counts).amount
    return ions / (100_000 * per_shot) - 1, (ions - 100_000 * per_shot) / (sigma or np.inf)


def checks(seed: int, trials: int) -> Iterator[Check]:
    """Each trial has another mineral, spot, profile and size of the flaw."""
    random = np.random.default_rng(seed)
    for case in CASES:
        yield from from_ions(case, random, trials)
    yield from from_histograms(random, trials)
    edges = [(told, behind) for told in (0.9, 1.1) for behind in range(86, 118, 4)]
    errors, pulls = np.transpose([shadow_edge(*one, seed) for one in edges])
    yield Check("a shadow's edge, dead time 10 % off: worst error", f"{np.abs(errors).max():.0%}")
    yield _within("a shadow's edge, dead time 10 % off: within 3 σ", pulls.tolist(), 3, ".1f")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trials", type=int, default=20)
    conclude(checks(**vars(parser.parse_args())))
