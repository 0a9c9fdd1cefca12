"""Mixtures of components that were measured pure, or are known only from a prior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from processors.mixture.diagnostics import MISFIT_SIGMAS, diagnose
from processors.mixture.errors import Errors, errors_of
from processors.mixture.problem import Problem, Solution
from processors.mixture.signal import Signal
from processors.mixture.solver import solve
from tofcore import InputError

MAX_COMPONENTS = 30
_MAX_COUPLINGS = 4_000_000
"""Channels × measurements × unknown fractions, which is what a solve holds in memory."""
_SUPPORT_SIGMAS = 3
_ROUNDS = 3
"""Errors from replicates depend on the fractions, so the two are found in turn."""
_SWAMPED = 0.1
_PRIOR_EVIDENCE = 0.1
_RESAMPLE_SOFTENINGS = (0.1,)
"""A resample's errors are normal, and hard bounds would not always hold them."""


@dataclass(frozen=True, slots=True, eq=False)
class Decomposition:
    """The answer for mixtures that were solved together. Components are in the order given."""

    fractions: np.ndarray
    """(mixtures, components), as shares of the signal."""
    fraction_sigma: np.ndarray
    patterns: np.ndarray
    """(channels, components)"""
    pattern_sigma: np.ndarray
    misfit: np.ndarray
    """The share of each mixture's signal that lies well above what the components give."""
    error_scale: float
    """By how much the stated errors were too small for the residuals, and were widened."""
    converged: bool
    diagnostics: dict[str, float | int | None]


def decompose(
    mixtures: Sequence[Signal],
    pure: Sequence[Signal],
    priors: Sequence[Signal] = (),
    resamples: int = 100,
    seed: int = 0,
) -> Decomposition:
    """Find the fractions of `pure` components, then of `priors`, with bootstrap errors.

    >>> def signal(*values):
    ...     return Signal("", np.array(values), np.full(3, 1.0))
    >>> found = decompose([signal(150, 400, 450)], [signal(600, 400, 0), signal(0, 400, 600)])
    >>> found.fractions.round(2).tolist()
    [[0.25, 0.75]]
    """
    batch = _check_size(len(mixtures), len(pure), len(priors), mixtures[0].shares.size)
    problem, known = _problem(mixtures, pure, priors), len(pure)
    fractions = problem.fraction_prior[known:]
    # Bounded errors can leave no solution at all, so normal ones show first how wide they must be.
    for _ in range(_ROUNDS if any(len(one.strays) > 1 for one in pure) else 1):
        errors = errors_of(pure, mixtures, fractions)
        problem = replace(problem, shared_errors=errors.flat_shared)
        rough = solve(replace(problem, sigma=errors.sigma), tolerance=1e-4)
        fractions = rough.fractions[0, known:]
    residuals = np.abs(rough.multipliers[0]) * errors.sigma
    free = sum(np.count_nonzero(one.shares) - 1 for one in priors)
    freedom = len(mixtures) * (len(residuals) - len(pure) - len(priors)) - free
    scale = max(1.0, float(np.sqrt((residuals**2).sum() / freedom))) if freedom > 0 else 1.0
    support = errors.sigma * np.maximum(_SUPPORT_SIGMAS * scale, 1.5 * residuals)
    problem = replace(problem, support=support)
    found = solve(problem)

    rng, widened = np.random.default_rng(seed), replace(errors, sigma=scale * errors.sigma)
    again = [
        _resolve(problem, found, widened, priors, min(batch, resamples - first), rng)
        for first in range(0, resamples, batch)
    ]
    return Decomposition(
        found.fractions[0, known:],
        _rms([one.fractions - found.fractions for one in again])[known:],
        found.patterns[0],
        _rms([one.patterns - found.patterns for one in again]),
        _misfit(problem, found, errors.total_variance),
        scale,
        bool(found.converged[0]),
        diagnose(problem, found),
    )


