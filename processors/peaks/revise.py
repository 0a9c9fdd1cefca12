"""Choosing by evidence how many lines a window holds, and whether they have the spectrum's shape.

Everything that a fit adds has a price in deviance. It is added if it saves more than its price,
and taken away again if it saves less than most of it.
"""

import math
from collections.abc import Iterator

import numpy as np

from processors.peaks import lines as column
from processors.peaks.fit import Fit
from processors.peaks.lines import FREEDOM, IONS, RESHAPED, TIED, TIME, WIDE, gaps_fwhm, merged
from processors.peaks.misfit import BUMP_CELL, BUMP_COUNTS, BUMP_DEVIANCE, CORE_CELLS, EXCESS
from processors.peaks.shape_prior import ShapePrior
from processors.peaks.stretch import Detector

BLEND_FWHM = 1.5
_MOST_IN_A_BLEND, _MOST_CHANGES = 3, 6
_KEPT_SHARE = 0.85
_LEAST_RELIEF = 2.0


def line_price(false_alarm: float) -> float:
    """Return the price of a line: chance pays it beside one line in about 3,000/false_alarm."""
    return 18 - 2 * math.log(false_alarm)


def freedom_price(lines: np.ndarray, price: float) -> float:
    """Return the price of lines' own widths and shapes. Where a second line fits no better than
    a wider one it loses, and where it fits as well as a tail it wins."""
    prices = (0.0, price - 4, price + 12)
    return sum(prices[int(freedom)] for freedom in lines[:, FREEDOM].tolist())


def saturated(lines: np.ndarray, detector: Detector) -> np.ndarray:
    """Say of each line whether it leaves too few shots live to be measured."""
    within_dead_time = np.tanh(detector.dead_time_bins / column.widths(lines))  # near the erf
    beyond: np.ndarray = lines[:, IONS] * within_dead_time > detector.most_ions
    return beyond


