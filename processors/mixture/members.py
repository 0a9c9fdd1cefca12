"""The classes of a reference set as the members of a mixture."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from processors.classification import ReferenceSet
from processors.mixture.diagnostics import MISFIT_SIGMAS
from processors.mixture.errors import MODES
from processors.mixture.problem import Problem

_CHANNELS, _CHANNELS_PER_MEMBER = 80, 4
_NONLINEARITY = 0.03
"""The share by which a channel may stray from the sum of its parts, as dead time makes it do."""
_UNSEEN_SPREAD = 0.2
"""The share of each channel's spread that is taken as its own: few spectra miss much of it."""
_LEAST_WEIGHT = 0.02
_RESAMPLED_SPECTRA, _FOLDS = 64, 3
_CEILING_SIGMAS = 2.5


@dataclass(frozen=True, eq=False)
class Members:
    """Patterns and spread in the channels that tell members apart; a last one holds the rest."""

    features: np.ndarray
    patterns: np.ndarray
    """(channels, members)"""
    weights: np.ndarray
    """The ions whose counting noise would equal the uncertainty of each mean pattern."""
    strays: np.ndarray
    """(members, spectra, channels): how reference spectra differ from their pattern."""
    covariances: np.ndarray
    """(members, channels, channels): from spot to spot."""
    ceilings: np.ndarray
    """(members, channels): the largest share that an ordinary spot gives."""

    def shares(self, counts: np.ndarray) -> np.ndarray:
        """Return the share of the signal in each channel."""
        return _channel_shares(counts, self.features)

    def misfit(self, shares: np.ndarray, ions: float, fractions: np.ndarray) -> float:
        """Return the share of the signal that lies above anything this mixture could give.

        Ceilings add up in full, since contamination rises on all members of a spot at once.
        """
        sigma = np.sqrt(_own_variance(self.patterns @ fractions, ions))
        excess = shares - fractions @ self.ceilings - MISFIT_SIGMAS * sigma
        return float(np.maximum(excess, 0).sum())

    def problem(self, spectra: np.ndarray, ions: float, fractions: np.ndarray) -> Problem:
        """Return the problem for spectra (trials, channels), with errors as at these fractions.

        Spread moves many channels together, as when a spot has more substrate or contamination.
        Its main directions become shared errors, which cost the fit little.
        """
        spread = np.tensordot(fractions**2 + _LEAST_WEIGHT / fractions.size, self.covariances, 1)
        own = _own_variance((spectra[0] + self.patterns @ fractions) / 2, ions)
        own += _UNSEEN_SPREAD**2 * spread.diagonal()
        scale = np.sqrt(own)
        sizes, directions = np.linalg.eigh(spread / np.outer(scale, scale))
        modes = scale[:, None] * directions[:, -MODES:] * np.sqrt(np.maximum(sizes[-MODES:], 0))
        rest = np.maximum(spread.diagonal() - (modes**2).sum(axis=1), 0)
        return Problem(
            spectra=spectra[..., None],
            pattern_prior=self.patterns,
            fraction_prior=np.full((1, fractions.size), 1 / fractions.size),
            pattern_weight=self.weights,
            sigma=np.sqrt(own + rest)[:, None],
            shared_errors=modes,
        )

    def resample(
        self, fractions: np.ndarray, ions: float, trials: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return spectra of this mixture, each made of other reference spectra and other ions."""
        members, spectra, _ = self.strays.shape
        drawn = self.strays[np.arange(members), rng.integers(spectra, size=(trials, members))]
        mean = np.maximum(self.patterns @ fractions + fractions @ drawn, 0)
        mean *= np.exp(_NONLINEARITY * rng.standard_normal(mean.shape))
        counts = rng.poisson(mean * min(ions, 1e15)) + 1e-9
        shares: np.ndarray = counts / counts.sum(axis=1, keepdims=True)
        return shares


def _own_variance(shares: np.ndarray, ions: float) -> np.ndarray:
    """Return each channel's variance from counting and from not being quite linear."""
    return (shares + 1 / ions) / ions + (_NONLINEARITY * shares) ** 2


@lru_cache(maxsize=4)
def members_of(reference: ReferenceSet) -> Members:
    """Return the members of a set."""
    return _members(reference, None)


@lru_cache(maxsize=4)
def folds_of(reference: ReferenceSet) -> tuple[Members, ...]:
    """Return the members as most spectra give them, each time with the others as `strays`.

    A fit allows for the very spread that it has seen, so resamples of that would flatter it.
    """
    return tuple(_members(reference, fold) for fold in range(_FOLDS))


def _members(reference: ReferenceSet, fold: int | None) -> Members:
    contrast = np.sqrt(reference.patterns).var(axis=0)
    wanted = min(max(_CHANNELS, _CHANNELS_PER_MEMBER * len(reference.classes)), 200)
    features = np.sort(np.argsort(-contrast, kind="stable")[:wanted])
    shares = _channel_shares(reference.counts, features)
    patterns, weights, strays, covariances, ceilings = [], [], [], [], []
    for label in range(len(reference.classes)):
        rows = drawn = np.flatnonzero(reference.labels == label)
        if fold is not None and rows.size > 1:
            drawn = rows[fold % rows.size :: _FOLDS]
            rows = np.setdiff1d(rows, drawn)
        own, ions = shares[rows], float(reference.training.ions[rows].sum())
        pattern = own.mean(axis=0) + 0.5 / ions  # so that no channel is ruled out
        stray = own - own.mean(axis=0)
        covariance = stray.T @ stray / max(len(own) - 1, 1)
        dispersion = np.median(covariance.diagonal() / pattern) / len(own)
        patterns.append(pattern / pattern.sum())
        weights.append(1 / max(dispersion, 1 / ions))
        drawn = drawn[np.arange(_RESAMPLED_SPECTRA) * drawn.size // _RESAMPLED_SPECTRA]
        strays.append(shares[drawn] - own.mean(axis=0))
        covariances.append(covariance)
        ceilings.append(_ceiling(own))
    rest = map(np.array, (weights, strays, covariances, ceilings))
    return Members(features, np.array(patterns).T, *rest)


def _ceiling(shares: np.ndarray) -> np.ndarray:
    """Spread is skewed towards large shares, and about even in their square roots."""
    roots, spectra = np.sqrt(shares), len(shares)
    sigma = roots.std(axis=0) * np.sqrt((spectra + 1) / max(spectra - 1, 1))
    ceiling: np.ndarray = (roots.mean(axis=0) + _CEILING_SIGMAS * sigma) ** 2
    return ceiling


def _channel_shares(counts: np.ndarray, features: np.ndarray) -> np.ndarray:
    shares = counts[..., features] / counts.sum(axis=-1, keepdims=True)
    rest = np.maximum(1 - shares.sum(axis=-1, keepdims=True), 0)
    return np.concatenate([shares, rest], axis=-1)
