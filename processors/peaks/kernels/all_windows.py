"""The kernel that fits and revises many windows in one call."""

import math

import numpy as np

from processors.peaks import lines as column
from processors.peaks.kernels import entry
from processors.peaks.kernels.choice import MOST_CHANGES, best_model, freedom_price
from processors.peaks.kernels.model import Cells, Model, Window
from processors.peaks.kernels.moves import copied
from processors.peaks.kernels.shape import top_fwhm
from processors.peaks.kernels.window_fit import fit_window
from processors.peaks.lines import COLUMNS, LOG_FWHM, LOG_TAIL_FWHM, LORENTZIAN, TAIL, TIME


@entry
def fit_all(
    lines: np.ndarray,
    first_lines: np.ndarray,
    cells: Cells,
    data: np.ndarray,
    model: Model,
    price: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the fitted lines, where each window's begin, and its cost and misfit.

    The rows of `data` are a `Window`'s arrays. With a price above 0 the model is revised, and only
    the lines of a window that changes stay UNSETTLED. The cost is the deviance and the price of
    the lines' own shapes. A misfit is a row of the excess deviance, and the bump's time and ions.
    """
    windows = cells.first_edge.size
    fitted = np.empty((len(lines) + MOST_CHANGES * windows, COLUMNS))
    firsts, costs = np.empty(windows + 1, np.int64), np.empty(windows)
    misfits = np.empty((windows, 3))
    firsts[0] = 0
    for w in range(windows):
        own = slice(cells.starts[w], cells.starts[w + 1])
        edge, cell_bins = cells.first_edge[w], cells.cell_bins
        window = Window(data[0][own], data[1][own], data[2][own], data[3][own], edge, cell_bins)
        found = copied(lines[first_lines[w] :], first_lines[w + 1] - first_lines[w])
        cost, misfit = fit_window(found, window, model, math.inf)
        changed = price <= 0
        if price > 0:
            found, cost, misfit, changed = best_model(found, cost, misfit, window, model, price)
        cores = max(misfit.core_cells, 1.0)
        beyond_chance = misfit.excess > 10 + 5 * math.sqrt(2 * cores)
        for k in range(len(found)):
            line = found[k]
            top = top_fwhm(line[LORENTZIAN], line[TAIL], math.exp(line[LOG_TAIL_FWHM]), model.core)
            line[column.TOP] = line[TIME] + top * math.exp(line[LOG_FWHM])
            line[column.MISFIT] = 1 + beyond_chance * misfit.excess / cores
            line[column.UNSETTLED] = changed
            cost += freedom_price(line[column.FREEDOM], price) if price > 0 else 0.0
            for j in range(COLUMNS):
                fitted[firsts[w] + k, j] = line[j]
        firsts[w + 1], costs[w], misfits[w, 0] = firsts[w] + len(found), cost, misfit.excess
        misfits[w, 1], misfits[w, 2] = misfit.bump_time_bins, misfit.bump_ions
    return fitted[: firsts[windows]], firsts, costs, misfits
