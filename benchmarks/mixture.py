"""The dual solver against a direct solve of the entropy problem, at the size the paper quotes."""

from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from benchmarks.harness import Row, faster_row, median_seconds
from processors.mixture.problem import Problem
from processors.mixture.solver import solve

_SUPPORT_POINTS = np.array([-1.0, 0.0, 1.0])


def radical_problem(channels: int = 12, components: int = 6, seed: int = 1) -> Problem:
    """Return calibrations of all components but one, which has a rough prior, and a mixture."""
    rng = np.random.default_rng(seed)
    patterns = rng.dirichlet(np.ones(channels), components).T
    fractions = np.eye(components)
    fractions[-1] = rng.dirichlet(np.full(components, 4.0))
    clean = patterns @ fractions.T
    sigma = 0.02 * clean + 0.001
    spectra = np.abs(rng.normal(clean, sigma))
    prior = patterns * rng.lognormal(0.0, 0.3, patterns.shape)
    fractions[-1] = 1 / components
    return Problem(
        spectra=(spectra / spectra.sum(axis=0))[None],
        pattern_prior=prior / prior.sum(axis=0),
        fraction_prior=fractions,
        known=components - 1,
        support=3 * sigma,
    )


def solve_directly(problem: Problem) -> tuple[np.ndarray, np.ndarray, float]:
    """Return fractions, patterns and cross entropy from the paper's eq. 5 as it stands.

    Every probability is a variable of a general constrained optimiser (sequential quadratic
    programming, as in the paper), which is given exact derivatives.
    """
    assert problem.support is not None
    spectra, known = problem.spectra[0], problem.known
    (channels, measurements), components = spectra.shape, problem.pattern_prior.shape[1]
    priors = [
        problem.pattern_prior,
        problem.fraction_prior[known:],
        np.full(3 * spectra.size, 1 / 3),
    ]
    prior = np.concatenate([one.ravel() for one in priors])
    first_fraction, first_weight = np.cumsum([one.size for one in priors[:2]])
    by_weight = np.kron(np.diag(problem.support.ravel()), _SUPPORT_POINTS)
    sums = np.zeros((components + measurements - known + spectra.size, prior.size))
    owner = np.r_[
        np.tile(np.arange(components), channels),
        components + np.repeat(np.arange(measurements - known), components),
        components + measurements - known + np.repeat(np.arange(spectra.size), 3),
    ]
    sums[owner, np.arange(prior.size)] = 1

    def unpack(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        free = values[first_fraction:first_weight].reshape(-1, components)
        patterns = values[:first_fraction].reshape(channels, components)
        return np.vstack([problem.fraction_prior[:known], free]), patterns

    def objective(values: np.ndarray) -> tuple[float, np.ndarray]:
        log_ratio = np.log(values / prior)
        return values @ log_ratio, log_ratio + 1

    def violation(values: np.ndarray) -> np.ndarray:
        fractions, patterns = unpack(values)
        misfit = (patterns @ fractions.T - spectra).ravel() + by_weight @ values[first_weight:]
        return np.r_[misfit, sums @ values - 1]

    def jacobian(values: np.ndarray) -> np.ndarray:
        fractions, patterns = unpack(values)
        by_fraction = np.einsum("ij,nm->inmj", patterns, np.eye(measurements)[:, known:])
        by_pattern = np.kron(np.eye(channels), fractions)
        data = np.hstack([by_pattern, by_fraction.reshape(spectra.size, -1), by_weight])
        return np.vstack([data, sums])

    found = minimize(
        objective,
        prior,
        jac=True,
        method="SLSQP",
        bounds=[(1e-12, None)] * prior.size,
        constraints={"type": "eq", "fun": violation, "jac": jacobian},
        options={"ftol": 1e-10, "maxiter": 2000},
    )
    if not found.success:
        raise ArithmeticError(f"the direct solve failed: {found.message}")
    return *unpack(found.x), float(found.fun)


def measure(scenario: Path) -> list[Row]:
    """Time both solvers on 6 measurements, 12 channels and 6 components, and compare answers."""
    problem, direct = radical_problem(), []
    ours_s, direct_s = median_seconds(
        lambda: solve(problem), lambda: direct.append(solve_directly(problem)), repeats=3
    )
    dual, (fractions, patterns, _) = solve(problem), direct[0]
    apart = max(np.abs(dual.fractions - fractions).max(), np.abs(dual.patterns - patterns).max())
    return [
        faster_row("Mixture, 6 × 12 × 6, dual form", ours_s, "direct, SLSQP", direct_s, 100),
        Row("  its largest difference from direct", f"{apart:.1e}", "", "", "1e-4", apart < 1e-4),
    ]
