"""Adaptive Metropolis (Haario et al. 2001), and the evidence by importance sampling."""

import math
from dataclasses import dataclass

import numpy as np

from processors.posterior.diagnostics import effective_samples, split_r_hat
from processors.posterior.kernels import PROPOSAL_DOF, walk
from processors.posterior.mode import Mode
from processors.posterior.model import Model

CHAINS = 4
MOST_R_HAT, LEAST_EFFECTIVE_SAMPLES = 1.01, 1000
_WARM_UP_STEPS = (150, 300, 600, 1200)
_MOST_STEPS = 160_000
_STEP_EVERY = 4
_STUCK = 0.02
_EVIDENCE_STAGES, _EVIDENCE_DRAWS = 3, 6000


@dataclass(frozen=True, slots=True, eq=False)
class Proposal:
    """The posterior's mean, and the Cholesky factor of its covariance over free parameters."""

    model: Model
    centre: np.ndarray
    root: np.ndarray
    step_factor: float = 1.0

    def moves(self, standard: np.ndarray) -> np.ndarray:
        """Turn rows of standard variates into moves of whole points."""
        whole = np.zeros((self.root.shape[0], self.centre.size))
        whole[:, self.model.free] = self.root.T
        moves: np.ndarray = standard @ whole
        return moves


@dataclass(frozen=True, slots=True, eq=False)
class Chains:
    """Draws as (chain, step, parameter), with the diagnostics of the worst parameter."""

    points: np.ndarray
    acceptance: float
    r_hat: float
    effective_samples: float

    @property
    def converged(self) -> bool:
        """Whether the chains agree and are long enough for the intervals."""
        return self.r_hat <= MOST_R_HAT and self.effective_samples >= LEAST_EFFECTIVE_SAMPLES


def adapt(
    mode: Mode, random: np.random.Generator, stages: int = len(_WARM_UP_STEPS)
) -> tuple[Proposal, np.ndarray]:
    """Warm up, learning the covariance from ever longer runs. Return it, and where chains stand."""
    model, covariance = mode.model, mode.covariance
    proposal = Proposal(model, mode.point, np.linalg.cholesky(covariance))
    starts = np.tile(mode.point, (CHAINS, 1))
    for steps in _WARM_UP_STEPS[:stages]:
        points, acceptance = _run(proposal, starts, steps, random)
        starts, history = points[:, -1], points.reshape(-1, mode.point.size)
        if acceptance < _STUCK:  # as in a corner of the priors, where correlations point outside
            covariance = np.diag(0.5 / np.linalg.inv(covariance).diagonal())
        # The last estimate weighs in as a few moves would.
        moved = acceptance * len(history)
        learnt = np.atleast_2d(np.cov(history[:, model.free].T))
        covariance = (moved * learnt + 10 * covariance) / (moved + 10)
        factor = min(1.0, 0.3 + 3 * acceptance)
        centre = np.clip(history.mean(axis=0), model.low, model.high)  # against rounding
        proposal = Proposal(model, centre, np.linalg.cholesky(covariance), factor)
    return proposal, starts


def sample(
    proposal: Proposal, starts: np.ndarray, steps: int, random: np.random.Generator
) -> Chains:
    """Run the chains with the proposal frozen; start over, longer, until they have converged."""
    free = proposal.model.free
    while True:
        points, acceptance = _run(proposal, starts, steps, random)
        varied = points[..., free]
        r_hat, effective = split_r_hat(varied).max(), effective_samples(varied).min()
        chains = Chains(points, acceptance, float(r_hat), float(effective))
        if chains.converged or steps >= _MOST_STEPS:
            return chains
        history = varied.reshape(-1, free.size)
        centre = proposal.centre.copy()
        centre[free] = history.mean(axis=0)
        covariance = np.atleast_2d(np.cov(history.T)) + 0.05 * proposal.root @ proposal.root.T
        root = np.linalg.cholesky(covariance)
        proposal = Proposal(proposal.model, centre, root, proposal.step_factor)
        starts, steps = points[:, -1], min(3 * steps, _MOST_STEPS)


def log_evidence(mode: Mode, random: np.random.Generator) -> tuple[float, float]:
    """Return the log of the likelihood's mean over the prior, but for a constant, and its error."""
    model, size = mode.model, mode.model.free.size
    if not size:  # a known background alone
        return mode.log_density, 0.0
    proposal, _ = adapt(mode, random, _EVIDENCE_STAGES)
    standard = _student(random, _EVIDENCE_DRAWS, size)
    standard[0] = 0  # so that one draw is sure to lie within the priors
    log_proposal = (
        math.lgamma((PROPOSAL_DOF + size) / 2)
        - math.lgamma(PROPOSAL_DOF / 2)
        - size / 2 * math.log(PROPOSAL_DOF * math.pi)
        - np.log(proposal.root.diagonal()).sum()
        - (PROPOSAL_DOF + size) / 2 * np.log1p((standard**2).sum(axis=1) / PROPOSAL_DOF)
    )
    logs = model.evaluate(proposal.centre + proposal.moves(standard))[0] - log_proposal
    weights = np.exp(logs - logs.max())
    error = weights.std() / weights.mean() / math.sqrt(weights.size)
    return float(logs.max() + np.log(weights.mean())) - model.log_prior_mass(), float(error)


def _run(
    proposal: Proposal, starts: np.ndarray, steps: int, random: np.random.Generator
) -> tuple[np.ndarray, float]:
    model, size = proposal.model, proposal.model.free.size
    whitener = np.zeros((size, proposal.centre.size))
    whitener[:, model.free] = np.linalg.inv(proposal.root)
    chains, accepted = np.empty((len(starts), steps, proposal.centre.size)), 0
    for chain, start in zip(chains, starts, strict=True):
        standard = _student(random, steps, size)
        standard[::_STEP_EVERY] *= proposal.step_factor * 2.0 / math.sqrt(size)
        log_chances = -random.standard_exponential(steps)
        moves = proposal.moves(standard)
        chain[:], taken = walk(
            model.density, start.copy(), moves, log_chances, whitener, proposal.centre, _STEP_EVERY
        )
        accepted += taken
    return chains, accepted / (len(starts) * steps)


def _student(random: np.random.Generator, draws: int, size: int) -> np.ndarray:
    spread = np.sqrt(PROPOSAL_DOF / random.chisquare(PROPOSAL_DOF, (draws, 1)))
    return random.standard_normal((draws, size)) * spread
