"""Newton's step in the fractions, allowing for how the multipliers answer it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from processors.mixture.dual import DualPoint


class Step(NamedTuple):
    """A step for each trial."""

    growth: np.ndarray
    """The relative change of each fraction."""
    multipliers: np.ndarray
    gain: np.ndarray
    """By how much the cross entropy is expected to fall."""


def newton_step(point: DualPoint) -> Step:
    """Return the step from a point.

    Steps are taken in units of √fraction, in which the entropy's own curvature is 1, and are
    projected so that each mixture still sums to 1. The unknown fractions form one flat axis.
    """
    problem, known = point.problem, point.problem.known
    trials, channels, measurements = point.multipliers.shape
    unit, same_mixture, same_component, own_measurement = _layout(
        measurements, known, point.fractions.shape[-1]
    )
    fractions = point.fractions[:, known:].reshape(trials, -1, 1)
    patterns, multipliers = point.patterns[:, :, None], point.multipliers[:, :, known:]
    pull = multipliers.mT @ point.patterns
    centred = multipliers[..., None] - pull[:, None]
    bend = centred * (patterns / problem.pattern_weight)
    # How the fitted spectra follow the fractions: directly, and through the patterns.
    response = point.fractions[:, None, :, None] * bend[:, :, None]
    response += own_measurement * patterns[:, :, None]
    answer = point.solve(response.reshape(trials, channels, measurements, -1))
    answer = answer.reshape(trials, channels * measurements, -1)
    response = response.reshape(answer.shape).mT
    flat = trials, channels, -1
    softening = same_component * (bend.reshape(flat).mT @ centred.reshape(flat))

    basis = (unit - same_mixture * fractions) * np.sqrt(fractions).mT
    absent, settling = fractions == 0, point.step.reshape(trials, -1, 1)
    log_ratio = np.log(
        (fractions + absent) / (problem.fraction_prior[known:].reshape(-1, 1) + absent)
    )
    slope = basis.mT @ (log_ratio - pull.reshape(fractions.shape) - response @ settling)
    curvature = unit + basis.mT @ (response @ answer - softening) @ basis
    step = _downhill(curvature, slope)
    change = basis @ step
    growth = np.zeros(point.fractions.shape)
    growth[:, known:] = (change / (fractions + absent)).reshape(pull.shape)
    multiplier_step = (settling - answer @ change).reshape(point.multipliers.shape)
    return Step(growth, multiplier_step, (step.mT @ slope)[:, 0, 0] / -2)


def _downhill(curvature: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Far from the answer the problem can curve downwards; mirrored, it still leads downhill."""
    try:
        np.linalg.cholesky(curvature)
    except np.linalg.LinAlgError:
        sizes, directions = np.linalg.eigh(curvature)
        curvature = directions * np.maximum(np.abs(sizes), 0.1)[:, None] @ directions.mT
    return -np.linalg.solve(curvature, slope)


@lru_cache(maxsize=8)
def _layout(measurements: int, known: int, components: int) -> tuple[np.ndarray, ...]:
    """Return masks: which unknowns are one, share a mixture or a component, and whose they are."""
    mixture, component = np.divmod(np.arange((measurements - known) * components), components)
    return (
        np.eye(mixture.size),
        np.equal.outer(mixture, mixture) * 1.0,
        np.equal.outer(component, component) * 1.0,
        np.eye(measurements)[:, known:, None],
    )
