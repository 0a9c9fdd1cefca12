"""How far to trust a decomposition: the entropy statistics in the paper's appendix, and misfit."""

import numpy as np

from processors.mixture.problem import Problem, Solution

MISFIT_SIGMAS = 3
MOST_MISFIT = 0.03
"""Components explain a spectrum if at most this share of it lies over 3 σ above their mixture."""
WITHHELD = "so do not trust any fractions; none are shown"


def diagnose(problem: Problem, solution: Solution) -> dict[str, float | int | None]:
    """Return the statistics of the first trial. Calibrations' fractions, being given, are left out.

    A normalised entropy is relative to the prior's: 1 where the data told nothing.
    """
    patterns, prior = solution.patterns[0], problem.pattern_prior
    fractions = solution.fractions[0, problem.known :]
    found = np.array([_entropy(patterns), _entropy(fractions)])
    before = np.array([_entropy(prior), _entropy(problem.fraction_prior[problem.known :])])
    _, channels, measurements = problem.spectra.shape
    both = _ratio(found.sum(), before.sum())
    allowed = prior > 0
    return {
        "entropy_ratio": max(0.0, 2 * float(solution.cross_entropy[0])),  # A1
        "entropy_ratio_dof": (channels - 1) * measurements,
        "pattern_entropy": _ratio(found[0], before[0]),  # A2
        "fraction_entropy": _ratio(found[1], before[1]),
        "goodness_of_fit": None if both is None else 1 - both,  # A3
        "pattern_chi_square": float(
            ((patterns - prior)[allowed] ** 2 / prior[allowed]).sum()
        ),  # A5
        "pattern_chi_square_dof": (channels - 1) * prior.shape[1],
    }


def _entropy(probabilities: np.ndarray) -> float:
    present = probabilities[probabilities > 0]
    return float(-present @ np.log(present))


def _ratio(found: float, before: float) -> float | None:
    return float(found / before) if before > 0 else None
