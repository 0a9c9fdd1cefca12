"""The corrections under test, as both benches apply them."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from processors.dead_time import bin_by_bin, lehto_recorded, no_correction, shot_by_shot, whole_line
from processors.dead_time.supplied import Function, Supplied, load_correction
from processors.peaks import fit_lines
from quicklook.studies.dead_time.reading import LINE_REACH_FWHM, Estimate
from tofcore.line_shape import LineShape

MODEL = "model"
BUILT_IN = ("none", "whole-line", "bin-by-bin", "lehto", MODEL, "shot-by-shot")
Correction = Function
_LEHTO_ROUNDS = 100


def formula(name: str | Correction, times_bins: Sequence[float], fwhm_bins: float) -> Supplied:
    """Return a correction of each bin, ours or the user's, for a spectrum with these lines."""
    ours: dict[str, Correction] = {
        "none": no_correction,
        "whole-line": partial(_line_by_line, times_bins, fwhm_bins),
        "bin-by-bin": bin_by_bin,
        "lehto": _invert_lehto,
        "shot-by-shot": shot_by_shot,
    }
    return load_correction(ours.get(name, name) if isinstance(name, str) else name)


def fit_model(
    counts: np.ndarray,
    shots: int,
    dead_time_bins: float,
    times_bins: Sequence[float],
    shape: LineShape,
) -> Estimate:
    """Fit each row as the report does, and return its last line.

    A saturated line has no error bar, and so gives no estimate.
    """
    peaks = [fit_lines(row, shots, dead_time_bins, times_bins, shape)[-1] for row in counts]
    figures = np.array([[peak[key] for peak in peaks] for key in Estimate._fields], float)
    figures[:, np.isnan(figures).any(axis=0)] = np.nan
    return Estimate(*figures)


def _line_by_line(
    times_bins: Sequence[float],
    fwhm_bins: float,
    counts: np.ndarray,
    shots: int,
    dead_time_bins: float,
) -> np.ndarray:
    """Apply the whole-line formula to the bins nearest each line, as far as it is defined."""
    corrected = counts.astype(float)
    distance = abs(np.arange(len(counts)) - np.array(times_bins)[:, None])
    near = distance.min(axis=0) <= LINE_REACH_FWHM * fwhm_bins + 0.5
    for line in range(len(distance)):
        own = near & (distance.argmin(axis=0) == line)
        if counts[own].sum() >= shots:
            return np.full(len(counts), np.nan)
        corrected[own] = whole_line(counts[own], shots, dead_time_bins)
    return corrected


def _invert_lehto(counts: np.ndarray, shots: int, dead_time_bins: float) -> np.ndarray:
    """Return the ions that Lehto's forward formula turns into these counts, if there are any."""
    ions = np.maximum(counts, 1e-9)
    for _ in range(_LEHTO_ROUNDS):
        growth = np.maximum(counts, 1e-9) / lehto_recorded(ions, shots, dead_time_bins)
        ions = ions * growth
        if not growth.max() > 1 + 1e-6:  # settled, or else no longer a number
            return ions
    return np.full(len(counts), np.nan)
