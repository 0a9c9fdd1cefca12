"""Fitting a given number of lines to one window."""

import math

import numpy as np

from processors.peaks import lines as column
from processors.peaks.kernels import allocating_part, part
from processors.peaks.kernels.likelihood import FIRST_LINE, Curve
from processors.peaks.kernels.misfit import Misfit, find_misfit
from processors.peaks.kernels.model import Model, Window, usual_fwhm
from processors.peaks.kernels.solver import HIGH, LOW, MEAN, STRIDE, WEIGHT, maximise
from processors.peaks.lines import COLUMNS, LOG_FWHM, PARAMETERS, TIME

MOST_WIDENING, LEAST_FWHM_BINS = 24.0, 0.3
SHORTEST_TAIL_FWHM, LONGEST_TAIL_FWHM = 0.25, 12.0
_LEAST_IONS, _LEAST_BACKGROUND, _LEAST_FRACTION = 1e-3, 1e-6, 1e-6


@allocating_part
def fit_window(
    lines: np.ndarray, window: Window, model: Model, to_beat: float
) -> tuple[float, Misfit]:
    """Fit the lines in place and put them in order. Return the deviance, with the priors' share.

    A fit that cannot get below `to_beat` may be given up, with an infinite deviance.
    """
    count, size = FIRST_LINE + PARAMETERS * len(lines), window.counts.size
    x, sigma, prior = np.empty(count), np.empty(count), np.empty((5, count))
    curve = Curve(np.empty(size), np.empty((count, size)), np.empty((count, 2), np.int64))
    _set_up(lines, window, model, x, prior)
    deviance = maximise(x, prior, window, model, curve, sigma, to_beat)
    if deviance > to_beat:
        return math.inf, Misfit(0.0, 0.0, 0.0, 0.0, 0.0)
    for k in range(len(lines)):
        p = FIRST_LINE + PARAMETERS * k
        for j in range(PARAMETERS):
            lines[k, j] = x[p + j]
            lines[k, column.SIGMA + j] = sigma[p + j] if prior[WEIGHT, p + j] >= 0 else 0.0
        _describe(lines[k], window, curve, p)
    _put_in_order(lines)
    return deviance, find_misfit(window, curve.rate, usual_fwhm(model.law, window.first_edge))


@part
def _set_up(
    lines: np.ndarray, window: Window, model: Model, x: np.ndarray, prior: np.ndarray
) -> None:
    """Fill in the start, and each parameter's prior, bounds and longest step."""
    law, size, cell_bins = model.law, window.counts.size, window.cell_bins
    for end in range(FIRST_LINE):
        level = lines[-end, column.BACKGROUND] * cell_bins if len(lines) else 1.0
        x[end], prior[MEAN, end], prior[WEIGHT, end] = max(level, 0.5 / size), 0.0, 0.0
        prior[LOW, end], prior[HIGH, end], prior[STRIDE, end] = _LEAST_BACKGROUND, np.inf, np.inf
    first, last = window.first_edge, window.first_edge + (size - 1e-3) * cell_bins
    shortest, longest = math.log(SHORTEST_TAIL_FWHM), math.log(LONGEST_TAIL_FWHM)
    for k in range(len(lines)):
        fwhm = usual_fwhm(law, lines[k, TIME])
        usual = math.log(fwhm)
        narrowest = max(usual - math.log(3), math.log(LEAST_FWHM_BINS))
        means = (0.0, lines[k, TIME], usual, law.lorentzian, law.tail, law.log_tail_fwhm)
        lows = (_LEAST_IONS, first, narrowest, _LEAST_FRACTION, _LEAST_FRACTION, shortest)
        highs = (np.inf, last, usual + math.log(MOST_WIDENING), model.most_second, 1.0, longest)
        strides = (np.inf, math.exp(lines[k, LOG_FWHM]), 0.5, 1.0, 1.0, 1.0)
        for j in range(PARAMETERS):
            p = FIRST_LINE + PARAMETERS * k + j
            prior[MEAN, p], prior[STRIDE, p] = means[j], strides[j]
            prior[LOW, p], prior[HIGH, p] = lows[j], highs[j]
            spread = 100 * fwhm if j == TIME else np.inf  # keeps a line without ions determined
            if j == TIME and lines[k, column.HELD]:
                spread = 0.0
            elif j >= LOG_FWHM:
                spread = model.spreads[int(lines[k, column.FREEDOM]), j - LOG_FWHM]
            prior[WEIGHT, p] = 1 / spread**2 if spread > 0 else -1.0
            x[p] = min(max(lines[k, j], lows[j]), highs[j]) if spread > 0 else means[j]


@part
def _describe(line: np.ndarray, window: Window, curve: Curve, p: int) -> None:
    """Fill in the columns that follow from the fit of the line whose parameters begin at p."""
    counts, live, wings, beneath, first_edge, cell_bins = window
    rate, shares, first, stop = curve.rate, curve.slopes[p], curve.spans[p, 0], curve.spans[p, 1]
    ions, recorded, inside, listening, worth = line[column.IONS], 0.0, 0.0, 0.0, 0.0
    for i in range(rate.size):
        shares[i] = shares[i] if first <= i < stop else 0.0
        recorded += ions * shares[i] * live[i]
        inside, listening = inside + ions * shares[i], listening + live[i]
    for i in range(rate.size):
        if counts[i] > 0:
            flat = max(rate[i] - ions * shares[i], 0.0) + recorded / listening
            worth += 2 * counts[i] * math.log(rate[i] / flat)
    top = min(max(int((line[TIME] - first_edge) / cell_bins), 0), rate.size - 1)
    height, background = ions * shares[top], beneath[top] - wings[top]
    line[column.COUNTS], line[column.WORTH] = recorded + ions - inside, worth
    line[column.BACKGROUND], line[column.GAP_FWHM] = background / cell_bins, np.inf
    line[column.RELIEF] = height / max(rate[top] - height - background, 1e-9)


@part
def _put_in_order(lines: np.ndarray) -> None:
    """Sort the lines, and note the gaps between them."""
    for k in range(1, len(lines)):
        for later in range(k, 0, -1):
            if lines[later, TIME] < lines[later - 1, TIME]:
                for j in range(COLUMNS):
                    lines[later, j], lines[later - 1, j] = lines[later - 1, j], lines[later, j]
    for k in range(1, len(lines)):
        fwhm = (math.exp(lines[k, LOG_FWHM]) + math.exp(lines[k - 1, LOG_FWHM])) / 2
        lines[k, column.GAP_FWHM] = gap = (lines[k, TIME] - lines[k - 1, TIME]) / fwhm
        lines[k - 1, column.GAP_FWHM] = min(lines[k - 1, column.GAP_FWHM], gap)