def revise(fit: Fit, prior: ShapePrior, price: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the lines of the best model of each window, and its deviance.

    Only windows with an UNSETTLED line are looked at, and only those that change stay so.
    """
    lines, firsts, deviance = fit.lines, fit.first_lines, fit.deviance.copy()
    misfit = fit.misfit(prior)
    owners = fit.owners
    tolerance = prior.misfit_per_count * np.bincount(owners, lines[:, column.COUNTS])[owners]
    in_doubt = _doubtful(lines, _stands_out(lines), price, tolerance) | (lines[:, FREEDOM] != TIED)
    due = (in_doubt | _lacking(misfit, price)[owners]) & (lines[:, column.UNSETTLED] > 0)
    lines[:, column.UNSETTLED] = 0
    lines[:, column.MISFIT] = _chi_square_per_cell(misfit)[owners]
    kept, parts = np.ones(len(lines), bool), []
    for window in np.unique(owners[due]):
        start = fit.only(window)
        if (best := _best_model(start, prior, price)) is not start:
            kept[firsts[window] : firsts[window + 1]] = False
            best.lines[:, column.UNSETTLED] = 1
            parts.append(best.lines)
            deviance[window] = best.deviance[0]
    return merged(lines[kept], *parts), deviance


def _chi_square_per_cell(misfit: np.ndarray) -> np.ndarray:
    """Return 1 unless the excess is beyond chance."""
    excess, cells = misfit[:, EXCESS], np.maximum(misfit[:, CORE_CELLS], 1)
    return np.where(excess > 10 + 5 * np.sqrt(2 * cells), 1 + excess / cells, 1.0)


def _lacking(misfit: np.ndarray, price: float) -> np.ndarray:
    """Say of each window whether more could be worth its price."""
    return (misfit[:, EXCESS] > 0.3 * price) | (misfit[:, BUMP_DEVIANCE] > 0.6 * price)


def _stands_out(lines: np.ndarray) -> np.ndarray:
    """Say of each line whether no error in its neighbours' shape could pass for it."""
    return (lines[:, column.RELIEF] > _LEAST_RELIEF) & (gaps_fwhm(lines) > BLEND_FWHM)


def _doubtful(
    lines: np.ndarray, clear: np.ndarray, price: float, tolerance: np.ndarray | float
) -> np.ndarray:
    """Say of each line whether a fit without it is worth a try."""
    faint = lines[:, IONS] ** 2 < 5 * (price + tolerance) * lines[:, column.SIGMA + IONS] ** 2
    return (lines[:, column.WORTH] < 1.3 * price) | (faint & ~clear)


def _best_model(fit: Fit, prior: ShapePrior, price: float) -> Fit:
    tolerance = prior.misfit_per_count * fit.lines[:, column.COUNTS].sum()
    for _ in range(_MOST_CHANGES + len(fit.lines)):
        better = _simpler(fit, prior, price, tolerance) or _richer(fit, prior, price, tolerance)
        if better is None:
            break
        if not len((fit := better).lines):
            break
    return fit


def _simpler(fit: Fit, prior: ShapePrior, price: float, tolerance: float) -> Fit | None:
    """Return the first fit with a line or a freedom less that is nearly as good."""
    lines, deviance = fit.lines, fit.deviance[0]
    clear, order = _stands_out(lines), lines[:, IONS].argsort().tolist()
    doubtful = _doubtful(lines, clear, price, tolerance)
    for k in order:
        own_price = freedom_price(lines[k : k + 1], price)
        if doubtful[k] and (clear[k] or k != order[-1]):
            trial = fit.refit(_without(lines, k), prior)
            saving = price + (0 if clear[k] else tolerance + own_price)
            if trial.deviance[0] - deviance < _KEPT_SHARE * saving:
                return trial
        if own_price:
            trial = fit.refit(_tied(lines, k, prior), prior)
            if trial.deviance[0] - deviance < _KEPT_SHARE * own_price:
                return trial
    return None


def _richer(fit: Fit, prior: ShapePrior, price: float, tolerance: float) -> Fit | None:
    """Return the fit with a line or a freedom more that is best worth its price, if any is."""
    lines, misfit = fit.lines, fit.misfit(prior)
    if not (_lacking(misfit, price)[0] or lines[:, FREEDOM].any()):
        return None
    if saturated(lines, fit.windows.detector).any():
        return None
    cost = fit.deviance[0] + freedom_price(lines, price)
    best, least = None, cost
    for guess in _richer_guesses(fit, misfit[0], prior):
        added = len(guess) > len(lines)
        if (
            guess[:, FREEDOM].max() == RESHAPED
            and best
            and not _lacking(best.misfit(prior), price)[0]
        ):
            continue  # the dearest change cannot beat one that already explains the counts
        trial = fit.refit(guess, prior)
        trial_cost = trial.deviance[0] + freedom_price(guess, price) + added * price
        if added and trial_cost < least:
            trial_cost += tolerance * (_stands_out(trial.lines).sum() <= _stands_out(lines).sum())
        if trial_cost < least:
            best, least = trial, trial_cost
    return best


def _richer_guesses(fit: Fit, misfit: np.ndarray, prior: ShapePrior) -> Iterator[np.ndarray]:
    lines, (_, first_edge, cell_bins) = fit.lines, fit.windows.cells
    time_bins = first_edge + (misfit[BUMP_CELL] + 0.5) * cell_bins
    distances = np.abs(lines[:, TIME] - time_bins) / column.widths(lines)
    parent = int((lines[:, IONS] / (1 + (2 * distances) ** 4)).argmax())
    if (distances < 2).sum() < _MOST_IN_A_BLEND:
        ions = 2 * misfit[BUMP_COUNTS] / max(fit.exposure[int(misfit[BUMP_CELL])], 0.01) + 1
        new = prior.guess(time_bins, ions, lines[parent, column.BACKGROUND])
        yield merged(lines, new)
        if lines[parent, FREEDOM] != TIED:
            new[:, IONS] = max(ions, 0.2 * lines[parent, IONS])
            side = (
                1 if time_bins[0] > lines[parent, TIME] or lines[parent, column.TAIL] > 0.02 else -1
            )
            new[:, TIME] = lines[parent, TIME] + side * 0.7 * column.widths(lines)[parent]
            yield merged(_tied(lines, parent, prior), new)
    for freedom in (WIDE, RESHAPED):
        if lines[parent, FREEDOM] < freedom:
            freed = lines.copy()
            freed[parent, FREEDOM] = freedom
            yield freed


def _without(lines: np.ndarray, k: int) -> np.ndarray:
    """Return the other lines; one that was blended with line k takes over its ions."""
    others = np.delete(lines, k, axis=0)
    if len(others):
        distances = np.abs(others[:, TIME] - lines[k, TIME]) / column.widths(others)
        if distances.min() < BLEND_FWHM:
            others[distances.argmin(), IONS] += lines[k, IONS]
    return others


def _tied(lines: np.ndarray, k: int, prior: ShapePrior) -> np.ndarray:
    tied = lines.copy()
    tied[k] = prior.guess(lines[k, [TIME]], lines[k, IONS], lines[k, column.BACKGROUND])
    return tied
