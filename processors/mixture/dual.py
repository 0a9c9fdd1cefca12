"""The dual of the entropy problem at given fractions: a concave function of the multipliers.

Patterns and errors follow from the multipliers in closed form (eqs. 7 and 12 of the paper), so
nothing is left to constrain.
"""

from functools import cached_property

import numpy as np

from processors.mixture.kernels import invert_blocks, tilt_errors, tilt_patterns
from processors.mixture.problem import Problem, cross_entropy

_MAX_STEPS = 60
_MAX_SHORTENINGS = 30
_ROUNDING = 1e-13


class DualPoint:
    """The dual's value, gradient and curvature at one set of fractions and multipliers."""

    def __init__(self, problem: Problem, fractions: np.ndarray, multipliers: np.ndarray) -> None:
        self.problem, self.fractions, self.multipliers = problem, fractions, multipliers
        self.patterns, pattern_term = tilt_patterns(
            multipliers, fractions, problem.priors, problem.weights
        )
        cleaned, self._error_variance, error_term = tilt_errors(multipliers, *problem.measured)
        self.gradient = cleaned - self.patterns @ fractions.mT
        self.value = error_term - pattern_term
        if (shared := problem.shared_errors) is not None:
            modes = multipliers.reshape(len(multipliers), -1) @ shared
            self.gradient -= (modes @ shared.T).reshape(cleaned.shape)
            self.value -= (modes * modes).sum(axis=1) / 2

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
        problem, trials, weights = self.problem, len(self.multipliers), self.problem.weights
        inverse_blocks = invert_blocks(self.patterns, self.fractions, weights, self._error_variance)
        ties = (self.fractions / np.sqrt(weights))[:, None] * self.patterns[:, :, None]
        if (shared := problem.shared_errors) is not None:
            modes = shared[None].repeat(trials, axis=0)
            ties = np.concatenate([ties, modes.reshape(*ties.shape[:3], -1)], axis=-1)
        divided = _apply(inverse_blocks, ties).reshape(trials, -1, ties.shape[-1])
        core = problem.tie_signs + ties.reshape(divided.shape).mT @ divided
        return inverse_blocks, divided, np.linalg.inv(core)


def maximise(point: DualPoint, tolerance: np.ndarray | float) -> DualPoint:
    """Climb by damped Newton steps until less than `tolerance` is left to gain."""
    for _ in range(_MAX_STEPS):
        if not (climbing := point.gain > tolerance).any():
            break
        climbing &= point.gain > _ROUNDING * _total(
            np.abs(point.multipliers * point.problem.spectra)
        )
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


def _apply(blocks: np.ndarray, right: np.ndarray) -> np.ndarray:
    return blocks * right if blocks.shape[-1] == 1 else blocks @ right


def _total(terms: np.ndarray) -> np.ndarray:
    total: np.ndarray = np.add.reduce(terms, axis=(1, 2))
    return total
