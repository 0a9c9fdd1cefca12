"""The dual's inner loops. Problems are so small that numpy would spend its time on calls.

Arrays are C-ordered, and their axes are trials, channels, measurements and components.
"""

import math

import numpy as np

from tofcore.jit import kernel


@kernel()
def tilt_patterns(
    multipliers: np.ndarray, fractions: np.ndarray, log_prior: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return P ∝ P⁰·exp(λX / weight), eq. 7 of the paper, and Σ weight·log of its normalisation."""
    trials, channels, measurements = multipliers.shape
    patterns, terms = np.empty((trials, channels, weight.size)), np.zeros(trials)
    for trial in range(trials):
        for component in range(weight.size):
            top, partition = -math.inf, 0.0
            for channel in range(channels):
                pull = 0.0
                for one in range(measurements):
                    pull += multipliers[trial, channel, one] * fractions[trial, one, component]
                exponent = pull / weight[component] + log_prior[trial, channel, component]
                patterns[trial, channel, component], top = exponent, max(top, exponent)
            for channel in range(channels):
                share = math.exp(patterns[trial, channel, component] - top)
                patterns[trial, channel, component], partition = share, partition + share
            for channel in range(channels):
                patterns[trial, channel, component] /= partition
            terms[trial] += weight[component] * (top + math.log(partition))
    return patterns, terms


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
            for pivot in range(size):  # Gauss–Jordan in place; the block is positive definite
                scale, block[pivot, pivot] = 1 / block[pivot, pivot], 1.0
                for column in range(size):
                    block[pivot, column] *= scale
                for row in range(size):
                    factor = block[row, pivot]
                    if row != pivot and factor != 0:
                        block[row, pivot] = 0.0
                        for column in range(size):
                            block[row, column] -= factor * block[pivot, column]
    return blocks
