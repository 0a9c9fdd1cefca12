"""Maximum likelihood for lines on a sloping background, by damped Fisher scoring.

A cell's counts have the likelihood of Poisson(exposure × (background + wings + Σ ions × share)).
A window's parameters are its background at either end, then each line's six.
"""

import math
from typing import NamedTuple

import numpy as np

from processors.peaks import lines as column
from processors.peaks.lines import IONS, LOG_FWHM, LOG_TAIL_FWHM, LORENTZIAN, PARAMETERS, TAIL, TIME
from tofcore.jit import kernel
from tofcore.line_shape import CHEN_FWHM, FWHM_PER_SIGMA

MOST_WIDENING = 16.0
_LEAST_IONS, _LEAST_BACKGROUND = 1e-3, 1e-6
_MOST_STEPS, _CONVERGED = 60, 0.01
_FAST = {"reassoc", "contract", "arcp"}


class Cells(NamedTuple):
    """Window w has the cells from `starts[w]` up to `starts[w + 1]`, from `first_edge[w]` on."""

    starts: np.ndarray
    first_edge: np.ndarray
    cell_bins: float


@kernel(fastmath=_FAST)
def _before(
    u: float, lorentzian: float, tail: float, length: float, chen: bool, wings: bool
) -> tuple[float, float, float, float, float]:
    """Return a line's share before `u` widths, and its slopes by u and by the other three.

    `LineShape.shares` is the plain version. `wings` asks for slopes by fractions that are 0.
    """
    z = u * FWHM_PER_SIGMA
    gaussian, bell = 1.0 if z > 0 else 0.0, 0.0
    if abs(z) < 6.5:
        gaussian = 0.5 * math.erfc(-z * math.sqrt(0.5))
        bell = math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
    share, density = gaussian, bell * FWHM_PER_SIGMA
    if chen:
        speed = 1 / max(1 + CHEN_FWHM * u, 0.1)
        share = math.erfc(speed)
        density = CHEN_FWHM * 2 / math.sqrt(math.pi) * speed * speed * math.exp(-speed * speed)
    by_lorentzian = by_tail = by_length = 0.0
    if wings or lorentzian > 0:
        by_lorentzian = 0.5 + math.atan(2 * u) / math.pi - share
        share += lorentzian * by_lorentzian
        density += lorentzian * (2 / math.pi / (1 + 4 * u * u) - density)
    if tail > 0:
        decay, late = 1 / (length * FWHM_PER_SIGMA), 0.0
        if z > -6.5:
            late = math.exp(decay * (decay / 2 - z))
            late *= 0.5 * math.erfc((decay - z) * math.sqrt(0.5)) if z < 7.5 else 1.0
        by_tail, by_length = gaussian - late - share, -tail * decay * (late * (z - decay) + bell)
        share += tail * by_tail
        density += tail * (late / length - density)
    return share, density, by_lorentzian * (1 - tail), by_tail, by_length


@kernel(fastmath=_FAST)
def add_lines(
    ions: np.ndarray, cells: Cells, lines: np.ndarray, owners: np.ndarray, chen: bool
) -> None:
    """Add each line's ions to the cells of every window but its owner, as far as they curve."""
    starts, first_edge, cell_bins = cells
    window = 0
    for k in range(len(lines)):
        area, time, fwhm = lines[k, IONS], lines[k, TIME], math.exp(lines[k, LOG_FWHM])
        lorentzian, tail = lines[k, LORENTZIAN], lines[k, TAIL]
        length = math.exp(lines[k, LOG_TAIL_FWHM])
        reach = fwhm * (6 + 2 * area**0.25 if chen or lorentzian > 0 else 3)
        low, high = time - reach, time + max(reach, fwhm * (3 + 8 * length) if tail > 0 else 0)
        while window > 0 and first_edge[window] > low:
            window -= 1
        while window + 1 < first_edge.size and first_edge[window + 1] <= low:
            window += 1
        for w in range(window, first_edge.size):
            if first_edge[w] > high:
                break
            first = max(int((low - first_edge[w]) / cell_bins), 0)
            stop = min(int((high - first_edge[w]) / cell_bins) + 1, starts[w + 1] - starts[w])
            earlier = 0.0
            for edge in range(first, stop + 1 if w != owners[k] else first):
                u = (first_edge[w] + edge * cell_bins - time) / fwhm
                share = _before(u, lorentzian, tail, length, chen, chen)[0]
                if edge > first:
                    ions[starts[w] + edge - 1] += area * max(share - earlier, 0.0)
                earlier = share


