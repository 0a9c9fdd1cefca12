"""The answer of `solve` for one mixture whose patterns are well known, at a tenth of its cost.

Such patterns bend so little that their uncertainty acts nearly as one more normal error. That
leaves the fractions' cross entropy plus half a χ², whose curvature all trials share. What the
patterns really do is worked out after each round and allowed for in the next, so the rounds end
where the dual's own steps would.
"""

from dataclasses import replace

import numpy as np

from processors.mixture.kernels import settle_fractions, tilt_patterns
from processors.mixture.problem import Problem, filled
from processors.mixture.solver import solve

_MOST_ROUNDS = 25
_RUNAWAY = 1e4


def fractions_near(problem: Problem, near: np.ndarray, tolerance: float) -> np.ndarray:
    """Return (trials, components). Trials that do not settle are left to `solve`."""
    prior, spectra = problem.pattern_prior, problem.spectra[..., 0]
    bent = prior * (near**2 / problem.weights)
    bending = np.diag(bent.sum(axis=1)) - bent @ prior.T
    precision = np.linalg.inv(problem.error_covariance + bending)
    weighed = precision @ prior
    curvature, log_prior = prior.T @ weighed, np.log(problem.fraction_prior[0])

    found = filled(near, (len(spectra), near.size))
    going, unsettled = np.arange(len(spectra)), np.ones(len(spectra), bool)
    straightened, pulled = spectra, np.zeros(found.shape)
    for round_ in range(_MOST_ROUNDS):
        before = found[going]
        fractions = settle_fractions(curvature, straightened @ weighed + pulled + log_prior, before)
        multipliers = (straightened - fractions @ prior.T) @ precision
        patterns, _ = tilt_patterns(
            multipliers[..., None], fractions[:, None], problem.priors, problem.weights
        )
        patterns -= prior
        wanted = spectra[going] - (patterns @ fractions[..., None])[..., 0] + multipliers @ bending
        moved, shift = fractions - before, wanted - straightened
        change = (moved * (moved @ curvature + moved / (fractions + before))).sum(axis=1)
        change += (shift * (shift @ precision)).sum(axis=1)
        found[going] = fractions
        unsettled[going] = is_open = ~(change < tolerance) | (round_ == 0)
        is_open &= (change < _RUNAWAY) | (round_ == 0)
        if not is_open.any():
            break
        pulled = (multipliers[:, None] @ patterns)[is_open, 0]
        going, straightened = going[is_open], wanted[is_open]
    if unsettled.any():
        rest = replace(problem, spectra=problem.spectra[unsettled])
        found[unsettled] = solve(rest, tolerance=tolerance).fractions[:, 0]
    return found
