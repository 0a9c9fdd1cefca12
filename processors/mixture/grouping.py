"""Which members a spectrum cannot tell apart, so that only their sum is measured."""

import numpy as np

from processors.mixture.problem import Problem

_SIGMAS = 2.0
# Members are alike if a swap of signal between them has this error; twice as much if one is absent.
_LEAST_SWAP_SIGMA, _PRESENT = 0.05, 0.02


def alike_members(problem: Problem, fractions: np.ndarray) -> list[list[int]]:
    """Return the groups of several members, the largest member first in each.

    A member joins a larger one if the spectrum would fit about as well with all of its signal
    handed over. Only a group's largest member takes others in, so that likeness forms no chains.
    """
    swap_sigma, groups = _swap_sigma(problem), list[list[int]]()
    for member in np.argsort(-fractions, kind="stable").tolist():
        share = fractions[member]
        least = max(share / _SIGMAS, _LEAST_SWAP_SIGMA * (1 if share >= _PRESENT else 2))
        sigmas = [swap_sigma[member, one[0]] * (fractions[one[0]] >= _PRESENT) for one in groups]
        if groups and max(sigmas) > least:
            groups[int(np.argmax(sigmas))].append(member)
        else:
            groups.append([member])
    return [one for one in groups if len(one) > 1]


def _swap_sigma(problem: Problem) -> np.ndarray:
    """Return the share of the signal that each member can hand to each other for a χ² of 1."""
    patterns = problem.pattern_prior
    information = patterns.T @ np.linalg.solve(problem.error_covariance, patterns)
    squares = information.diagonal()[:, None] + information.diagonal() - 2 * information
    sigma: np.ndarray = np.maximum(squares, 1e-6) ** -0.5
    return sigma
