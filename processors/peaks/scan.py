"""Looking for new lines, with a false-alarm rate that holds however often we look.

Given that an ion fell in a wide window, it fell in cell i with a chance qᵢ that does not depend on
the background's level. With a line that has odds ρ to the background and shares sᵢ, the chance is
(qᵢ + ρ·sᵢ)/(1 + ρ). The ratio of the two likelihoods, averaged over ρ and over all positions, is a
martingale. By Ville's inequality it ever reaches 1/α with a chance of at most α.
"""

import math
from dataclasses import dataclass

import numpy as np

from processors.index_runs import places
from processors.peaks.lines import TIME, widths
from processors.peaks.scan_kernel import (
    APART,
    CORE,
    CORE_FWHM,
    LEAST_FWHM_CELLS,
    STEP_FWHM,
    WINDOW_FWHM,
    scan_cells,
)
from processors.peaks.stretch import Stretch
from processors.peaks.windows import one_window
from processors.shape.prior import ShapePrior

_APART_FWHM = 3.0


@dataclass(frozen=True, slots=True, eq=False)
class Method:
    """A window's reach in widths, and the prior: rows of odds ρ and of their weights."""

    reach_fwhm: float
    prior: np.ndarray


def _prior(odds: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.array([odds, weights / weights.sum()])


_ODDS = np.geomspace(10, 1e-4, 20)
_SHARES = np.linspace(0.975, 0.025, 20)
METHODS = {
    # Most of the weight is on the odds of a barely visible line on up to 100 counts a bin.
    "sequential": Method(WINDOW_FWHM, _prior(_ODDS, np.where(_ODDS > 0.005, 4.0, 1.0))),
    # Chen (2006), eq. 3.14 over 3.12: a narrow window, with flat priors on line and background.
    "odds-ratio": Method(3.0, _prior(_SHARES / (1 - _SHARES), np.ones(20))),
}


def log_threshold(prior: ShapePrior, bins: int, false_alarm: float) -> float:
    """Return the logarithm of the number of positions over the chance of any false line."""
    fwhm_bins = prior.shape.fwhm_bins_at(np.linspace(0, bins, 32))
    positions = bins * np.mean(1 / (STEP_FWHM * np.maximum(fwhm_bins, LEAST_FWHM_CELLS)))
    return math.log(positions) - math.log(false_alarm)


def scan(
    stretch: Stretch,
    known: np.ndarray,
    prior: ShapePrior,
    method: Method,
    threshold: float,
    around: np.ndarray | None = None,
) -> np.ndarray:
    """Return first guesses at the lines that stand apart from the known ones.

    Given lines to look `around`, only the windows that hold those are searched.
    """
    size, cell_bins = stretch.counts.size, stretch.cell_bins
    model, nearness = one_window(stretch, known, prior.shape).wings, np.zeros(size, np.int8)
    if len(known):
        time, fwhm = known[:, TIME], np.maximum(widths(known), LEAST_FWHM_CELLS)
        for level, reach in ((APART, _APART_FWHM), (CORE, CORE_FWHM)):
            first, stop = stretch.cells(time - reach * fwhm), stretch.cells(time + reach * fwhm)
            nearness[places(first, stop - first)] = level
    shape = prior.shape
    origin = (shape.origin_bins - stretch.first_edge) / cell_bins - 0.5
    law = prior.law._replace(fwhm_bins=shape.fwhm_bins / cell_bins, origin_bins=origin)
    runs = np.array([[0, size]]) if around is None else _runs_around(stretch, around)
    data = stretch.counts, stretch.live, model
    found = scan_cells(*data, nearness, runs, law, method.reach_fwhm, method.prior, threshold)
    time_bins = stretch.first_edge + (found[:, 0] + 0.5) * cell_bins
    return prior.guess(time_bins, found[:, 1], found[:, 2] / cell_bins)


def _runs_around(stretch: Stretch, lines: np.ndarray) -> np.ndarray:
    """Return rows of first cell and stop that cover the lines' windows, joining those near."""
    reach = WINDOW_FWHM * np.maximum(widths(lines), LEAST_FWHM_CELLS)
    low, high = lines[:, TIME] - reach, lines[:, TIME] + reach
    apart = low[1:] - high[:-1] > 2 * reach[1:]
    return stretch.cells(
        np.column_stack([low[np.append(True, apart)], high[np.append(apart, True)]])
    )
