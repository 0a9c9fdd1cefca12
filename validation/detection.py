"""False lines, weak lines, blends and the real copper grid: `python -m validation.detection`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from processors.detect import DetectProcessor
from processors.peaks import find_peaks
from processors.self_calibration import self_calibrate
from sim import SimulatedExposure, load_scenario, simulate_lines
from tofcore import Spectrum, ion_mz, load_instrument
from tofcore.formats import read_spectrum
from validation.feeding import feed
from validation.shared_files import COPPER_GRID, SHARED
from validation.verdict import Check, conclude

COSIMA, SHOTS, FRAME_SHOTS = load_instrument("cosima"), 360_000, 200
PAIRS = (("24Mg", "C2"), ("25Mg", "C2H"), ("14N", "CH2"))
COPPER_GRID_IONS = ("Na", "Al", "K", "63Cu", "65Cu", "Cs", "C2H3", "C3H5")


def simulated(counts: dict, background_per_bin: float, seed: int) -> SimulatedExposure:
    """Return an exposure of lines, given as `{m/z or formula: ions}`."""
    return simulate_lines(
        {line: ions / SHOTS for line, ions in counts.items()},
        shots=SHOTS,
        seed=seed,
        background_per_shot=background_per_bin * COSIMA.bins / SHOTS,
    )


def weak_lines(counts: float, background_per_bin: float, seed: int) -> SimulatedExposure:
    """Return 200 equal lines, far apart and anywhere within their bins."""
    roots = np.linspace(2, 70, 200) + np.random.default_rng(seed).uniform(0, 0.05, 200)
    return simulated(dict.fromkeys((roots**2).tolist(), counts), background_per_bin, seed)


def peaks_of(spectrum: Spectrum) -> list[dict]:
    """Return the report's peaks."""
    return find_peaks(spectrum).peaks or []


def distances_bins(time_bins: list[float] | np.ndarray, exposure: SimulatedExposure) -> np.ndarray:
    """Return the distance of each flight time (rows) from each true line (columns)."""
    truth = exposure.calibration.time_bins(exposure.lines.mz)
    distances: np.ndarray = np.abs(np.array(time_bins)[:, None] - truth)
    return distances


def announced(exposure: SimulatedExposure) -> list[float]:
    """Return the flight time of every line announced while an exposure runs or when it ends."""
    *_, (context, _) = feed(DetectProcessor(), exposure.conditions, exposure.frames(FRAME_SHOTS))
    events = context.announced.values()
    return [event["time_bins"] for event in events if event["event"] in ("appeared", "split")]


def share_check(what: str, hits: list[bool], least: float = 0.0, most: float = 1.0) -> Check:
    """Return the check that a share of trials lies within bounds."""
    share, target = float(np.mean(hits)), f"≥ {least:.0%}" if least else f"≤ {most:.0%}"
    return Check(what, f"{share:.1%} of {len(hits):,}", target, least <= share <= most)


def false_lines() -> Iterator[Check]:
    """Blanks, and the benchmark's 400 lines, watched frame by frame."""
    levels = (0.05, 0.14, 1.0, 5.0)
    alarms = [bool(announced(simulated({}, levels[seed % 4], seed))) for seed in range(200)]
    yield share_check("Blanks of 1,800 frames with any false line", alarms, most=0.05)
    final, ever = [], []
    for seed in range(5):
        exposure = next(iter(load_scenario(SHARED / "scenarios/bench.toml", seed=seed).exposures()))
        distances = distances_bins(
            [p["time_bins"] for p in peaks_of(exposure.spectrum())], exposure
        )
        real = np.unique(distances.argmin(axis=1)[distances.min(axis=1) < 2]).size
        final += [True] * real + [False] * (len(distances) - real)
        ever += (distances_bins(announced(exposure), exposure).min(axis=1) < 2).tolist()
    yield share_check("Reported peaks that are real, among 400 lines", final, least=0.99)
    yield share_check("Announced lines that are real", ever, least=0.99)


def sensitivity() -> Iterator[Check]:
    """Weak lines on a flat background."""
    for counts, level, least in ((25, 1.0, 0.9), (15, 0.05, 0.95)):
        found = []
        for seed in range(25):
            exposure = weak_lines(counts, level, seed)
            times = [peak["time_bins"] for peak in peaks_of(exposure.spectrum())]
            found += (distances_bins(times, exposure).min(axis=0) < 2).tolist()
        yield share_check(f"{counts}-count lines found on {level:g} a bin", found, least=least)


def blends() -> Iterator[Check]:
    """Each pair is alone in its spectrum, so no other line tells its width."""
    for pair in PAIRS:
        for strong, weak in (pair, pair[::-1]):
            parted = []
            for seed in range(200):
                exposure = simulated({strong: 2000, weak: 200}, 0.14, seed)
                times = [peak["time_bins"] for peak in peaks_of(exposure.spectrum())]
                distances = distances_bins(times, exposure)
                parted.append(len(times) == 2 and distances.min(axis=0).max() < 0.75)
            yield share_check(f"2,000 {strong} parted from 200 {weak}", parted, least=0.95)
    split = []
    for seed in range(900):
        line = {24 + seed / 900: (200, 2200, 100_000)[seed % 3]}
        split.append(len(peaks_of(simulated(line, 0.14, seed).spectrum())) > 1)
    yield share_check("Single lines of 200 to 100,000 ions that are split", split, most=0.01)


def copper_grid() -> Iterator[Check]:
    """The real run, with no hints."""
    spectrum = read_spectrum(COPPER_GRID)
    peaks = peaks_of(spectrum)
    for formula in COPPER_GRID_IONS:
        mz = ion_mz(formula)
        peak = min(peaks, key=lambda peak: abs(peak["mz"] - mz))
        counts, top, reach = spectrum.counts.copy(), round(peak["top_bins"]), 20 * peak["fwhm_bins"]
        counts[top - round(reach) : top + round(reach)] = 0
        scale = self_calibrate(replace(spectrum, counts=counts))
        assert scale.calibration and all(abs(line.mz - mz) > 0.005 for line in scale.lines)
        ppm = 1e6 * (peak["mz"] / mz - 1)
        left_out = 1e6 * (scale.calibration.mz(peak["top_bins"]) / mz - 1)
        error, name = 1e6 * peak["mz_sigma"] / mz, peak["name"]
        measured = f"{ppm:+.0f} ± {error:.0f} ppm, named {name}, {peak['counts']:,.0f} counts"
        yield Check(
            f"Copper grid: {formula}",
            measured,
            "under 30 ppm, named",
            abs(ppm) < 30 and name == formula,
        )
        what, measured = (
            f"Copper grid: {formula}, on a scale fitted without it",
            f"{left_out:+.0f} ppm",
        )
        yield Check(what, measured, "within 3 σ", abs(left_out) < 3 * error)
    for formula, tail_mz in (("63Cu", 0.07), ("65Cu", 0.07), ("Cs", 0.4)):
        in_tail = sum(0.003 < peak["mz"] - ion_mz(formula) < tail_mz for peak in peaks)
        yield Check(
            f"Copper grid: peaks within {tail_mz} u behind {formula}",
            str(in_tail),
            "0",
            not in_tail,
        )


if __name__ == "__main__":
    conclude([*false_lines(), *sensitivity(), *blends(), *copper_grid()])
