"""The likelihood of a window: Poisson(live × (background + wings + Σ ions × share)) a cell.

The parameters `x` are the background at either end of the window, then each line's six.
"""

import math
from typing import NamedTuple

import numpy as np

from processors.peaks.kernels import part
from processors.peaks.kernels.model import Window
from processors.peaks.kernels.shape import GAUSSIAN_REACH_FWHM, is_compact, share_before
from processors.peaks.lines import LOG_FWHM, LOG_TAIL_FWHM, LORENTZIAN, PARAMETERS, TAIL, TIME

FIRST_LINE = 2


class Curve(NamedTuple):
    """Each cell's ions, and their slopes by each parameter.

    Parameter p has slopes only in the cells from `spans[p, 0]` up to `spans[p, 1]`.
    """

    rate: np.ndarray
    slopes: np.ndarray
    spans: np.ndarray


@part
def evaluate(x: np.ndarray, window: Window, core: np.ndarray, curve: Curve) -> float:
    """Fill in the curve, and return its deviance."""
    counts, live, wings, beneath, first_edge, cell_bins = window
    rate, slopes, spans = curve
    spans[0, 0], spans[0, 1], spans[1, 0], spans[1, 1] = 0, rate.size, 0, rate.size
    for i in range(rate.size):
        along = (i + 0.5) / rate.size
        slopes[0, i], slopes[1, i] = 1 - along, along
        rate[i] = beneath[i] = x[0] * (1 - along) + x[1] * along + wings[i]
    compact = is_compact(core)
    for p in range(FIRST_LINE, x.size, PARAMETERS):
        area, time, fwhm = x[p], x[p + TIME], math.exp(x[p + LOG_FWHM])
        lorentzian, tail, length = x[p + LORENTZIAN], x[p + TAIL], math.exp(x[p + LOG_TAIL_FWHM])
        first, stop = 0, rate.size
        if lorentzian <= 0 and tail <= 0 and compact:
            centre, reach = (time - first_edge) / cell_bins, GAUSSIAN_REACH_FWHM * fwhm / cell_bins
            first, stop = max(int(centre - reach), first), min(int(centre + reach) + 1, stop)
        for j in range(PARAMETERS):
            spans[p + j, 0], spans[p + j, 1] = first, stop
        last_u, last = 0.0, (0.0, 0.0, 0.0, 0.0, 0.0)
        for i in range(first - 1, stop):
            u = (first_edge + (i + 1) * cell_bins - time) / fwhm
            now = share_before(u, lorentzian, tail, length, core)
            if i >= first:
                share = max(now[0] - last[0], 0.0)
                rate[i] += area * share
                slopes[p, i] = share
                slopes[p + TIME, i] = area * (last[1] - now[1]) / fwhm
                slopes[p + LOG_FWHM, i] = area * (last_u * last[1] - u * now[1])
                slopes[p + LORENTZIAN, i] = area * (now[2] - last[2])
                slopes[p + TAIL, i] = area * (now[3] - last[3])
                slopes[p + LOG_TAIL_FWHM, i] = area * (now[4] - last[4])
            last_u, last = u, now
    total = 0.0
    for i in range(rate.size):
        total += deviance(counts[i], rate[i] * live[i])
    return total


@part
def deviance(counts: float, mean: float) -> float:
    """Return twice the log likelihood that a Poisson mean loses against the counts themselves."""
    return 2 * (mean - counts + (counts * math.log(counts / mean) if counts > 0 else 0.0))


@part
def information(
    curve: Curve, precision: np.ndarray, weight: np.ndarray, free: np.ndarray, matrix: np.ndarray
) -> None:
    """Fill in the lower half of the Fisher matrix of the free parameters, with their priors."""
    _, slopes, spans = curve
    for a in range(free.size):
        for b in range(a + 1):
            p, q, total = free[a], free[b], 0.0
            for i in range(max(spans[p, 0], spans[q, 0], 0), min(spans[p, 1], spans[q, 1])):
                total += slopes[p, i] * slopes[q, i] * precision[i]
            matrix[a, b] = total
        matrix[a, a] += weight[free[a]] + 1e-30