@kernel(fastmath=_FAST)
def _model(
    x: np.ndarray,
    weight: np.ndarray,
    wings: np.ndarray,
    first_edge: float,
    cell_bins: float,
    chen: bool,
    rate: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Fill in each cell's ions, and their slopes by each parameter."""
    for i in range(rate.size):
        slopes[1, i] = (i + 0.5) / rate.size
        slopes[0, i] = 1 - slopes[1, i]
        rate[i] = x[0] * slopes[0, i] + x[1] * slopes[1, i] + wings[i]
    for p in range(2, x.size, PARAMETERS):
        area, fwhm, length = x[p], math.exp(x[p + LOG_FWHM]), math.exp(x[p + LOG_TAIL_FWHM])
        last_u, last = 0.0, (0.0, 0.0, 0.0, 0.0, 0.0)
        for i in range(-1, rate.size):
            u = (first_edge + (i + 1) * cell_bins - x[p + TIME]) / fwhm
            now = _before(
                u, x[p + LORENTZIAN], x[p + TAIL], length, chen, weight[p + LORENTZIAN] >= 0
            )
            if i >= 0:
                slopes[p, i] = max(now[0] - last[0], 0.0)
                slopes[p + TIME, i] = area * (last[1] - now[1]) / fwhm
                slopes[p + LOG_FWHM, i] = area * (last_u * last[1] - u * now[1])
                slopes[p + LORENTZIAN, i] = area * (now[2] - last[2])
                slopes[p + TAIL, i] = area * (now[3] - last[3])
                slopes[p + LOG_TAIL_FWHM, i] = area * (now[4] - last[4])
                rate[i] += area * slopes[p, i]
            last_u, last = u, now


@kernel(fastmath=_FAST)
def _information(
    slopes: np.ndarray,
    precision: np.ndarray,
    weight: np.ndarray,
    free: np.ndarray,
    matrix: np.ndarray,
) -> None:
    """Fill in the lower half of the Fisher matrix of the free parameters, with their priors."""
    for a in range(free.size):
        for b in range(a + 1):
            one, other, total = slopes[free[a]], slopes[free[b]], 0.0
            for i in range(precision.size):
                total += one[i] * other[i] * precision[i]
            matrix[a, b] = total
        matrix[a, a] += weight[free[a]] + 1e-30


@kernel(fastmath=_FAST)
def _invert_root(matrix: np.ndarray, damping: np.ndarray, root: np.ndarray) -> None:
    """Fill in the inverse R of the Cholesky factor, so that the damped matrix's inverse is RᵀR."""
    size = damping.size
    for a in range(size):
        for b in range(a + 1):
            total = matrix[a, b] * (1 + damping[a] if a == b else 1.0)
            for c in range(b):
                total -= root[a, c] * root[b, c]
            root[a, b] = (
                math.sqrt(max(total, 1e-10 * matrix[a, a])) if a == b else total / root[b, b]
            )
    for a in range(size):
        for b in range(a):
            total = 0.0
            for c in range(b, a):
                total -= root[a, c] * root[c, b]
            root[a, b] = total / root[a, a]
        root[a, a] = 1 / root[a, a]


@kernel(fastmath=_FAST)
def fit_window(
    x: np.ndarray,
    prior: np.ndarray,
    counts: np.ndarray,
    exposure: np.ndarray,
    wings: np.ndarray,
    first_edge: float,
    cell_bins: float,
    chen: bool,
    hazard_per_ion: float,
    rate: np.ndarray,
    slopes: np.ndarray,
    sigma: np.ndarray,
) -> float:
    """Move `x` to the best fit, fill in `rate`, `slopes` and `sigma`, and return the deviance."""
    mean, weight, low, high, stride = prior[0], prior[1], prior[2], prior[3], prior[4]
    free, size = np.empty(x.size, np.int64), 0
    for p in range(x.size):
        free[size], size = p, size + (weight[p] >= 0)
    free = free[:size]
    matrix, root = np.empty((size, size)), np.empty((size, size))
    score, damping, step = np.empty(size), np.empty(size), np.empty(size)
    best, precision, pull = np.empty(x.size), np.empty(counts.size), np.empty(counts.size)
    least, caution = math.inf, 1e-4
    for attempt in range(_MOST_STEPS + 2):
        _model(x, weight, wings, first_edge, cell_bins, chen, rate, slopes)
        deviance = 0.0
        for i in range(counts.size):
            expected = rate[i] * exposure[i]
            deviance += 2 * (expected - counts[i])
            if counts[i] > 0:
                deviance += 2 * counts[i] * math.log(counts[i] / expected)
        for p in free:
            deviance += weight[p] * (x[p] - mean[p]) ** 2
        improved = deviance <= least + 1e-9
        if improved:
            stalled, least, caution = least - deviance < _CONVERGED / 10, deviance, caution / 5
            if stalled or attempt >= _MOST_STEPS:
                break
            for i in range(counts.size):
                precision[i], pull[i] = exposure[i] / rate[i], counts[i] / rate[i] - exposure[i]
            _information(slopes, precision, weight, free, matrix)
            for p in range(x.size):
                best[p] = x[p]
            for a in range(size):
                p = free[a]
                score[a] = weight[p] * (mean[p] - x[p])
                for i in range(counts.size):
                    score[a] += slopes[p, i] * pull[i]
        else:
            caution = max(10 * caution, 0.02)
        for a in range(size):
            p = free[a]
            held = best[p] <= low[p] if score[a] < 0 else best[p] >= high[p]
            damping[a] = 1e12 if held else caution
        _invert_root(matrix, damping, root)
        promised = 0.0
        step[:] = 0
        for a in range(size):
            along = 0.0
            for b in range(a + 1):
                along += root[a, b] * score[b]
            promised += along * along
            for b in range(a + 1):
                step[b] += root[a, b] * along
        if promised < _CONVERGED and improved:
            break
        shrink = 0.0 if promised < _CONVERGED or attempt >= _MOST_STEPS else 1.0
        for a in range(size):
            shrink = min(shrink, stride[free[a]] / (abs(step[a]) + 1e-300))
        for a in range(size):
            p = free[a]
            x[p] = min(max(best[p] + shrink * step[a], low[p]), high[p])

    for i in range(counts.size):
        # A bin says only whether it fired, not when: the binomial's loss against the ideal.
        half = min(max(0.5 * rate[i] * hazard_per_ion, 1e-3), 20.0)
        loss = (half / math.sinh(half)) ** 2 if half > 0.01 else 1.0
        precision[i] = loss * exposure[i] / rate[i]
    _information(slopes, precision, weight, free, matrix)
    damping[:] = 0
    _invert_root(matrix, damping, root)
    sigma[:] = 0
    for b in range(size):
        variance = 0.0
        for a in range(b, size):
            variance += root[a, b] ** 2
        sigma[free[b]] = math.sqrt(variance)
    return least


@kernel(fastmath=_FAST)
def _set_up(
    lines: np.ndarray,
    law: np.ndarray,
    spreads: np.ndarray,
    first_edge: float,
    cell_bins: float,
    size: int,
    x: np.ndarray,
    prior: np.ndarray,
) -> None:
    """Fill in the start, and each parameter's prior mean, weight, bounds and longest step.

    A weight of −1 holds a parameter fixed.
    """
    for end in range(2):
        x[end] = max(lines[-end, column.BACKGROUND] * cell_bins, 0.5 / size) if len(lines) else 1.0
        prior[2, end], prior[3, end], prior[4, end] = _LEAST_BACKGROUND, math.inf, math.inf
    for k in range(len(lines)):
        p, time = 2 + PARAMETERS * k, lines[k, TIME]
        fwhm = math.hypot(law[0], law[1] * (time - law[2]))
        widest, last_edge = math.log(fwhm * MOST_WIDENING), first_edge + (size - 1e-3) * cell_bins
        means = (0.0, time, math.log(fwhm), law[3], law[4], law[5])
        lows = (_LEAST_IONS, first_edge, math.log(max(fwhm / 3, 0.3)), 0.0, 1e-6, math.log(0.5))
        highs = (math.inf, last_edge, widest, 1.0, 1.0, math.log(12.0))
        strides = (math.inf, math.exp(lines[k, LOG_FWHM]), 0.5, 1.0, 1.0, 1.0)
        for j in range(PARAMETERS):
            prior[0, p + j], prior[4, p + j] = means[j], strides[j]
            prior[2, p + j], prior[3, p + j] = lows[j], highs[j]
            x[p + j] = min(max(lines[k, j], lows[j]), highs[j])
            if j >= LOG_FWHM:
                spread = spreads[int(lines[k, column.FREEDOM]), j - LOG_FWHM]
                prior[1, p + j] = 1 / spread**2 if spread > 0 else -1.0
                x[p + j] = x[p + j] if spread > 0 else means[j]
        prior[1, p + TIME] = 1 / (100 * fwhm) ** 2  # keeps a line without ions determined


@kernel(fastmath=_FAST)
def fit_all(
    lines: np.ndarray,
    first_lines: np.ndarray,
    chosen: np.ndarray,
    cells: Cells,
    counts: np.ndarray,
    exposure: np.ndarray,
    wings: np.ndarray,
    law: np.ndarray,
    spreads: np.ndarray,
    hazard_per_ion: float,
    rate: np.ndarray,
    beneath: np.ndarray,
    deviance: np.ndarray,
) -> None:
    """Fit the chosen windows' lines in place. `beneath` gets the background and the wings."""
    for w in chosen:
        own, start, stop = lines[first_lines[w] : first_lines[w + 1]], cells[0][w], cells[0][w + 1]
        edge, cell_bins, size, count = (
            cells[1][w],
            cells[2],
            stop - start,
            2 + PARAMETERS * len(own),
        )
        x, sigma, prior = np.ones(count), np.empty(count), np.zeros((5, count))
        slopes, seen, live, total = (
            np.empty((count, size)),
            counts[start:stop],
            exposure[start:stop],
            rate[start:stop],
        )
        _set_up(own, law, spreads, edge, cell_bins, size, x, prior)
        deviance[w] = fit_window(
            x,
            prior,
            seen,
            live,
            wings[start:stop],
            edge,
            cell_bins,
            law[6] > 0,
            hazard_per_ion,
            total,
            slopes,
            sigma,
        )
        for i in range(size):
            beneath[start + i] = x[0] * slopes[0, i] + x[1] * slopes[1, i] + wings[start + i]
        for k in range(len(own)):
            p, line = 2 + PARAMETERS * k, own[k]
            for j in range(PARAMETERS):
                line[j], line[column.SIGMA + j] = x[p + j], sigma[p + j]
            recorded = inside = all_live = worth = 0.0
            for i in range(size):
                recorded += x[p] * slopes[p, i] * live[i]
                inside, all_live = inside + x[p] * slopes[p, i], all_live + live[i]
            for i in range(size):
                if seen[i] > 0:
                    flat = max(total[i] - x[p] * slopes[p, i], 0.0) + recorded / all_live
                    worth += 2 * seen[i] * math.log(total[i] / flat)
            top = int((line[TIME] - edge) / cell_bins)
            height = x[p] * slopes[p, top]
            line[column.COUNTS], line[column.WORTH] = recorded + x[p] - inside, worth
            line[column.BACKGROUND] = (beneath[start + top] - wings[start + top]) / cell_bins
            line[column.RELIEF] = height / max(
                total[top] - height - line[column.BACKGROUND] * cell_bins, 1e-9
            )
