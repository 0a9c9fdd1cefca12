"""Simulating one condition many times, and scoring every correction on the same spectra."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from quicklook.studies.dead_time.conditions import Assumption, Case, Condition
from quicklook.studies.dead_time.corrections import Correction, estimate
from quicklook.studies.dead_time.reading import Estimate, read_line
from sim import SimulatedExposure

SIGMAS_OF_DOUBT = 3
_MOST_DOUBT = 5
"""In tolerances, so that a correction cannot pass by scattering wildly."""


@dataclass(frozen=True, slots=True)
class Cell:
    """How one correction did under one condition. Each `_sigma` is a Monte Carlo error."""

    ions_per_shot: float
    fwhm_bins: float
    case: Case
    broken: Assumption | None
    trials: int
    undefined: int
    """Trials in which the correction gave no number; the figures are of the others."""
    bias: float | None = None
    """The mean error in the line's ions, as a share of them."""
    bias_sigma: float | None = None
    position_error_bins: float | None = None
    position_error_sigma_bins: float | None = None
    coverage: float | None = None
    """The share of trials whose error bar holds the true ions; 0.68 is right."""
    coverage_sigma: float | None = None

    def within(self, tolerance: float) -> bool:
        """Say whether every trial gave a number, and the bias is not clearly past the tolerance."""
        if self.undefined or self.bias is None or self.bias_sigma is None:
            return False
        doubt = min(SIGMAS_OF_DOUBT * self.bias_sigma, _MOST_DOUBT * tolerance)
        return abs(self.bias) <= tolerance + doubt


def run_trials(
    corrections: Sequence[str | Correction],
    shots: int,
    trials: int,
    seed: int,
    condition: Condition,
) -> list[Cell]:
    """Return a cell for each correction. It depends on the seed and the condition alone."""
    if condition.broken:
        trials = max(trials // 10, 5)  # these biases are large
    name = f"{condition.shape.fwhm_bins} {condition.lines} {condition.case} {condition.broken}"
    own_seed = seed << 32 | zlib.crc32(name.encode())
    exposure = condition.simulate(shots * trials, own_seed)
    ideal = replace(exposure, instrument=exposure.instrument.replace(dead_time_ns=0.0))
    recorded, arrived = _histograms(exposure, shots), _histograms(ideal, shots)
    truth = read_line(condition, shots, arrived, arrived)
    return [
        _score(condition, shots, estimate(name, condition, shots, recorded), truth)
        for name in corrections
    ]


def _histograms(exposure: SimulatedExposure, shots: int) -> np.ndarray:
    histograms = np.zeros((exposure.shots // shots, exposure.instrument.bins), np.int64)
    for histogram, (_, bins, counts) in zip(histograms, exposure.frames(shots), strict=True):
        histogram[bins] = counts
    return histograms


def _score(condition: Condition, shots: int, found: Estimate, truth: Estimate) -> Cell:
    """Compare with the very ions that arrived, which takes their own scatter out of the bias."""
    defined = (abs(np.array(found)) < 1e100).all(axis=0)
    trials, usable = defined.size, int(defined.sum())
    cell = Cell(
        condition.ions_per_shot,
        condition.shape.fwhm_bins,
        condition.case,
        condition.broken,
        trials,
        trials - usable,
    )
    if usable < max(trials / 2, 2):
        return cell
    true_ions = shots * condition.lines[-1][1]
    errors = (found.ions[defined] - truth.ions[defined]) / true_ions
    shifts = found.time_bins[defined] - truth.time_bins[defined]
    covered = abs(found.ions[defined] - true_ions) <= found.ions_sigma[defined]
    chance = (covered.sum() + 1) / (usable + 2)  # so that 0 of n still has an error
    return replace(
        cell,
        bias=float(errors.mean()),
        bias_sigma=float(errors.std(ddof=1)) / math.sqrt(usable),
        position_error_bins=float(shifts.mean()),
        position_error_sigma_bins=float(shifts.std(ddof=1)) / math.sqrt(usable),
        coverage=float(covered.mean()),
        coverage_sigma=math.sqrt(chance * (1 - chance) / usable),
    )
