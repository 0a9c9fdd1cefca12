"""Fitting lines through the dead-time model, which leaves the counts untouched."""

import math
from dataclasses import dataclass

import numpy as np

from processors.dead_time import recorded_rates
from processors.dead_time.live_share import counts_before
from processors.peaks.fit_kernel import Cells, add_lines, fit_all
from processors.peaks.lines import BACKGROUND, IONS, LOG_FWHM, merged
from processors.peaks.misfit import find_misfit
from processors.peaks.shape_prior import ShapePrior
from processors.peaks.windows import Windows, places

_FINE_CELLS_PER_FWHM, _MOST_FINE_CELLS = 25, 32
_MOST_PASSES, _SETTLED_DEVIANCE = 8, 0.2
_NOTICEABLE = 200.0
"""Below this, shots × (ions a shot)³, what happens within bins changes the deviance by under 0.1."""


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

    def misfit(self, prior: ShapePrior) -> np.ndarray:
        """Return what `find_misfit` says of each window."""
        starts, first_edge, cell_bins = self.windows.cells
        half_cells = (0.5 * prior.shape.fwhm_bins_at(first_edge) / cell_bins).astype(np.int64)
        counts = self.windows.counts
        return find_misfit(starts, half_cells, counts, self.exposure, self.rate, self.beneath)


def fit_windows(windows: Windows, lines: np.ndarray, prior: ShapePrior) -> Fit:
    """Return the best fit from these first guesses, which must be in order."""
    size, detector, cells = windows.counts.size, windows.detector, windows.cells
    lines, first_lines = lines.copy(), windows.first_lines(lines)
    exposure, rate, beneath = windows.live.copy(), np.empty(size), np.empty(size)
    deviance, chosen = np.empty(len(windows)), np.arange(len(windows))
    hazard_per_ion = 1 / detector.shots if detector.dead_time_bins >= cells.cell_bins else 0.0
    for attempt in range(_MOST_PASSES):
        changed = _allow_for_sub_bins(windows, lines, first_lines, chosen, prior, exposure)
        if attempt and not (chosen := changed).size:
            break
        data = windows.counts, exposure, windows.wings
        shape = prior.law, prior.spreads, hazard_per_ion
        fit_all(lines, first_lines, chosen, cells, *data, *shape, rate, beneath, deviance)
    return Fit(windows, merged(lines), first_lines, deviance, exposure, rate, beneath)


def _allow_for_sub_bins(
    windows: Windows,
    lines: np.ndarray,
    first_lines: np.ndarray,
    chosen: np.ndarray,
    prior: ShapePrior,
    exposure: np.ndarray,
) -> np.ndarray:
    """Set the exposure of the chosen windows with strong lines; return those where it moved.

    The live share takes counts to lie evenly within a bin, which those of a strong line do not.
    The exact forward model of the present lines gives the factor that makes up for it.
    """
    shots, dead_time_bins = windows.detector.shots, windows.detector.dead_time_bins
    least_ions = min((_NOTICEABLE * shots**2) ** (1 / 3), 0.3 * shots)
    if not dead_time_bins or lines[:, IONS].max(initial=0) < least_ions:
        return chosen[:0]
    is_strong = np.repeat(np.arange(len(windows)), np.diff(first_lines))[
        lines[:, IONS] >= least_ions
    ]
    strong = np.intersect1d(chosen, is_strong)
    if not strong.size:
        return strong
    starts, first_edge, cell_bins = windows.cells
    sizes = starts[strong + 1] - starts[strong]
    index, own_starts = places(starts[strong], sizes), np.concatenate([[0], np.cumsum(sizes)])
    own = lines[places(first_lines[strong], first_lines[strong + 1] - first_lines[strong])]
    narrowest = math.exp(own[:, LOG_FWHM].min())
    fine = min(math.ceil(_FINE_CELLS_PER_FWHM * cell_bins / narrowest), _MOST_FINE_CELLS)

    background = np.repeat(lines[first_lines[strong], BACKGROUND] * cell_bins, sizes)
    arrivals = np.repeat((background + windows.wings[index] + 1e-6) / fine, fine)
    fine_cells = Cells(own_starts * fine, first_edge[strong], cell_bins / fine)
    add_lines(arrivals, fine_cells, own, np.full(len(own), -1), prior.shape.chen)
    arrivals /= shots
    dead_time_cells = dead_time_bins / cell_bins
    each_cell = np.ones(fine)
    recorded = recorded_rates(arrivals, dead_time_cells * fine).reshape(-1, fine) @ each_cell
    live = np.maximum(1 - counts_before(recorded, dead_time_cells), 0.5 / shots)
    factor = recorded / (live * (arrivals.reshape(-1, fine) @ each_cell))
    wanted = windows.live[index] * np.maximum(factor, 1e-6)

    change = windows.counts[index] * np.log(wanted / exposure[index]) ** 2
    moved = np.add.reduceat(change, own_starts[:-1]) > _SETTLED_DEVIANCE
    taken = np.repeat(moved, sizes)
    exposure[index[taken]] = wanted[taken]
    return strong[moved]
