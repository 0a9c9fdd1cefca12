"""Isotope ratios beside their hydrides: `python -m validation.ratios [--seed N]`."""

import argparse
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from processors.analysis import Analysis
from processors.isotopes.readings import Reading, Unmeasurable, read
from quicklook.show.terminal import progress
from sim import SimulatedExposure, simulate_lines, simulate_material
from tofcore.formats import read_spectrum
from validation.shapes import CASES
from validation.shared_files import COPPER_GRID
from validation.verdict import Check, conclude

SHOTS = 360_000
ISOTOPES = {
    "Mg": {"24Mg": 0.7899, "25Mg": 0.1000, "26Mg": 0.1101},
    "Si": {"28Si": 0.92223, "29Si": 0.04685, "30Si": 0.03092},
}
_CONTAMINANTS = {"H": 0.01, "CH3": 0.003, "Na": 0.004, "C2H3": 0.008, "C2H5": 0.005, "In": 0.01}
_MINERALS = ("olivine", "forsterite", "dolomite", "orthopyroxene", "richterite", "smectite")


def with_hydrides(
    element: str, ions: float, hydride: float, enrichment: float, seed: int, **keys: Any
) -> tuple[SimulatedExposure, float]:
    """Expose an element among contaminants; also return its second isotope over its first."""
    names, shares = list(ISOTOPES[element]), np.array([*ISOTOPES[element].values()])
    shares *= np.array([1, enrichment, 1]) * ions / SHOTS
    lines = dict(zip(names, shares.tolist(), strict=True))
    lines |= {f"{name}H": hydride * share for name, share in lines.items()} | _CONTAMINANTS
    exposure = simulate_lines(lines, SHOTS, seed, background_per_shot=0.02, **keys)
    return exposure, shares[1] / shares[0]


def _ratio_in(exposure: SimulatedExposure, ratio: tuple[str, ...]) -> Reading:
    """A ratio that is refused counts as missed."""
    try:
        return read(Analysis(exposure.spectrum()), ratio)
    except Unmeasurable:
        return Reading(np.nan, np.nan)


def coverage_check(what: str, pulls: list[float], errors: list[float]) -> Check:
    """Within three standard errors of 68 % and 95 %, or above where errors are widened."""
    size, shares = len(pulls), [np.mean(np.abs(pulls) < limit) for limit in (1, 2)]
    least = [rate - 3 * (rate * (1 - rate) / size) ** 0.5 for rate in (0.683, 0.954)]
    measured = f"{shares[0]:.0%}, {shares[1]:.0%} of {size}"
    measured += f"; mean pull {np.nanmean(pulls):+.2f}; error {np.nanmedian(errors):.1%}"
    return Check(
        f"{what}: within 1 σ, 2 σ",
        measured,
        f"≥ {least[0]:.0%}, {least[1]:.0%}",
        shares[0] >= least[0] and shares[1] >= least[1],
    )


def checks(seed: int, trials: int) -> Iterator[Check]:
    """Each trial draws its hydride share, its enrichment, and its ions from 3,000 to 300,000."""
    random = np.random.default_rng(seed)
    for element, profile, off in product(ISOTOPES, ("cosima", "cosima-broad"), (False, True)):
        ratio, pulls, errors = tuple(ISOTOPES[element])[1::-1], [], []
        for trial in progress(range(trials), f"{element}, {profile}"):
            ions, hydride = (
                3 * 10 ** random.uniform(3, 5),
                random.uniform(0, 0.05) * (trial % 5 > 0),
            )
            enrichment = random.choice([0.8, 1.2]) if off else 1.0
            exposure, true = with_hydrides(
                element, ions, hydride, enrichment, int(random.integers(2**31)), instrument=profile
            )
            found = _ratio_in(exposure, ratio)
            pulls.append((found.value - true) / found.sigma)
            errors.append(found.sigma / true)
        yield coverage_check(
            f"{'/'.join(ratio)}, {profile}, {'20 % off' if off else 'natural'}", pulls, errors
        )
    for case in ("plain", "early tail", "grain 1.6 bins late"):
        for element, isotopes in ISOTOPES.items():
            ratio, pulls, errors = tuple(isotopes)[1::-1], [], []
            for trial in progress(range(trials // 4), f"{element} in minerals, {case}"):
                shots, own = (
                    round(SHOTS * 10 ** random.uniform(-0.5, 0.8)),
                    int(random.integers(2**31)),
                )
                exposure = simulate_material(
                    _MINERALS[trial % len(_MINERALS)], shots, own, **CASES[case]
                )
                found = _ratio_in(exposure, ratio)
                true = isotopes[ratio[0]] / isotopes[ratio[1]]
                pulls.append((found.value - true) / found.sigma)
                errors.append(found.sigma / true)
            yield coverage_check(f"{'/'.join(ratio)} in minerals, {case}", pulls, errors)
    grid = Analysis(read_spectrum(COPPER_GRID))
    found = read(grid, ("65Cu", "63Cu"))
    measured = f"{found.value:.3f} ± {found.sigma:.3f}"
    yield Check(
        "Copper grid, measured: 65Cu/63Cu",
        measured,
        "0.446 within 2 σ",
        abs(found.value - 0.446) < 2 * found.sigma,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trials", type=int, default=200)
    conclude(checks(**vars(parser.parse_args())))
