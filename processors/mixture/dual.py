"""The dual of the entropy problem at given fractions: a concave function of the multipliers.

Patterns and errors follow from the multipliers in closed form (eqs. 7 and 12 of the paper), so
nothing is left to constrain.
"""

from functools import cached_property

import numpy as np

from processors.mixture.problem import Problem, cross_entropy

_MAX_STEPS = 60
_MAX_SHORTENINGS = 30


class DualPoint:
    """The dual's value, gradient and curvature at one set of fractions and multipliers."""

    def __init__(self, problem: Problem, fractions: np.ndarray, multipliers: np.ndarray) -> None:
        self.problem, self.fractions, self.multipliers = problem, fractions, multipliers
        self.patterns, pattern_term = _patterns(problem, multipliers @ fractions)
        errors, self._error_variance, error_term = _errors(problem, multipliers)
        self.gradient = problem.spectra - self.patterns @ fractions.mT - errors
        self.value = _total(multipliers * problem.spectra) - pattern_term - error_term

    @cached_property
    def step(self) -> np.ndarray:
        """Newton's step in the multipliers."""
        return self.solve(self.gradient[..., None])[..., 0]

    @cached_property
    def gain(self) -> np.ndarray:
        """How much that step is expected to add to the value."""
        return _total(self.step * self.gradient) / 2

    @cached_property
    def objective(self) -> np.ndarray:
        """The least total cross entropy that these fractions allow."""
        own = _total(cross_entropy(self.fractions, self.problem.fraction_prior))
        return own + self.value + self.gain

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Divide (trials, channels, measurements, any) by the curvature.

        The curvature has one small block for each channel. Only the patterns' normalisation and
        the shared errors tie the channels together, which Woodbury's identity takes care of.
        """
        inverse_blocks, divided_ties, inverse_core = self._factors
        flat = right.reshape(len(right), -1, right.shape[-1])
        tied = divided_ties @ (inverse_core @ (divided_ties.mT @ flat))
        return _apply(inverse_blocks, right) - tied.reshape(right.shape)

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        problem, (trials, _, measurements) = self.problem, self.multipliers.shape
        root_weight = np.sqrt(problem.pattern_weight)
        ties = self.fractions[:, None] * (self.patterns / root_weight)[:, :, None]
        blocks = ties @ (self.fractions / root_weight).mT[:, None]
        blocks += self._error_variance[..., None] * np.eye(measurements)
        inverse_blocks = 1 / blocks if measurements == 1 else np.linalg.inv(blocks)
        signs = -np.ones(ties.shape[-1])
        if (shared := problem.shared_errors) is not None:
            modes = shared[None].repeat(trials, axis=0)
            ties = np.concatenate([ties, modes.reshape(*ties.shape[:3], -1)], axis=-1)
            signs = np.append(signs, np.ones(shared.shape[-1]))
        divided = _apply(inverse_blocks, ties).reshape(trials, -1, len(signs))
        core = np.diag(signs) + ties.reshape(divided.shape).mT @ divided
        return inverse_blocks, divided, np.linalg.inv(core)


def maximise(point: DualPoint, tolerance: np.ndarray | float) -> DualPoint:
    """Climb by damped Newton steps until less than `tolerance` is left to gain."""
    for _ in range(_MAX_STEPS):
        rounding = 1e-13 * _total(np.abs(point.multipliers * point.problem.spectra))
        climbing = point.gain > np.maximum(tolerance, rounding)
        if not climbing.any():
            break
        length = climbing.astype(float)
        for _ in range(_MAX_SHORTENINGS):
            multipliers = point.multipliers + length[:, None, None] * point.step
            trial = DualPoint(point.problem, point.fractions, multipliers)
            too_long = climbing & ~(trial.value >= point.value + 0.2 * length * point.gain)
            if not too_long.any():
                break
            length[too_long] *= 0.3
        else:
            break
        point = trial
    return point


def _patterns(problem: Problem, pull: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the patterns, and the weighted sum of their log partition functions."""
    exponent = pull / problem.pattern_weight + problem.log_pattern_prior
    top = exponent.max(axis=1, keepdims=True)
    weights = np.exp(exponent - top)
    partition = weights.sum(axis=1, keepdims=True)
    return weights / partition, _total(problem.pattern_weight * (top + np.log(partition)))


def _errors(problem: Problem, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the errors, their variances, and the sum of their log partition functions."""
    variance = problem.variance
    errors = variance * multipliers
    if (shared := problem.shared_errors) is not None:
        flat = multipliers.reshape(len(multipliers), -1)
        errors += (flat @ shared @ shared.T).reshape(errors.shape)
    log_partition = errors * multipliers / 2
    if (support := problem.support) is not None:
        tilt = np.abs(multipliers * support)
        middle = np.exp(-tilt)  # weight of the support's middle point, beside 1 for the near end
        partition = 1 + middle * (1 + middle)
        reach = support / partition
        log_partition += tilt + np.log(partition / 3)
        errors += np.copysign(reach * (1 - middle * middle), multipliers)
        variance = variance + reach * reach * middle * (partition + 3 * middle)
    return errors, variance, _total(log_partition)


def _apply(blocks: np.ndarray, right: np.ndarray) -> np.ndarray:
    return blocks * right if blocks.shape[-1] == 1 else blocks @ right


def _total(terms: np.ndarray) -> np.ndarray:
    total: np.ndarray = np.add.reduce(terms, axis=(1, 2))
    return total
