"""How well the analysis undoes dead time: `python -m validation.dead_time [TRIALS]`.

Each trial is a whole spectrum of 360,000 simulated shots, with its line at a random place in its
bin. The analysis is told the profile and nothing else: it finds the line and measures its shape.
"""

import math
import sys
from dataclasses import dataclass
from functools import partial

import numpy as np

from processors.peaks import find_peaks
from quicklook.parallel import run_tasks
from quicklook.terminal import progress
from sim import simulate_lines
from tofcore import load_instrument
from validation.verdict import Check, conclude

SHOTS = 360_000
_BACKGROUND_PER_SHOT = 0.05
_TIME_BINS = 19_000.0
"""At mass 87.9, far from every calibration line, so that the mass scale stays the true one."""
_NEIGHBOUR_BINS = 6


@dataclass(frozen=True, slots=True)
class Case:
    """A line alone; or, with a `neighbour`, the line of 1 % that lies 6 bins behind it."""

    instrument: str
    ions_per_shot: float
    most_bias: float
    neighbour: bool = False

    def __str__(self) -> str:
        line = "1 % neighbour of " if self.neighbour else ""
        return f"{self.instrument}, {line}{self.ions_per_shot:g} a shot"


CASES = [
    case
    for instrument in ("cosima", "cosima-broad")
    for case in (
        *(Case(instrument, ions_per_shot, 0.003) for ions_per_shot in (0.05, 0.5, 1.0, 2.0)),
        Case(instrument, 5.0, 0.01),
        Case(instrument, 1.0, 0.02, neighbour=True),
    )
]


def one_trial(case: Case, seed: int) -> tuple[float, float, float]:
    """Return the relative error in ions, its error bar and the error in bins; NaN if missed."""
    profile = load_instrument(case.instrument)
    assert profile.calibration is not None
    time_bins, ions_per_shot = _TIME_BINS + np.random.default_rng(seed).random(), case.ions_per_shot
    lines = {profile.calibration.mz(time_bins): ions_per_shot}
    if case.neighbour:
        time_bins, ions_per_shot = time_bins + _NEIGHBOUR_BINS, ions_per_shot / 100
        lines[profile.calibration.mz(time_bins)] = ions_per_shot
    exposure = simulate_lines(lines, SHOTS, seed, profile, background_per_shot=_BACKGROUND_PER_SHOT)
    peaks = find_peaks(exposure.spectrum()).peaks or []
    errors_bins = [profile.calibration.time_bins(peak["mz"]) - time_bins for peak in peaks]
    for peak, error_bins in zip(peaks, errors_bins, strict=True):
        if abs(error_bins) < _NEIGHBOUR_BINS / 2 and peak["ions_sigma"] is not None:
            ions = SHOTS * ions_per_shot
            return peak["ions"] / ions - 1, peak["ions_sigma"] / ions, error_bins
    return math.nan, math.nan, math.nan


def run_case(trials: int, case: Case) -> list[Check]:
    """Return a case's checks. A trial that misses the line counts as not covered."""
    first_seed = CASES.index(case) * trials
    results = np.array([one_trial(case, first_seed + trial) for trial in range(trials)])
    found = results[~np.isnan(results[:, 0])]
    checks = [Check(f"{case}: found", f"{len(found)} of {trials}", "all", len(found) == trials)]
    if len(found) < 2:
        return checks
    errors, sigmas, errors_bins = found.T
    coverage = (abs(errors) <= sigmas).sum() / trials
    return [
        *checks,
        Check(
            f"{case}: bias",
            f"{errors.mean():+.3%} ± {errors.std() / math.sqrt(len(found)):.3%}",
            f"under {case.most_bias:.1%}",
            abs(errors.mean()) < case.most_bias,
        ),
        Check(f"{case}: coverage", f"{coverage:.1%}", "63–73%", 0.63 <= coverage <= 0.73),
        Check(f"{case}: position error", f"{errors_bins.mean():+.4f} bins"),
    ]


def main(trials: int = 1000) -> None:
    """Run every case, and exit with 1 if a figure misses its target."""
    results = progress(run_tasks(partial(run_case, trials), CASES), "Analysing", len(CASES))
    conclude([check for checks in results for check in checks])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
