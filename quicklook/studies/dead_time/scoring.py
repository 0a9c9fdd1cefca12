"""From the errors of a correction's trials to the figures of its cell."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from quicklook.studies.dead_time.cells import CONFIDENCE, Cell


def score(
    cell: Cell,
    errors: np.ndarray,
    shifts_bins: np.ndarray,
    true_ions: float,
    shared_variance: float = 0.0,
    truth_doubt: float = 0.0,
) -> Cell:
    """Fill in a cell from each trial's error, as a share of its `true_ions`, and its shift.

    Trials that draw on the same shots share a part of their variance, which more trials do not
    lower. The interval is Student's, widened by any `truth_doubt`. One ion among all is added to
    the error, since trials so small that none lost an ion would agree exactly.
    """
    defined = are_numbers(errors, shifts_bins)
    usable = int(defined.sum())
    cell = replace(cell, trials=errors.size, undefined=errors.size - usable)
    if usable < max(errors.size / 2, 2):
        return cell
    errors, shifts_bins = errors[defined], shifts_bins[defined]
    left = shared_variance + 1 / usable
    one_ion = (shared_variance or 1 / usable) / true_ions
    bias, sigma = float(errors.mean()), math.sqrt(errors.var(ddof=1) * left + one_ion**2)
    doubt = float(stdtrit(usable - 1, (1 + CONFIDENCE) / 2)) * sigma + truth_doubt
    return replace(
        cell,
        bias=bias,
        bias_sigma=sigma,
        bias_low=bias - doubt,
        bias_high=bias + doubt,
        position_error_bins=float(shifts_bins.mean()),
        position_error_sigma_bins=math.sqrt(shifts_bins.var(ddof=1) * left),
    )


def added(difference: Cell, base: Cell) -> Cell:
    """Return the cell of a correction, from its difference to another and that one's cell.

    The intervals add in full, since their errors need not be independent.
    """
    if difference.bias is None:
        return difference
    figures: dict[str, Any] = {}
    for name in ("bias", "bias_low", "bias_high", "position_error_bins"):
        figures[name] = getattr(difference, name) + getattr(base, name)
    for name in ("bias_sigma", "position_error_sigma_bins"):
        figures[name] = math.hypot(getattr(difference, name), getattr(base, name))
    return replace(difference, **figures)


def with_coverage(cell: Cell, covered: np.ndarray) -> Cell:
    """Add how often the error bar held the truth, of the trials that gave a number."""
    if cell.bias is None:
        return cell
    chance = (covered.sum() + 1) / (covered.size + 2)  # so that 0 of n still has an error
    sigma = math.sqrt(chance * (1 - chance) / covered.size)
    return replace(cell, coverage=float(covered.mean()), coverage_sigma=sigma)


def are_numbers(*figures: np.ndarray) -> np.ndarray:
    """Say of each trial whether all its figures are finite, and small enough to be squared."""
    return np.asarray((abs(np.array(figures)) < 1e100).all(axis=0))
