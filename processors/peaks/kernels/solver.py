"""The likelihood's maximum by damped Fisher scoring, within bounds, and the errors there."""

import math

import numpy as np

from processors.peaks.kernels import inlined_part, part
from processors.peaks.kernels.likelihood import Curve, evaluate, information
from processors.peaks.kernels.model import Model, Window

MEAN, WEIGHT, LOW, HIGH, STRIDE = range(5)
"""The rows of `prior`. STRIDE is the longest step. A WEIGHT of −1 holds a parameter fixed."""
_MOST_STEPS, _CONVERGED = 40, 0.01
_HOPE = 4.0
"""How many times what the next step promises all further steps are trusted to save."""


@inlined_part
def maximise(
    x: np.ndarray,
    prior: np.ndarray,
    window: Window,
    model: Model,
    curve: Curve,
    sigma: np.ndarray,
    to_beat: float,
) -> float:
    """Move `x` to the best fit, fill in `curve` and `sigma`, and return the deviance.

    Once it is plain that the deviance will stay above `to_beat`, give up and return infinity.
    """
    counts, live, weight = window.counts, window.live, prior[WEIGHT]
    rate, slopes, spans = curve
    places, size = np.empty(x.size, np.int64), 0
    for p in range(x.size):
        places[size], size = p, size + (weight[p] >= 0)
    free, precision, pull = places[:size], np.empty(counts.size), np.empty(counts.size)
    matrix, root = np.empty((size, size)), np.empty((size, size))
    best, score, damping, step = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    least, caution = math.inf, 1e-4
    for attempt in range(_MOST_STEPS + 2):
        deviance = evaluate(x, window, model.core, curve)
        for p in free:
            deviance += weight[p] * (x[p] - prior[MEAN, p]) ** 2
        improved = deviance <= least + 1e-9 or attempt == 0
        if improved:
            stalled, least, caution = least - deviance < _CONVERGED / 4, deviance, caution / 5
            if stalled or attempt >= _MOST_STEPS:
                break
            for i in range(counts.size):
                precision[i], pull[i] = live[i] / rate[i], counts[i] / rate[i] - live[i]
            information(curve, precision, weight, free, matrix)
            for a in range(size):
                p = free[a]
                total = weight[p] * (prior[MEAN, p] - x[p])
                for i in range(max(spans[p, 0], 0), spans[p, 1]):
                    total += slopes[p, i] * pull[i]
                best[a], score[a] = x[p], total
        else:
            caution = max(10 * caution, 0.02)
        for a in range(size):
            p = free[a]
            held = best[a] <= prior[LOW, p] if score[a] < 0 else best[a] >= prior[HIGH, p]
            damping[a] = 1e12 if held else caution
        _invert_root(matrix, damping, root)
        promised = _solve(root, score, step)
        if improved and attempt > 0 and least - _HOPE * (promised + 1) > to_beat:
            return math.inf
        converged = promised < _CONVERGED
        if converged and improved:
            break
        shrink = 0.0 if converged or attempt >= _MOST_STEPS else 1.0
        for a in range(size):
            shrink = min(shrink, prior[STRIDE, free[a]] / (abs(step[a]) + 1e-300))
        for a in range(size):
            p = free[a]
            x[p] = min(max(best[a] + shrink * step[a], prior[LOW, p]), prior[HIGH, p])

    for i in range(counts.size):
        # A bin says only whether it fired, not when: the binomial's loss against the ideal.
        half = min(0.5 * rate[i] * model.hazard_per_ion, 20.0)
        loss = (half / math.sinh(half)) ** 2 if half > 0.01 else 1.0
        precision[i] = loss * live[i] / rate[i]
    information(curve, precision, weight, free, matrix)
    for a in range(size):
        damping[a] = 0.0
    _invert_root(matrix, damping, root)
    for b in range(size):
        variance = 0.0
        for a in range(b, size):
            variance += root[a, b] ** 2
        sigma[free[b]] = math.sqrt(variance)
    return least


@part
def _invert_root(matrix: np.ndarray, damping: np.ndarray, root: np.ndarray) -> None:
    """Fill in the inverse R of the Cholesky factor, so that the damped matrix's inverse is RᵀR."""
    for a in range(damping.size):
        for b in range(a + 1):
            total = matrix[a, b] * (1 + damping[a] if a == b else 1.0)
            for c in range(b):
                total -= root[a, c] * root[b, c]
            if a == b:
                root[a, a] = 1 / math.sqrt(max(total, 1e-10 * matrix[a, a]))
            else:
                root[a, b] = total * root[b, b]
    for a in range(damping.size):
        for b in range(a):
            total = 0.0
            for c in range(b, a):
                total -= root[a, c] * root[c, b]
            root[a, b] = total * root[a, a]


@part
def _solve(root: np.ndarray, score: np.ndarray, step: np.ndarray) -> float:
    """Fill in the step RᵀR·score, and return the deviance that it promises to save."""
    promised = 0.0
    for a in range(score.size):
        along = step[a] = 0.0
        for b in range(a + 1):
            along += root[a, b] * score[b]
        promised += along * along
        for b in range(a + 1):
            step[b] += root[a, b] * along
    return promised
