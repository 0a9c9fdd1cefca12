"""Mixtures of components that were measured pure, or are known only from a prior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from processors.mixture.diagnostics import MISFIT_SIGMAS, diagnose
from processors.mixture.problem import Problem, Solution
from processors.mixture.signal import Signal
from processors.mixture.solver import solve
from tofcore import InputError

MAX_COMPONENTS = 30
_MAX_COUPLINGS = 4_000_000
"""Channels × measurements × unknown fractions, which is what a solve holds in memory."""
_SUPPORT_SIGMAS = 3
_LEAST_SIGMA = 1e-7
_RESAMPLE_SOFTENINGS = (0.1,)
"""A resample has its errors twice over, which hard bounds would not always hold."""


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
    measured = [*pure, *mixtures]
    sigma = np.maximum(np.column_stack([one.share_sigma for one in measured]), _LEAST_SIGMA)
    problem = _problem(mixtures, pure, priors)

    # Bounded errors can leave no solution at all, so normal ones show first how wide they must be.
    rough = solve(replace(problem, sigma=sigma), tolerance=1e-4)
    residuals = np.abs(problem.spectra - rough.fitted)[0] / sigma
    free = sum(np.count_nonzero(one.shares) - 1 for one in priors)
    freedom = len(mixtures) * (len(sigma) - len(pure) - len(priors)) - free
    scale = max(1.0, float(np.sqrt((residuals**2).sum() / freedom))) if freedom > 0 else 1.0
    support = sigma * np.maximum(_SUPPORT_SIGMAS * scale, 1.5 * residuals)
    problem = replace(problem, support=support)
    found = solve(problem)

    rng, again = np.random.default_rng(seed), []
    for first in range(0, resamples, batch):
        trials = min(batch, resamples - first)
        spectra = np.stack([one.resample(trials, rng, scale) for one in measured], axis=-1)
        drawn = replace(
            problem, spectra=spectra, pattern_prior=_drawn(problem, priors, trials, rng)
        )
        again.append(solve(drawn, found, 1e-5, _RESAMPLE_SOFTENINGS))
    known = len(pure)
    return Decomposition(
        found.fractions[0, known:],
        _rms([one.fractions - found.fractions for one in again])[known:],
        found.patterns[0],
        _rms([one.patterns - found.patterns for one in again]),
        _misfit(problem, found, sigma),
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
    """A pure component's prior is its own measurement, lifted so that no channel is ruled out."""
    lifted = [np.maximum(one.shares, np.maximum(one.share_sigma, _LEAST_SIGMA) / 2) for one in pure]
    patterns = np.column_stack([*lifted, *(np.maximum(one.shares, 0) for one in priors)])
    components = patterns.shape[1]
    even = np.full((len(mixtures), components), 1 / components)
    return Problem(
        spectra=np.column_stack([one.shares for one in (*pure, *mixtures)])[None],
        pattern_prior=patterns / patterns.sum(axis=0),
        fraction_prior=np.vstack([np.eye(len(pure), components), even]),
        known=len(pure),
    )


def _drawn(
    problem: Problem, priors: Sequence[Signal], trials: int, rng: np.random.Generator
) -> np.ndarray:
    """Return a pattern prior for each trial, since the answer leans on uncertain priors."""
    patterns = np.repeat(problem.pattern_prior[None], trials, axis=0)
    for column, prior in enumerate(priors, problem.known):
        relative = prior.share_sigma / np.maximum(prior.shares, _LEAST_SIGMA)
        width = np.sqrt(np.log1p(relative**2))
        patterns[..., column] *= rng.lognormal(0, width, patterns.shape[:2])
    drawn: np.ndarray = patterns / patterns.sum(axis=1, keepdims=True)
    return drawn


def _misfit(problem: Problem, found: Solution, sigma: np.ndarray) -> np.ndarray:
    """Pure components count as measured here, and not as bent to fit."""
    known, spectra = problem.known, problem.spectra[0]
    fractions = found.fractions[0, known:].T
    patterns = np.hstack([spectra[:, :known], found.patterns[0, :, known:]])
    variance = sigma[:, known:] ** 2 + sigma[:, :known] ** 2 @ fractions[:known] ** 2
    excess = spectra[:, known:] - patterns @ fractions - MISFIT_SIGMAS * np.sqrt(variance)
    misfit: np.ndarray = np.maximum(excess, 0).sum(axis=0)
    return misfit


def _rms(strays: list[np.ndarray]) -> np.ndarray:
    rms: np.ndarray = np.sqrt(np.mean(np.concatenate(strays) ** 2, axis=0))
    return rms
