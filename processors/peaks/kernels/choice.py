"""Choosing by evidence how many lines a window holds, and whether they have the spectrum's shape.

Everything that a fit adds has a price in deviance. It is added if it saves more than its price,
and taken away again if it saves less than most of it. Where errors in a neighbour's shape could
pass for a line, the line must also pay a tolerance, which grows with the window's counts.
"""

import math

import numpy as np

from processors.peaks import lines as column
from processors.peaks.kernels import allocating_part, inlined_part, part
from processors.peaks.kernels.misfit import Misfit
from processors.peaks.kernels.model import Law, Model, Window
from processors.peaks.kernels.moves import copied, distance_fwhm, tie, with_new, without
from processors.peaks.kernels.window_fit import fit_window
from processors.peaks.lines import BLEND_FWHM, FREEDOM, IONS, LOG_FWHM, RESHAPED, TIED, TIME, WIDE

MOST_CHANGES = 6
_MOST_IN_A_BLEND = 3
_KEPT_SHARE, _ANNOUNCED_KEPT_SHARE = 0.85, 0.4
"""An announced line had its evidence once, and is not withdrawn for every dip that follows."""
_LEAST_RELIEF = 2.0
_DOUBT_PER_COUNT = 0.03
_ADD, _SPLIT, _WIDEN, _RESHAPE = range(4)
_NOT_WORTH_A_TRY = -math.inf


@part
def freedom_price(freedom: float, price: float) -> float:
    """Return the price of a line's own width or shape. Where a second line fits no better than
    a wider one it loses, and where it fits as well as a tail it wins."""
    return 0.0 if freedom == TIED else price - 4 if freedom == WIDE else price + 12


