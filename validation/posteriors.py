"""Do the posteriors mean what they say? `python -m validation.posteriors [TRIALS]`."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.stats import binom, gamma

from processors.posterior import FitRequest, fit_posteriors
from processors.posterior.summary import LEVELS
from quicklook.terminal import progress
from sim import simulate_lines
from tofcore import Spectrum, load_instrument
from validation.verdict import Check, conclude

SHOTS = 360_000
CALIBRANTS = dict.fromkeys(("H", "C", "CH3", "Na", "28Si", "In"), 3000)
_BACKGROUND_PER_SHOT = 0.05
_CHANCE_OF_A_MISS = 0.002


def lone_line(counts: int) -> Spectrum:
    """Return a line of exactly so many counts at mass 19, with no background or dead time."""
    instrument = load_instrument("cosima").replace(dead_time_ns=0.0)
    times = np.random.default_rng(counts).normal(4000 + 1600 * 19**0.5, 2.5 / 2.355, counts)
    histogram = np.bincount(np.rint(times).astype(int), minlength=instrument.bins)
    return Spectrum(histogram, instrument, SHOTS, "positive", origin="simulated")


def gamma_checks() -> Iterator[Check]:
    """A flat prior and A counts give Gamma(A + 1), which the sampler does not know."""
    for counts in (2, 10):
        for background, how in ((0.0, "known to be 0"), (None, "fitted")):
            request = FitRequest(mass=19, background=background, steps=100_000)
            (window,) = fit_posteriors(lone_line(counts), request).summary["windows"]
            found = np.ravel(list(window["lines"][0]["ions"]["intervals"].values()))
            exact = np.ravel([gamma.interval(level / 100, counts + 1) for level in LEVELS])
            # A fitted background may claim a count, so only the known one is exact.
            met = bool(np.allclose(found, exact, rtol=0.02, atol=0.03)) if background == 0 else None
            what = f"68, 90 and 99 % limits of {counts} counts, background {how}"
            yield Check(what, _listed(found), _listed(exact), met)


def coverage_checks(trials: int) -> Iterator[Check]:
    """Each case is the ions in an exposure, the request, and the ion or ratio that is checked."""
    carbon, magnesium = {"13C": 200, "CH": 2000}, {"24Mg": SHOTS, "25Mg": 0.1266 * SHOTS}
    named = FitRequest(species=("13C", "CH"), steps=2500)
    ratio = FitRequest(ratio="25Mg/24Mg", steps=2500)
    cases = {
        "200 13C beside 2,000 CH": (CALIBRANTS | carbon, named, 200),
        "2,000 13C beside 2,000 CH": (CALIBRANTS | carbon | {"13C": 2000}, named, 2000),
        "25Mg/24Mg at 1 ion a shot, beside C2 and C2H": (
            CALIBRANTS | magnesium | {"C2": 3000, "C2H": 1000}, ratio, 0.1266,
        ),
        "3 ions a shot": ({"28Si": 3 * SHOTS}, FitRequest(mass=28, steps=2500), 3 * SHOTS),
    }  # fmt: skip
    for name, (ions, request, truth) in cases.items():
        covered = _covered(name, ions, request, truth, trials)
        for level, hits in zip(LEVELS[:2], covered, strict=True):
            least, most = binom.interval(1 - _CHANCE_OF_A_MISS, trials, level / 100)
            target = f"{least / trials:.1%} to {most / trials:.1%}"
            yield Check(
                f"{name}: {level} % interval", f"{hits / trials:.1%}", target, least <= hits <= most
            )

    # With no other lines, the prior allows for an error of the scale that these spectra lack.
    name = "200 13C beside 2,000 CH, scale as given"
    for level, hits in zip(LEVELS[:2], _covered(name, carbon, named, 200, trials), strict=True):
        least = binom.ppf(_CHANCE_OF_A_MISS, trials, level / 100)
        yield Check(
            f"{name}: {level} % interval",
            f"{hits / trials:.1%}",
            f"≥ {least / trials:.1%}",
            hits >= least,
        )


def comparison_checks(trials: int) -> Iterator[Check]:
    """Count the lines at a mass, with no hint of what they are."""
    cases = {
        "24Mg and C2": (24, {"24Mg": 2000, "C2": 200}, 0.95),
        "24Mg alone": (24, {"24Mg": 2000}, 0.99),
    }
    for name, (mass, ions, least) in cases.items():
        request = FitRequest(mass=mass, steps=500)
        fits = _summaries(name, CALIBRANTS | ions, request, trials)
        right = np.mean([len(fit["windows"][0]["lines"]) == len(ions) for fit in fits])
        yield Check(
            f"{name}: the evidence picks {len(ions)}",
            f"{right:.1%}",
            f"≥ {least:.0%}",
            bool(right >= least),
        )


def _covered(
    name: str, ions: dict[str, Any], request: FitRequest, truth: float, trials: int
) -> list[int]:
    posteriors = [
        fit["ratio"] or fit["windows"][0]["lines"][0]["ions"]
        for fit in _summaries(name, ions, request, trials)
    ]
    limits = np.array(
        [[one["intervals"][str(level)] for level in LEVELS[:2]] for one in posteriors]
    )
    hits: list[int] = ((limits[..., 0] <= truth) & (truth <= limits[..., 1])).sum(axis=0).tolist()
    return hits


def _summaries(
    name: str, ions: dict[str, Any], request: FitRequest, trials: int
) -> Iterator[dict[str, Any]]:
    lines: dict[Any, float] = {formula: count / SHOTS for formula, count in ions.items()}
    for seed in progress(range(trials), name):
        exposure = simulate_lines(
            lines, shots=SHOTS, seed=seed, background_per_shot=_BACKGROUND_PER_SHOT
        )
        yield fit_posteriors(exposure.spectrum(), request).summary


def _listed(limits: np.ndarray) -> str:
    return ", ".join(f"{low:.2f}–{high:.2f}" for low, high in limits.reshape(-1, 2))


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    conclude([*gamma_checks(), *coverage_checks(count), *comparison_checks(count)])
