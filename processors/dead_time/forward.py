"""The forward model: from the ions that arrive to the counts that are recorded."""

import math
from collections.abc import Iterable

import numpy as np

from processors.detector import counts_before
from tofcore.jit import kernel
from tofcore.line_shape import LineShape

_CORE_FWHM = 4


def recorded_per_shot(
    bins: int,
    lines: Iterable[tuple[float, float]],
    shape: LineShape,
    dead_time_bins: float,
    background_per_bin: float | np.ndarray = 0.0,
    cells_per_bin: int = 32,
) -> np.ndarray:
    """Return each bin's expected counts a shot, for lines given as (time_bins, ions_per_shot).

    The background is in ions a shot. The detector is live when bin 0 begins.

    >>> round(float(recorded_per_shot(40, [(20, 1.0)], LineShape(2.5), 5.12).sum()), 4)
    0.6324
    """
    smooth = np.zeros(bins) + background_per_bin
    arrivals = np.zeros(bins * cells_per_bin)
    for time_bins, ions_per_shot in lines:
        reach = _CORE_FWHM * shape.fwhm_bins_at(time_bins) + dead_time_bins
        first, stop = np.clip([time_bins - reach, time_bins + reach + 2], 0, bins).astype(int)
        cells = slice(first * cells_per_bin, stop * cells_per_bin)
        edges = np.arange(cells.start, cells.stop + 1) / cells_per_bin - 0.5
        arrivals[cells] += ions_per_shot * shape.shares(edges, time_bins)
        if shape.has_wings:
            wings = ions_per_shot * shape.shares(np.arange(bins + 1) - 0.5, time_bins)
            wings[first:stop] = 0
            smooth += wings
    by_bin = arrivals.reshape(bins, cells_per_bin)
    by_bin += smooth[:, None] / cells_per_bin
    recorded = recorded_rates(arrivals, float(dead_time_bins * cells_per_bin))
    per_bin: np.ndarray = recorded.reshape(bins, cells_per_bin).sum(axis=1)
    return per_bin


@kernel()
def recorded_rates(arrivals: np.ndarray, dead_time_cells: float) -> np.ndarray:
    """Solve r(t) = λ(t)·(1 − ∫ r over the last dead time) on cells of ions a shot.

    The equation is exact for Poisson arrivals. The live share L obeys L′ = r(t − τ) − λL, which is
    integrated exactly over a cell with both rates flat, so the error falls as the cell squared.
    """
    recorded = np.zeros(arrivals.size)
    whole = int(dead_time_cells)
    part = dead_time_cells - whole
    live = 1.0
    for cell in range(arrivals.size):
        rate = arrivals[cell]
        fires = -math.expm1(-rate)
        fires_again = 1 - fires / rate if rate > 1e-6 else rate / 2
        revived = part * recorded[cell - whole - 1] if cell > whole else 0.0
        if whole == 0:  # some of this cell's own counts revive within it
            own = (live * fires + revived * fires_again) / (1 - (1 - part) * fires_again)
            revived += (1 - part) * own
        elif cell >= whole:
            revived += (1 - part) * recorded[cell - whole]
        recorded[cell] = live * fires + revived * fires_again
        live = max(live + revived - recorded[cell], 0.0)
    return recorded


@kernel()
def recorded_variance(arrivals: np.ndarray, dead_time_cells: float) -> float:
    """Return the variance of one shot's total counts n.

    With M(t) the counts still to come to a detector that is live at t, −M′ = λ·(1 + M(t + τ) − M).
    Each count at t pairs with M(t + τ) later ones, so ⟨n(n − 1)⟩ = 2 ∫ r(t)·M(t + τ) dt.
    """
    recorded = recorded_rates(arrivals, dead_time_cells)
    lag = max(dead_time_cells + 0.5, 1.0)  # from the start of a cell, whose counts lie mid-cell
    whole = int(lag)
    to_come, mean, pairs = np.zeros(arrivals.size + whole + 2), 0.0, 0.0
    for cell in range(arrivals.size - 1, -1, -1):
        later = to_come[cell + whole]
        later += (lag - whole) * (to_come[cell + whole + 1] - later)
        fires = -math.expm1(-arrivals[cell])
        to_come[cell] = fires * (1 + later) + (1 - fires) * to_come[cell + 1]
        mean, pairs = mean + recorded[cell], pairs + 2 * recorded[cell] * later
    return max(mean + pairs - mean * mean, 0.0)


def lehto_recorded(ions: np.ndarray, shots: int, dead_time_bins: float) -> np.ndarray:
    """Return each bin's counts by the approximation of Lehto et al. (2015), eq. 10.

    A bin's ions are thinned by exp(−x), with x the ions a shot that *arrived* in the dead time
    before it. That holds for a paralysable detector, and is low for ours on wide, strong lines.
    The paper's own window, half a bin and 5.65 before it, is `dead_time_bins=6.15`.
    """
    ions = np.asarray(ions, dtype=float)
    recorded: np.ndarray = ions * np.exp(-counts_before(ions, float(dead_time_bins)) / shots)
    return recorded
