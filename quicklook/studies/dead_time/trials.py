"""Simulating one condition many times, and scoring every correction on the same spectra."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from processors.dead_time import bin_by_bin
from processors.dead_time.supplied import Supplied
from quicklook.studies.dead_time.cells import Cell
from quicklook.studies.dead_time.conditions import Condition
from quicklook.studies.dead_time.estimates import MODEL, Correction, fit_model, formula
from quicklook.studies.dead_time.reading import Estimate, read_line
from quicklook.studies.dead_time.scoring import added, are_numbers, score, with_coverage
from sim.counting import ShotSeries
from tofcore.timeline.ion_list import IonList

LEAST_TRIALS = 5
_TRIALS_TO_ONE_SLOW = 20
"""Flaws are slow to simulate and their biases large; single ions are slow to correct."""
_LISTED_YIELD, _LISTED_YIELD_IF_BROKEN, _MOST_LISTED_IONS = 0.2, 0.05, 2_000_000
"""Above this yield, a trial that lists its ions takes fewer shots."""


def run_trials(
    corrections: Sequence[str | Correction],
    shots: int,
    trials: int,
    seed: int,
    condition: Condition,
) -> list[Cell]:
    """Return a cell for each correction. It depends on the seed and the condition alone."""
    few = max(trials // _TRIALS_TO_ONE_SLOW, LEAST_TRIALS)
    if condition.broken:
        trials = few
    elif condition.ions_per_shot > 1 and not condition.is_shadowed:  # it has ions to spare
        trials = max(trials // 2, min(trials, 20))
    asked, shots = shots, condition.shots_of_a_trial(shots)
    series = condition.shot_series(seed)
    recorded = _histograms(series, shots, trials)
    arrived = _histograms(condition.shot_series(seed, ideal=True), shots, trials)
    truth = read_line(condition, shots, arrived, arrived)
    times_bins, told_bins = [time for time, _ in condition.lines], condition.told_dead_time_bins

    def cell_of(correction: str | Correction) -> Cell:
        if correction == MODEL:
            found = fit_model(recorded, shots, told_bins, times_bins, condition.shape)
            return _cell(condition, shots, found, truth)
        correct = formula(correction, times_bins, condition.shape.fwhm_bins)
        if correct.takes_ions:
            listed = LEAST_TRIALS if condition.broken else few
            return added(_beyond(correct, condition, series, asked, listed), cell_of(bin_by_bin))
        corrected = np.array([correct(row, shots, told_bins) for row in recorded])
        return _cell(condition, shots, read_line(condition, shots, corrected, recorded), truth)

    return list(map(cell_of, corrections))


def first_ions(condition: Condition, shots: int, seed: int) -> tuple[np.ndarray, int, IonList]:
    """Return the counts, shots and ions of one short exposure, to try a correction on."""
    shots = _listed_shots(condition, shots)
    ions = _ions(condition.shot_series(seed), shots, 0)
    return np.bincount(ions.bins, minlength=condition.bins), shots, ions


def _beyond(
    correct: Supplied, condition: Condition, series: ShotSeries, shots: int, trials: int
) -> Cell:
    """Return how a correction that takes single ions differs from `bin_by_bin`.

    Such a correction is a hundred times slower than one of a histogram. But most of its scatter is
    that of the counts, which the difference is free of, so a few short trials suffice.
    """
    shots, told_bins = _listed_shots(condition, shots), condition.told_dead_time_bins
    rows = []
    for trial in range(trials):
        ions = _ions(series, shots, trial)
        counts = np.bincount(ions.bins, minlength=condition.bins)
        usual = bin_by_bin(counts, shots, told_bins)
        rows.append((counts, correct(counts, shots, told_bins, ions), usual))
    recorded, *corrected = np.array(rows).swapaxes(0, 1)
    return _cell(
        condition, shots, *(read_line(condition, shots, one, recorded) for one in corrected)
    )


def _listed_shots(condition: Condition, shots: int) -> int:
    most_yield = _LISTED_YIELD_IF_BROKEN if condition.broken else _LISTED_YIELD
    ions = min(shots * most_yield, _MOST_LISTED_IONS)
    return min(condition.shots_of_a_trial(shots), math.ceil(ions / condition.ions_per_shot))


def _ions(series: ShotSeries, shots: int, trial: int) -> IonList:
    (frame,) = replace(series, single_ions=True).frames(trial * shots, (trial + 1) * shots, shots)
    assert frame.ions is not None
    return frame.ions


def _histograms(series: ShotSeries, shots: int, trials: int) -> np.ndarray:
    return np.array([series.histogram(n * shots, (n + 1) * shots) for n in range(trials)])


def _cell(condition: Condition, shots: int, found: Estimate, truth: Estimate) -> Cell:
    """Compare with the very ions that arrived, which takes their own scatter out of the bias."""
    true_ions = shots * condition.lines[-1][1]
    with np.errstate(all="ignore"):
        errors, shifts_bins = (
            (found.ions - truth.ions) / true_ions,
            found.time_bins - truth.time_bins,
        )
    where = condition.ions_per_shot, condition.shape.fwhm_bins, condition.case, condition.broken
    cell = score(Cell(*where, shots=shots), errors, shifts_bins, true_ions)
    covered = abs(found.ions - true_ions) <= found.ions_sigma
    return with_coverage(cell, covered[are_numbers(errors, shifts_bins)])
