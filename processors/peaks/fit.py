"""Fitting lines through the dead-time model, which leaves the counts untouched."""

import math
from dataclasses import dataclass

import numpy as np

from processors.dead_time import recorded_rates
from processors.dead_time.live_share import counts_before
from processors.peaks.fit_kernel import Cells, add_lines, fit_all
from processors.peaks.lines import IONS, LOG_FWHM, TIME
from processors.peaks.misfit import find_misfit
from processors.peaks.shape_prior import ShapePrior
from processors.peaks.windows import Windows, places

_FINE_CELLS_PER_FWHM, _MOST_FINE_CELLS = 25, 32
_MOST_PASSES, _SETTLED_DEVIANCE = 8, 0.2
_NOTICEABLE = 200.0
"""Below this, shots × (ions a shot)³, what happens within bins changes the deviance by under 0.1."""
_FIRST = np.zeros(1, np.int64)


@dataclass(frozen=True, slots=True, eq=False)
class Fit:
    """Fitted lines. `rate` is the ions in each cell; times `exposure`, the expected counts."""

    windows: Windows
    lines: np.ndarray
    first_lines: np.ndarray
    deviance: np.ndarray
    """Of each window, with the priors' share."""
    exposure: np.ndarray
    rate: np.ndarray
    beneath: np.ndarray

    @property
    def owners(self) -> np.ndarray:
        """The window of each line."""
        return np.arange(self.deviance.size).repeat(self.first_lines[1:] - self.first_lines[:-1])

    def only(self, window: int) -> "Fit":
        """Return one window's part."""
        own = slice(*self.windows.cells.starts[window : window + 2])
        first, stop = self.first_lines[window : window + 2]
        return Fit(
            self.windows.only(window),
            self.lines[first:stop],
            np.array([0, stop - first]),
            self.deviance[window : window + 1],
            self.exposure[own],
            self.rate[own],
            self.beneath[own],
        )

    def refit(self, lines: np.ndarray, prior: ShapePrior) -> "Fit":
        """Return the best fit of other lines to a single window, keeping its exposure."""
        fit = _unfitted(self.windows, lines, np.array([0, len(lines)]), self.exposure)
        _run(fit, _FIRST, prior)
        return fit

    def misfit(self, prior: ShapePrior) -> np.ndarray:
        """Return what `find_misfit` says of each window."""
        starts, first_edge, cell_bins = self.windows.cells
        half_cells = (0.5 * prior.shape.fwhm_bins_at(first_edge) / cell_bins).astype(np.int64)
        counts = self.windows.counts
        return find_misfit(starts, half_cells, counts, self.exposure, self.rate, self.beneath)


def fit_windows(windows: Windows, lines: np.ndarray, prior: ShapePrior) -> Fit:
    """Return the best fit from these first guesses, which must be in order."""
    fit = _unfitted(windows, lines, windows.first_lines(lines), windows.live.copy())
    _run(fit, np.arange(len(windows)), prior)
    shots, dead_time_bins = windows.detector.shots, windows.detector.dead_time_bins
    least_ions = min((_NOTICEABLE * shots**2) ** (1 / 3), 0.3 * shots)
    strong = np.zeros(len(windows), bool)
    strong[fit.owners[fit.lines[:, IONS] > least_ions]] = dead_time_bins > 0
    chosen = np.flatnonzero(strong)
    for _ in range(_MOST_PASSES):
        if not (chosen.size and (chosen := _allow_for_sub_bins(fit, chosen, prior)).size):
            break
        _run(fit, chosen, prior)
    return fit


def _unfitted(
    windows: Windows, lines: np.ndarray, first_lines: np.ndarray, exposure: np.ndarray
) -> Fit:
    rate, beneath = np.empty(exposure.size), np.empty(exposure.size)
    return Fit(windows, lines.copy(), first_lines, np.empty(len(windows)), exposure, rate, beneath)


def _run(fit: Fit, chosen: np.ndarray, prior: ShapePrior) -> None:
    windows = fit.windows
    fires_once = windows.detector.dead_time_bins >= windows.cells.cell_bins
    data = windows.cells, windows.counts, fit.exposure, windows.wings
    model = prior.law, prior.spreads, fires_once / windows.detector.shots
    fit_all(fit.lines, fit.first_lines, chosen, *data, *model, fit.rate, fit.beneath, fit.deviance)
    fit.lines[:] = fit.lines[fit.lines[:, TIME].argsort()]


def _allow_for_sub_bins(fit: Fit, chosen: np.ndarray, prior: ShapePrior) -> np.ndarray:
    """Set the exposure of the chosen windows, and return those in which it moved.

    The live share takes counts to lie evenly within a bin, which those of a strong line do not.
    The exact forward model of the present lines gives the factor that makes up for it.
    """
    windows, firsts, shots = fit.windows, fit.first_lines, fit.windows.detector.shots
    starts, first_edge, cell_bins = windows.cells
    sizes = starts[chosen + 1] - starts[chosen]
    index, own_starts = places(starts[chosen], sizes), np.concatenate([[0], sizes.cumsum()])
    own = fit.lines[places(firsts[chosen], firsts[chosen + 1] - firsts[chosen])]
    narrowest = math.exp(own[:, LOG_FWHM].min())
    fine = min(math.ceil(_FINE_CELLS_PER_FWHM * cell_bins / narrowest), _MOST_FINE_CELLS)

    arrivals = (fit.beneath[index] / fine).repeat(fine)
    fine_cells = Cells(own_starts * fine, first_edge[chosen], cell_bins / fine)
    add_lines(arrivals, fine_cells, own, np.full(len(own), -1), prior.shape.chen)
    arrivals /= shots
    dead_time_cells, each_cell = windows.detector.dead_time_bins / cell_bins, np.ones(fine)
    recorded = recorded_rates(arrivals, dead_time_cells * fine).reshape(-1, fine) @ each_cell
    live = np.maximum(1 - counts_before(recorded, dead_time_cells), 0.5 / shots)
    factor = recorded / (live * (arrivals.reshape(-1, fine) @ each_cell))
    wanted = windows.live[index] * np.maximum(factor, 1e-6)

    change = windows.counts[index] * np.log(wanted / fit.exposure[index]) ** 2
    moved = np.add.reduceat(change, own_starts[:-1]) > _SETTLED_DEVIANCE
    taken = moved.repeat(sizes)
    fit.exposure[index[taken]] = wanted[taken]
    return chosen[moved]
