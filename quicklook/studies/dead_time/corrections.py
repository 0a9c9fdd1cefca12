"""The corrections under test, each as a way from recorded counts to an estimate."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout

import numpy as np

from processors.dead_time import bin_by_bin, lehto_recorded, no_correction, whole_line
from processors.peaks import fit_lines
from quicklook.studies.dead_time.conditions import Condition
from quicklook.studies.dead_time.reading import Estimate, read_line
from tofcore import InputError
from tofcore.plugins import load_attribute

BUILT_IN = ("none", "whole-line", "bin-by-bin", "lehto", "model")
Correction = Callable[[np.ndarray, int, float], np.ndarray]
_LINE_REACH_FWHM = 2.5
_LEHTO_ROUNDS = 100


def estimate(
    name: str | Correction, condition: Condition, shots: int, counts: np.ndarray
) -> Estimate:
    """Apply a correction, ours or the user's, to each row of counts."""
    dead_time_bins = condition.told_dead_time_bins
    if name == "model":
        return _fit_model(condition, shots, counts)
    if name == "whole-line":
        rows = [_line_by_line(condition, shots, row) for row in counts]
    else:
        formulas: dict[object, Correction] = {
            "none": no_correction,
            "bin-by-bin": bin_by_bin,
            "lehto": _invert_lehto,
        }
        correct = formulas.get(name) or load_correction(name)
        rows = [correct(row, shots, dead_time_bins) for row in counts]
    return read_line(condition, shots, np.array(rows), counts)


def name_of(correction: str | Correction) -> str:
    """Return what a correction is called in the results."""
    return correction if isinstance(correction, str) else getattr(correction, "__name__", "yours")


def load_correction(correction: str | Correction) -> Correction:
    """Return a user's function, wrapped so that its mistakes are reported as its own."""
    with redirect_stdout(sys.stderr):  # what it prints must not spoil the JSON
        function = load_attribute(correction) if isinstance(correction, str) else correction
    name = name_of(correction)
    if not callable(function):
        raise InputError(f"{name} is not a function")

    def correct(counts: np.ndarray, shots: int, dead_time_bins: float) -> np.ndarray:
        try:
            with redirect_stdout(sys.stderr), np.errstate(all="ignore"):
                given = function(counts.astype(float), shots, dead_time_bins)
            corrected = np.array(given, dtype=float)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{name}(counts, shots, dead_time_bins) failed: {type(error).__name__}: {error}"
            ) from error
        if corrected.shape != counts.shape:
            got = "None" if given is None else f"an array of shape {corrected.shape}"
            raise InputError(
                f"{name} must return a value for each of {len(counts)} bins, not {got}"
            )
        return corrected

    return correct


def _fit_model(condition: Condition, shots: int, counts: np.ndarray) -> Estimate:
    """Fit as the report does. A saturated line has no error bar, and so gives no estimate."""
    guesses = [time_bins for time_bins, _ in condition.lines]
    peaks = [
        fit_lines(row, shots, condition.told_dead_time_bins, guesses, condition.shape)[-1]
        for row in counts
    ]
    return Estimate(*np.array([[peak[key] for peak in peaks] for key in Estimate._fields], float))


def _line_by_line(condition: Condition, shots: int, counts: np.ndarray) -> np.ndarray:
    """Apply the whole-line formula to the bins nearest each line, as far as it is defined."""
    corrected = counts.astype(float)
    distance = abs(np.arange(len(counts)) - np.array(condition.lines)[:, :1])
    near = distance.min(axis=0) <= _LINE_REACH_FWHM * condition.shape.fwhm_bins + 0.5
    for line in range(len(distance)):
        own = near & (distance.argmin(axis=0) == line)
        if counts[own].sum() >= shots:
            return np.full(len(counts), np.nan)
        corrected[own] = whole_line(counts[own], shots, condition.told_dead_time_bins)
    return corrected


def _invert_lehto(counts: np.ndarray, shots: int, dead_time_bins: float) -> np.ndarray:
    """Return the ions that Lehto's forward formula turns into these counts, if there are any."""
    ions = np.maximum(counts, 1e-9)
    with np.errstate(all="ignore"):
        for _ in range(_LEHTO_ROUNDS):
            growth = np.maximum(counts, 1e-9) / lehto_recorded(ions, shots, dead_time_bins)
            ions = ions * growth
            if not growth.max() > 1 + 1e-6:  # settled, or else no longer a number
                return ions
    return np.full(len(counts), np.nan)