def _check_size(mixtures: int, pure: int, priors: int, channels: int) -> int:
    """Return how many trials can be solved at once."""
    if not 2 <= pure + priors <= MAX_COMPONENTS:
        raise InputError(f"unmixing takes 2 to {MAX_COMPONENTS} components, not {pure + priors}")
    if channels < 2:
        raise InputError("unmixing takes at least two channels that hold signal")
    unknowns, measurements = mixtures * (pure + priors), pure + mixtures
    couplings = channels * measurements * max(unknowns, measurements) + unknowns**2
    if couplings > _MAX_COUPLINGS:
        raise InputError(
            f"{channels:,} channels × {measurements:,} measurements × {unknowns:,} fractions are "
            f"past the limit of {_MAX_COUPLINGS:,}; take fewer channels, or fewer mixtures at once"
        )
    return max(1, _MAX_COUPLINGS // 8 // couplings)


def _problem(
    mixtures: Sequence[Signal], pure: Sequence[Signal], priors: Sequence[Signal]
) -> Problem:
    """A pure component's prior is its own measurement, lifted so that no channel is ruled out.

    That prior holds a small share of the measurement's evidence, which keeps the dual smooth
    where a pattern is pressed against zero. Other priors have the paper's weight of 1.
    """
    lifted = [np.maximum(one.shares, one.share_sigma / 2) for one in pure]
    patterns = np.column_stack([*lifted, *(np.maximum(one.shares, 0) for one in priors)])
    ions = [(p / one.share_sigma**2).min() for p, one in zip(lifted, pure, strict=True)]
    components = patterns.shape[1]
    even = np.full((len(mixtures), components), 1 / components)
    return Problem(
        spectra=np.column_stack([one.shares for one in (*pure, *mixtures)])[None],
        pattern_prior=patterns / patterns.sum(axis=0),
        fraction_prior=np.vstack([np.eye(len(pure), components), even]),
        known=len(pure),
        pattern_weight=np.maximum(_PRIOR_EVIDENCE * np.r_[ions, np.zeros(len(priors))], 1),
    )


def _resolve(
    problem: Problem,
    found: Solution,
    errors: Errors,
    priors: Sequence[Signal],
    trials: int,
    rng: np.random.Generator,
) -> Solution:
    """Solve measurements and priors as they might have come out, were the answer the truth."""
    spectra = found.fitted + errors.draw(trials, rng)
    totals = spectra.sum(axis=1, keepdims=True)
    spectra = np.where(totals > _SWAMPED, spectra / totals, found.fitted)
    patterns = np.repeat(problem.pattern_prior[None], trials, axis=0)
    known = problem.known
    patterns[..., :known] = np.maximum(spectra[..., :known], errors.sigma[:, :known] / 2)
    for column, prior in enumerate(priors, known):
        relative = prior.share_sigma / np.where(prior.shares > 0, prior.shares, np.inf)
        factors = rng.lognormal(0, np.sqrt(np.log1p(relative**2)), patterns.shape[:2])
        patterns[..., column] = found.patterns[..., column] * factors
    patterns /= patterns.sum(axis=1, keepdims=True)
    drawn = replace(problem, spectra=spectra, pattern_prior=patterns)
    return solve(drawn, found.loosened(problem), 1e-3, _RESAMPLE_SOFTENINGS)


def _misfit(problem: Problem, found: Solution, variance: np.ndarray) -> np.ndarray:
    """Pure components count as measured here, and not as bent to fit."""
    known, spectra = problem.known, problem.spectra[0]
    fractions = found.fractions[0, known:].T
    patterns = np.hstack([spectra[:, :known], found.patterns[0, :, known:]])
    variance = variance[:, known:] + variance[:, :known] @ fractions[:known] ** 2
    excess = spectra[:, known:] - patterns @ fractions - MISFIT_SIGMAS * np.sqrt(variance)
    misfit: np.ndarray = np.maximum(excess, 0).sum(axis=0)
    return misfit


def _rms(strays: list[np.ndarray]) -> np.ndarray:
    rms: np.ndarray = np.sqrt(np.mean(np.concatenate(strays) ** 2, axis=0))
    return rms
