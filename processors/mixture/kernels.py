"""The solvers' inner loops. Problems are so small that numpy would spend its time on calls.

Arrays are C-ordered, and their axes are trials, channels, measurements and components.
"""

import math
from functools import partial

import numpy as np

from tofcore.jit import kernel, kernel_part

_MAX_STEPS, _MAX_SHORTENINGS = 200, 12
_SETTLED, _SMALLEST_FRACTION = 1e-5, 1e-30
_SLIGHT_TILT = 0.03
_summing_part = partial(kernel_part, fastmath={"reassoc", "contract"})


@kernel()
def tilt_patterns(
    multipliers: np.ndarray, fractions: np.ndarray, priors: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return P ∝ P⁰·exp(λX / weight), eq. 7 of the paper, and Σ weight·log of its normalisation.

    The `priors` are one for all trials, or one for each, with components before channels.
    """
    trials, channels, measurements = multipliers.shape
    patterns, terms = np.empty((trials, channels, weight.size)), np.zeros(trials)
    tilt = np.empty(channels)
    for trial in range(trials):
        for component in range(weight.size):
            prior = priors[trial % len(priors), component]
            for channel in range(channels):
                tilt[channel] = 0.0
            for one in range(measurements):
                share = fractions[trial, one, component] / weight[component]
                for channel in range(channels):
                    tilt[channel] += multipliers[trial, channel, one] * share
            top, partition = _tilt(prior, tilt)
            for channel in range(channels):
                patterns[trial, channel, component] = tilt[channel] * (1 / partition)
            terms[trial] += weight[component] * (top + math.log(partition))
    return patterns, terms


@_summing_part
def _tilt(prior: np.ndarray, tilt: np.ndarray) -> tuple[float, float]:
    """Turn `tilt` into prior·exp(tilt − top), and return the top and the sum."""
    squares, top, total = 0.0, 0.0, 0.0
    for channel in range(tilt.size):
        squares += tilt[channel] ** 2
    if squares < _SLIGHT_TILT**2:  # as for all absent members: the series is exact, and quicker
        for channel in range(tilt.size):
            t = tilt[channel]
            rest = 1 / 24 + t * (1 / 120 + t * (1 / 720 + t * (1 / 5040)))
            tilt[channel] = prior[channel] * (1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * rest))))
            total += tilt[channel]
        return top, total
    top = -math.inf
    for channel in range(tilt.size):
        top = max(top, tilt[channel]) if prior[channel] > 0 else top
    for channel in range(tilt.size):
        tilt[channel] = prior[channel] * math.exp(min(tilt[channel] - top, 0.0))
        total += tilt[channel]
    return top, total


@kernel()
def tilt_errors(
    multipliers: np.ndarray, spectra: np.ndarray, normal_variance: np.ndarray, support: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the spectra less their errors, the errors' variances, and Σ λ·spectra − log Z.

    An error is a normal one plus a mean over −support, 0 and +support with weights ∝ exp(λ·point).
    """
    trials, channels, measurements = multipliers.shape
    cleaned, variance = np.empty(multipliers.shape), np.empty(multipliers.shape)
    terms = np.zeros(trials)
    for trial in range(trials):
        for channel in range(channels):
            for one in range(measurements):
                multiplier, measured = (
                    multipliers[trial, channel, one],
                    spectra[trial, channel, one],
                )
                spread, bound = normal_variance[channel, one], support[channel, one]
                error = spread * multiplier
                terms[trial] += multiplier * (measured - error / 2)
                if bound > 0:
                    tilt = abs(multiplier * bound)
                    middle = math.exp(-tilt)  # the middle point's weight, beside 1 for the near end
                    partition = 1 + middle * (1 + middle)
                    reach = bound / partition
                    terms[trial] -= tilt + math.log(partition / 3)
                    error += math.copysign(reach * (1 - middle * middle), multiplier)
                    spread += reach * reach * middle * (partition + 3 * middle)
                cleaned[trial, channel, one], variance[trial, channel, one] = (
                    measured - error,
                    spread,
                )
    return cleaned, variance, terms


@kernel()
def invert_blocks(
    patterns: np.ndarray, fractions: np.ndarray, weight: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """Return, for each channel, the inverse of X·diag(P / weight)·Xᵀ + diag(variance)."""
    trials, channels, size = variance.shape
    blocks = np.zeros((trials, channels, size, size))
    for trial in range(trials):
        for channel in range(channels):
            block = blocks[trial, channel]
            for row in range(size):
                block[row, row] = variance[trial, channel, row]
                for component in range(weight.size):
                    share = patterns[trial, channel, component] / weight[component]
                    share *= fractions[trial, row, component]
                    if share > 0:
                        for column in range(size):
                            block[row, column] += share * fractions[trial, column, component]
            _invert(block)
    return blocks


@kernel()
def settle_fractions(curvature: np.ndarray, pulls: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return, for each row of pulls, the x with sum 1 and the least x·(log x + Cx/2 − pull).

    Newton's steps are taken in units of √x, in which the entropy's own curvature is 1.
    """
    trials, size = pulls.shape
    found, matrix = np.empty((trials, size)), np.empty((size, size))
    slope, root = np.empty(size), np.empty(size)
    growth, along, moved = np.empty(size), np.empty(size), np.empty(size)
    for trial in range(trials):
        x, pull = found[trial], pulls[trial]
        for one in range(size):  # none is too small to grow in a few steps
            x[one] = (1 - 1e-7) * starts[trial, one] + 1e-7 / size
        value = _objective(x, curvature, pull, slope)
        for _ in range(_MAX_STEPS):
            for one in range(size):
                root[one] = math.sqrt(x[one])
            for row in range(size):
                for column in range(row + 1):
                    matrix[row, column] = root[row] * curvature[row, column] * root[column]
                matrix[row, row] += 1
                growth[row], along[row] = -root[row] * slope[row], root[row]
            _solve_both(matrix, growth, along)
            lost = regained = 0.0
            for one in range(size):
                lost, regained = lost - growth[one] * root[one], regained + along[one] * root[one]
                growth[one], along[one] = growth[one] / root[one], along[one] / root[one]
            is_settled = True
            for one in range(size):
                growth[one] += along[one] * lost / regained  # which keeps the sum
                is_settled &= growth[one] < 0.1 and abs(growth[one]) * x[one] < _SETTLED
            if is_settled:
                break
            reached = value
            for shortenings in range(_MAX_SHORTENINGS):
                _grow(x, growth, 0.3**shortenings, moved)
                reached = _objective(moved, curvature, pull, slope)
                if reached < value:
                    break
            if not reached < value:
                break
            value = reached
            for one in range(size):
                x[one] = moved[one]
    return found


@_summing_part
def _solve_both(matrix: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    """Divide two vectors by a matrix in place, through the Cholesky factor of its lower half."""
    for row in range(first.size):
        for column in range(row + 1):
            rest = matrix[row, column]
            for k in range(column):
                rest -= matrix[row, k] * matrix[column, k]
            matrix[row, column] = (
                rest * matrix[column, column] if column < row else 1 / math.sqrt(rest)
            )
        one, other = first[row], second[row]
        for k in range(row):
            one, other = one - matrix[row, k] * first[k], other - matrix[row, k] * second[k]
        first[row], second[row] = one * matrix[row, row], other * matrix[row, row]
    for row in range(first.size - 1, -1, -1):
        one, other = first[row] * matrix[row, row], second[row] * matrix[row, row]
        first[row], second[row] = one, other
        for k in range(row):
            first[k] -= matrix[row, k] * one
            second[k] -= matrix[row, k] * other


@_summing_part
def _objective(x: np.ndarray, curvature: np.ndarray, pull: np.ndarray, slope: np.ndarray) -> float:
    """Return the value, and write its slope but for a constant."""
    value = 0.0
    for row in range(x.size):
        pressed = 0.0
        for column in range(x.size):
            pressed += curvature[row, column] * x[column]
        slope[row] = math.log(x[row]) + pressed - pull[row]
        value += x[row] * (slope[row] - pressed / 2)
    return value


@kernel_part
def _grow(x: np.ndarray, growth: np.ndarray, length: float, out: np.ndarray) -> None:
    """Apply relative changes: as they are, but dying away where they would pass zero."""
    total = 0.0
    for one in range(x.size):
        change = length * growth[one]
        factor = 1 + change if change > -0.9 else 0.1 * math.exp(max(change + 0.9, -3.0))
        out[one] = max(x[one] * factor, _SMALLEST_FRACTION) if x[one] > 0 else 0.0
        total += out[one]
    for one in range(x.size):
        out[one] /= total


@kernel()
def grown(fractions: np.ndarray, growth: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return the fractions after a step of each trial's length."""
    out = np.empty(fractions.shape)
    for trial in range(len(fractions)):
        for one in range(fractions.shape[1]):
            _grow(fractions[trial, one], growth[trial, one], lengths[trial], out[trial, one])
    return out


@kernel_part
def _invert(block: np.ndarray) -> None:
    """Gauss–Jordan in place, for a block that is positive definite."""
    size = len(block)
    for pivot in range(size):
        scale, block[pivot, pivot] = 1 / block[pivot, pivot], 1.0
        for column in range(size):
            block[pivot, column] *= scale
        for row in range(size):
            factor = block[row, pivot]
            if row != pivot and factor != 0:
                block[row, pivot] = 0.0
                for column in range(size):
                    block[row, column] -= factor * block[pivot, column]
