"""Fitting lines through the dead-time model, which leaves the counts untouched."""

import math
from dataclasses import dataclass, replace

import numpy as np

from processors.dead_time import bin_by_bin, recorded_rates
from processors.detector import live_share
from processors.index_runs import places
from processors.peaks.kernels.all_windows import fit_all
from processors.peaks.kernels.model import Cells, Model
from processors.peaks.kernels.shape import add_lines
from processors.peaks.lines import COUNTS, IONS, LOG_FWHM
from processors.peaks.windows import Windows
from processors.shape.prior import ShapePrior

_FINE_CELLS_PER_FWHM, _MOST_FINE_CELLS = 25, 32
_MOST_PASSES, _SETTLED_DEVIANCE = 12, 1.0
_TABLE_FWHM = 6.0
_MOST_SECOND = 1.2
"""A second shape is measured on lines of which some are mixed, so a pure one can go beyond it."""
_NOTICEABLE = 200.0
"""Below this, shots × (ions a shot)³, what happens within bins moves the deviance by under 0.1."""


@dataclass(frozen=True, slots=True, eq=False)
class Fit:
    """Fitted lines, and the windows with the live share that suits them."""

    windows: Windows
    lines: np.ndarray
    first_lines: np.ndarray
    cost: np.ndarray
    """Each window's deviance, with the priors' share and the price of lines' own shapes."""
    excess: np.ndarray
    """Each window's deviance beyond chance, in the cores of its lines."""
    bumps: np.ndarray
    """For each window, the time and the ions of the counts that most exceed the fit."""
    beneath: np.ndarray
    """Each cell's background, with the wings of other windows' lines."""

    @property
    def counts(self) -> np.ndarray:
        """The counts of each window's lines."""
        so_far = np.append(0.0, self.lines[:, COUNTS].cumsum())
        return np.diff(so_far[self.first_lines])


def line_price(false_alarm: float) -> float:
    """Return the price of a line: chance pays it beside one line in about 3,000/false_alarm."""
    return 18 - 2 * math.log(false_alarm)


def fit_through_dead_time(
    windows: Windows, lines: np.ndarray, prior: ShapePrior, price: float = 0.0
) -> Fit:
    """Return the best fit from these first guesses, which must be in order.

    Given the `line_price`, lines are also added, dropped or freed where the evidence says so.
    """
    shots, dead_time_bins = windows.detector.shots, windows.detector.dead_time_bins
    strong = lines[:, IONS] > min((_NOTICEABLE * shots**2) ** (1 / 3), 0.25 * shots)
    is_exact = windows.detector.gain is not None and windows.cells.cell_bins > 1
    if dead_time_bins and strong.any() and not (is_exact or windows.detector.is_supplied):
        windows, lines = _allow_for_sub_bins(windows, lines, strong, prior)
    return fit_at_live_share(windows, lines, prior, price)


def fit_at_live_share(
    windows: Windows, lines: np.ndarray, prior: ShapePrior, price: float = 0.0
) -> Fit:
    """Fit like `fit_through_dead_time`, but keep the windows' live share."""
    detector, cells = windows.detector, windows.cells
    fires_once = detector.dead_time_bins >= cells.cell_bins
    shape = (
        prior.law,
        prior.shape.core,
        prior.spreads,
        float(prior.misfit_per_count),
        _MOST_SECOND if prior.shape.second_bells else 1.0,
        _TABLE_FWHM * bool(prior.shape.bells and prior.misfit_per_count),
    )
    dead_time = fires_once / detector.shots, float(detector.dead_time_bins), detector.most_ions
    data = np.array([windows.counts, windows.live, windows.wings, windows.wings])
    *found, misfits = fit_all(
        lines, windows.first_lines(lines), cells, data, Model(*shape, *dead_time), price
    )
    fitted, first_lines, cost = found
    return Fit(windows, fitted, first_lines, cost, misfits[:, 0], misfits[:, 1:], data[3])


def _allow_for_sub_bins(
    windows: Windows, lines: np.ndarray, strong: np.ndarray, prior: ShapePrior
) -> tuple[Windows, np.ndarray]:
    """Return the windows with the live share that their strong lines need, and better guesses.

    The live share takes counts to lie evenly within a bin, which those of a strong line do not.
    The exact forward model of the fitted lines gives the factor that makes up for it.
    """
    firsts, lines = windows.first_lines(lines), lines.copy()
    windows = replace(windows, live=windows.live.copy())
    chosen = np.unique(firsts.searchsorted(np.flatnonzero(strong), side="right") - 1)
    for _ in range(_MOST_PASSES):
        some, cells = windows.some(chosen)
        own = places(firsts[chosen], firsts[chosen + 1] - firsts[chosen])
        fit = fit_at_live_share(some, lines[own], prior)
        wanted = some.even_live * _sub_bin_factor(fit, prior.shape.core)
        lines[own], windows.live[cells] = fit.lines, wanted
        change = some.counts * np.log(wanted / some.live) ** 2
        chosen = chosen[np.add.reduceat(change, some.cells.starts[:-1]) > _SETTLED_DEVIANCE]
        if not chosen.size:
            break
    return windows, lines


def _sub_bin_factor(fit: Fit, core: np.ndarray) -> np.ndarray:
    """Return the fit's exact counts over those that its own live share would give."""
    (starts, first_edge, cell_bins), detector = fit.windows.cells, fit.windows.detector
    narrowest = math.exp(fit.lines[:, LOG_FWHM].min())
    # The grid's error grows with the yield, and falls as the square of its cells.
    per_fwhm = _FINE_CELLS_PER_FWHM * max(1, 3 * fit.lines[:, IONS].max() / detector.shots) ** 0.5
    fine = min(math.ceil(per_fwhm * cell_bins / narrowest), _MOST_FINE_CELLS)
    arrivals = (fit.beneath / fine).repeat(fine)
    owners = np.full(len(fit.lines), -1)
    add_lines(arrivals, Cells(starts * fine, first_edge, cell_bins / fine), fit.lines, owners, core)
    arrivals /= detector.shots
    dead_time_cells, each_cell = detector.dead_time_bins / cell_bins, np.ones(fine)
    recorded = recorded_rates(arrivals, dead_time_cells * fine).reshape(-1, fine) @ each_cell
    counts = recorded * detector.shots
    live = live_share(counts, detector.shots, dead_time_cells)
    if detector.gain is not None:  # the counts' own share is then that of this formula
        ions = bin_by_bin(counts, detector.shots, dead_time_cells)
        np.divide(counts, ions, out=live, where=ions > 0)
    factor: np.ndarray = recorded / (live * (arrivals.reshape(-1, fine) @ each_cell))
    return np.maximum(factor, 1e-6)