@inlined_part
def best_model(
    lines: np.ndarray, deviance: float, misfit: Misfit, window: Window, model: Model, price: float
) -> tuple[np.ndarray, float, Misfit, bool]:
    """Change fitted lines, one best move at a time, until none pays. Say also whether any did."""
    tolerance, saturated, most_lines = 0.0, False, len(lines) + MOST_CHANGES
    for k in range(len(lines)):
        tolerance += model.misfit_per_count * lines[k, column.COUNTS]
        deepest = lines[k, IONS] * math.tanh(model.dead_time_bins / math.exp(lines[k, LOG_FWHM]))
        saturated |= deepest > model.most_ions
    changed = False
    for _ in range(most_lines):
        best, best_gain, best_deviance, best_misfit = lines, 0.0, deviance, misfit
        simpler = 2 * len(lines)
        for move in range(simpler + _RESHAPE + 1):
            if move < simpler:
                trial, gain = _simpler(lines, move // 2, move % 2 == 0, model, price, tolerance)
            elif move == simpler and (
                best_gain > 0 or saturated or not 0 < len(lines) < most_lines
            ):
                break
            elif move - simpler == _RESHAPE and best_gain > 0 and not _lacks(best_misfit, price):
                break  # the dearest change cannot beat one that already explains the counts
            else:
                trial, gain = _richer(lines, move - simpler, misfit, model.law, price)
            if gain == _NOT_WORTH_A_TRY:
                continue
            gain += _doubt(lines, model)
            to_beat = deviance + gain - best_gain
            trial_deviance, trial_misfit = fit_window(trial, window, model, to_beat)
            gain += deviance - trial_deviance - _doubt(trial, model)
            if len(trial) > len(lines) and _standing_out(trial, model) <= _standing_out(
                lines, model
            ):
                gain -= tolerance
            if gain > best_gain:
                best, best_gain = trial, gain
                best_deviance, best_misfit = trial_deviance, trial_misfit
        if best_gain == 0:
            break
        lines, deviance, misfit, changed = best, best_deviance, best_misfit, True
    return lines, deviance, misfit, changed


@allocating_part
def _simpler(
    lines: np.ndarray, k: int, drop: bool, model: Model, price: float, tolerance: float
) -> tuple[np.ndarray, float]:
    """Return the lines without line k, or without its own shape, and the price that this saves."""
    own_price = freedom_price(lines[k, FREEDOM], price)
    if not drop and own_price > 0:
        tied = copied(lines, len(lines))
        tie(tied, k, model.law)
        return tied, _KEPT_SHARE * own_price
    clear, nearest = _stands_out(lines, k, model), _to_stronger(lines, k)
    outshone, mistaken = nearest < math.inf, nearest < model.doubted_fwhm
    faint = lines[k, IONS] ** 2 < 5 * (price + tolerance) * lines[k, column.SIGMA + IONS] ** 2
    doubtful = lines[k, column.WORTH] < 1.3 * price or (faint and not clear) or mistaken
    if drop and doubtful and (clear or outshone):
        share = _ANNOUNCED_KEPT_SHARE if lines[k, column.ANNOUNCED] else _KEPT_SHARE
        return without(lines, k), share * (price if clear else price + tolerance + own_price)
    return lines, _NOT_WORTH_A_TRY


@allocating_part
def _richer(
    lines: np.ndarray, move: int, misfit: Misfit, law: Law, price: float
) -> tuple[np.ndarray, float]:
    """Return the lines with one more, or with more freedom, near the bump; and minus its price."""
    time_bins, ions = misfit.bump_time_bins, 2 * misfit.bump_ions + 1
    parent, strongest, near, any_free = len(lines) - 1, 0.0, 0, False
    for k in range(len(lines)):
        distance = distance_fwhm(lines, k, time_bins)
        strength = lines[k, IONS] / (1 + (2 * distance) ** 4)
        if strength > strongest:
            parent, strongest = k, strength
        near, any_free = near + (distance < 2), any_free or lines[k, FREEDOM] != TIED
    if not (any_free or _lacks(misfit, price)):
        return lines, _NOT_WORTH_A_TRY
    freedom = lines[parent, FREEDOM]
    paid = freedom_price(freedom, price)
    if move == _ADD and near < _MOST_IN_A_BLEND:
        return with_new(lines, parent, time_bins, ions, law), -price
    if move == _SPLIT and near < _MOST_IN_A_BLEND and freedom != TIED:
        later = time_bins > lines[parent, TIME] or lines[parent, column.TAIL] > 0.02
        time_bins = lines[parent, TIME] + (0.7 if later else -0.7) * math.exp(
            lines[parent, LOG_FWHM]
        )
        split = with_new(lines, parent, time_bins, max(ions, 0.2 * lines[parent, IONS]), law)
        tie(split, parent, law)
        return split, paid - price
    wanted = float(WIDE if move == _WIDEN else RESHAPED)
    # Misfit that is spread too thinly to show here cannot pay for a shape of its own.
    hopeless = move == _RESHAPE and misfit.excess + misfit.bump_deviance < 0.6 * (price - paid)
    if move >= _WIDEN and freedom < wanted and not hopeless:
        freed = copied(lines, len(lines))
        freed[parent, FREEDOM] = wanted
        return freed, paid - freedom_price(wanted, price)
    return lines, _NOT_WORTH_A_TRY


@part
def _lacks(misfit: Misfit, price: float) -> bool:
    """Say whether more could be worth its price."""
    return misfit.excess > 0.3 * price or misfit.bump_deviance > 0.6 * price


@part
def _to_stronger(lines: np.ndarray, k: int) -> float:
    """Return how many widths line k lies from the nearest stronger one."""
    nearest = math.inf
    for other in range(len(lines)):
        if lines[other, IONS] > lines[k, IONS]:
            nearest = min(nearest, distance_fwhm(lines, other, lines[k, TIME]))
    return nearest


@part
def _doubt(lines: np.ndarray, model: Model) -> float:
    """Return the price of the lines that may be a part of a stronger one's shape."""
    counts = 0.0
    for k in range(len(lines) if model.doubted_fwhm else 0):
        counts += lines[k, column.COUNTS] * (_to_stronger(lines, k) < model.doubted_fwhm)
    return _DOUBT_PER_COUNT * counts


@part
def _stands_out(lines: np.ndarray, k: int, model: Model) -> bool:
    """Say whether no error in its neighbours' shape could pass for line k."""
    apart = lines[k, column.RELIEF] > _LEAST_RELIEF and lines[k, column.GAP_FWHM] > BLEND_FWHM
    return bool(apart and _to_stronger(lines, k) >= model.doubted_fwhm)


@part
def _standing_out(lines: np.ndarray, model: Model) -> int:
    count = 0
    for k in range(len(lines)):
        count += _stands_out(lines, k, model)
    return count
