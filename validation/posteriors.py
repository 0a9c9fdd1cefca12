"""Do the posteriors mean what they say? `python -m validation.posteriors [TRIALS]`."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.stats import binom, gamma

from processors.posterior import FitRequest, fit_posteriors
from processors.posterior.summary import LEVELS
from quicklook.show.terminal import progress
from sim import simulate_lines
from tofcore import Spectrum, load_instrument
from validation.verdict import Check, conclude

SHOTS = 360_000
CALIBRANTS = dict.fromkeys(("H", "C", "CH3", "Na", "28Si", "In"), 3000)
_BACKGROUND_PER_SHOT = 0.05
_CHANCE_OF_A_MISS = 0.002
_STEPS = 2500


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
    """Each case is the ions in an exposure, the request, and the truth of its first result."""
    carbon, magnesium = {"13C": 200, "CH": 2000}, {"24Mg": SHOTS, "25Mg": 0.1266 * SHOTS}
    named = FitRequest(species=("13C", "CH"), steps=_STEPS)
    cases: dict[str, tuple[Any, FitRequest, float]] = {
        "200 13C beside 2,000 CH": (CALIBRANTS | carbon, named, 200),
        "The same with no lines to calibrate on": (carbon, named, 200),
        "25Mg/24Mg at 1 ion a shot, beside C2 and C2H": (
            CALIBRANTS | magnesium | {"C2": 3000, "C2H": 1000},
            FitRequest(ratio="25Mg/24Mg", steps=_STEPS),
            0.1266,
        ),
        "3 ions a shot": ({"28Si": 3 * SHOTS}, FitRequest(mass=28, steps=_STEPS), 3 * SHOTS),
    }
    for name, (ions, request, truth) in cases.items():
        posteriors = [
            fit["ratio"] or fit["windows"][0]["lines"][0]["ions"]
            for fit in _summaries(name, ions, request, trials)
        ]
        for level in LEVELS[:2]:
            low, high = np.transpose([one["intervals"][str(level)] for one in posteriors])
            share = np.mean((low <= truth) & (truth <= high))
            least, most = np.divide(
                binom.interval(1 - _CHANCE_OF_A_MISS, trials, level / 100), trials
            )
            target, met = f"{least:.1%} to {most:.1%}", bool(least <= share <= most)
            yield Check(f"{name}: {level} % interval", f"{share:.1%}", target, met)


def comparison_checks(trials: int) -> Iterator[Check]:
    """Count the lines at a mass, with no hint of what they are."""
    cases = {"24Mg and C2": ({"24Mg": 2000, "C2": 200}, 0.95), "24Mg alone": ({"24Mg": 2000}, 0.99)}
    for name, (ions, least) in cases.items():
        fits = _summaries(name, CALIBRANTS | ions, FitRequest(mass=24, steps=_STEPS), trials)
        right = float(np.mean([len(fit["windows"][0]["lines"]) == len(ions) for fit in fits]))
        what = f"{name}: the evidence picks {len(ions)}"
        yield Check(what, f"{right:.1%}", f"≥ {least:.0%}", right >= least)


def _summaries(
    name: str, ions: dict[str, Any], request: FitRequest, trials: int
) -> Iterator[dict[str, Any]]:
    lines = {formula: count / SHOTS for formula, count in ions.items()}
    for seed in progress(range(trials), name):
        exposure = simulate_lines(
            lines, shots=SHOTS, seed=seed, background_per_shot=_BACKGROUND_PER_SHOT
        )
        yield fit_posteriors(exposure.spectrum(), request).summary


def _listed(limits: np.ndarray) -> str:
    return ", ".join(f"{low:.2f}–{high:.2f}" for low, high in limits.reshape(-1, 2))


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    conclude([*gamma_checks(), *coverage_checks(count), *comparison_checks(count)])
