"""Finding the fractions at which the dual's maximum is least.

The paper alternates between multipliers and fractions. Newton steps that know how the multipliers
answer a change of fractions reach the same point in far fewer rounds.
"""

from dataclasses import replace

import numpy as np

from processors.mixture.dual import DualPoint, maximise
from processors.mixture.kernels import grown
from processors.mixture.newton import newton_step
from processors.mixture.problem import Problem, Solution, filled

SOFTENINGS = (0.5, 0.001)
"""Normal errors, as shares of the support, that are added in turn.

Bounded errors leave no solution while the fractions are far off, so the bound starts soft. The
last share changes an error's variance by a millionth.
"""

_MAX_STEPS = 200
_MAX_SHORTENINGS = 12


def solve(
    problem: Problem,
    start: np.ndarray | None = None,
    tolerance: float = 1e-8,
    softenings: tuple[float, ...] = SOFTENINGS,
) -> Solution:
    """Return the fractions and patterns of least cross entropy, to within `tolerance` of it."""
    trials = len(problem.spectra)
    fractions = first_guess(problem) if start is None else start
    fractions = filled(fractions, (trials, *problem.fraction_prior.shape))
    multipliers = np.zeros(problem.spectra.shape)
    stages = [problem]
    if (support := problem.support) is not None:
        stages = [replace(problem, sigma=np.hypot(problem.sigma, s * support)) for s in softenings]
    for stage in stages[:-1]:
        point, _ = _descend(DualPoint(stage, fractions, multipliers), max(tolerance, 0.5))
        fractions, multipliers = point.fractions, point.multipliers
    point, converged = _descend(DualPoint(stages[-1], fractions, multipliers), tolerance)
    return Solution(point.fractions, point.patterns, point.multipliers, point.objective, converged)


def first_guess(problem: Problem) -> np.ndarray:
    """Return least-squares fractions, drawn towards their prior, with calibrations as patterns."""
    known, prior = problem.known, problem.fraction_prior
    purity = (prior[:known] == 1) * 100.0  # a pure calibration all but replaces the prior
    patterns = (problem.pattern_prior + problem.spectra[..., :known] @ purity) / (1 + purity.sum(0))
    _, variance, support = problem.measured
    weights = 1 / (variance + support**2)[:, known:].T
    root = np.sqrt(prior[known:])
    design = patterns[:, None] * root[:, None]
    weighted = design.mT * weights[:, None]
    misfit = problem.spectra[..., known:].mT - prior[known:] @ patterns.mT
    shift = np.linalg.solve(np.eye(root.shape[1]) + weighted @ design, weighted @ misfit[..., None])
    fractions = np.repeat(prior[None], len(patterns), axis=0)
    fractions[:, known:] = np.maximum(prior[known:] + root * shift[..., 0], 0.1 * prior[known:])
    return fractions / fractions.sum(axis=-1, keepdims=True)


def _descend(point: DualPoint, tolerance: float) -> tuple[DualPoint, np.ndarray]:
    point = maximise(point, np.maximum(tolerance, 0.1))
    stuck = np.zeros(len(point.value), dtype=bool)
    for _ in range(_MAX_STEPS):
        growth, multiplier_step, gain = newton_step(point)
        moving = (gain + point.gain > tolerance) & ~stuck
        if not moving.any():
            break
        accuracy = np.maximum(tolerance / 10, 0.05 * gain)
        if (point.gain > 10 * accuracy)[moving].any():
            point = maximise(point, accuracy)
            continue
        point, failed = _line_search(point, growth, multiplier_step, moving, accuracy)
        stuck |= failed
    # Rounding can stop the descent a little short of a very fine tolerance.
    return point, gain + point.gain <= max(tolerance, 1e-6)


def _line_search(
    point: DualPoint,
    growth: np.ndarray,
    multiplier_step: np.ndarray,
    moving: np.ndarray,
    accuracy: np.ndarray,
) -> tuple[DualPoint, np.ndarray]:
    """Return the point after a step that lowers the objective, and the trials that found none."""
    length = moving.astype(float)
    for _ in range(_MAX_SHORTENINGS):
        scale = length[:, None, None]
        fractions = grown(point.fractions, growth, length)
        trial = DualPoint(point.problem, fractions, point.multipliers + scale * multiplier_step)
        if (overshot := trial.value < 0).any():  # multipliers of zero would do better
            trial = DualPoint(
                point.problem, fractions, trial.multipliers * ~overshot[:, None, None]
            )
        trial = maximise(trial, np.where(moving, accuracy, np.inf))
        too_long = moving & ~(trial.objective < point.objective + accuracy)
        if not too_long.any():
            break
        length[too_long] *= 0.3
    return trial, too_long
