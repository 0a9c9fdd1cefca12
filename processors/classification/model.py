"""How well each class explains a spectrum, given spot-to-spot spread and counting noise.

A spot of class c has the pattern a², where a = mean_c + F_c·z + e. The factors z are Gaussian and
hold the spread seen in the reference spectra; e is a small variance ψ on every feature. The counts
are Poisson in N·a². On the square-root scale counting noise is 1/4N on every feature, so one
eigenbasis for each class serves all N, and e only lowers N to N/(1 + 4Nψ). The factors are
integrated out by Laplace's method. With few ions this comes down to the Poisson likelihood; with
many, to regularised discriminant analysis on square roots.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_STRONG_FEATURES = 32
_COMPONENTS = 48
# What a few spectra cannot show: each strong feature may vary by itself, and the rest together.
_OWN_SPREAD, _COMMON_SPREAD = 0.1, 0.3
_POOLED_WEIGHT_SPECTRA = 40
# Heavy tails: one spot in ten is taken to be odd, with a multiple of all classes' pooled variance.
_ODD_SHARE, _ODD_VARIANCE = 0.1, 4.0
# One feature's deviance counts only logarithmically past this, so a stray line cannot decide.
_STRAY_DEVIANCE = 30.0
# Scoring is done in single precision, and in pieces that stay in the cache.
_VALUES_AT_ONCE = 2**16

# The mean Poisson deviance at means of 2⁻²⁰ to 2⁵, above which it stays at 1.
_LOG_MEANS = np.log(2) * np.arange(-20, 5.1, 0.5)


def _mean_deviance(means: np.ndarray) -> np.ndarray:
    counts = np.arange(1.0, 100)[:, None]
    chances = np.exp(counts * np.log(means) - means - np.cumsum(np.log(counts), axis=0))
    return 2 * np.sum(chances * counts * np.log(counts / means), axis=0)


_MEAN_DEVIANCE = _mean_deviance(np.exp(_LOG_MEANS))


class Scores(NamedTuple):
    """A row for each spectrum."""

    log_likelihood: np.ndarray
    """A column for each class; up to a constant in each row."""
    log_misfit: np.ndarray
    """The best class's deviance over what its members should have."""
    freedom: np.ndarray
    """How many degrees of freedom that deviance has."""


@dataclass(frozen=True, slots=True, eq=False)
class Model:
    """Arrays hold the C classes' ordinary spots, then their odd ones."""

    means: np.ndarray
    """Of square-root shares: 2C × D."""
    basis: np.ndarray
    """Orthonormal rows that span all factors: K × D."""
    axes: np.ndarray
    """The factors in that basis, as columns: 2C × K × K."""
    variances: np.ndarray
    """Of each factor: 2C × K."""

    def residual_variance(self, counts: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Return each spectrum's mean square outside the basis; held-out ones estimate ψ."""
        residuals = root_shares(counts) - self.means[labels]
        return np.mean((residuals - residuals @ self.basis.T @ self.basis) ** 2, axis=1)

    def score(self, counts: np.ndarray, ions: np.ndarray, psi: float) -> Scores:
        """Score spectra, each taken to hold that many ions."""
        size = max(1, _VALUES_AT_ONCE // self.means.size)
        chunks = [slice(first, first + size) for first in range(0, len(ions), size)]
        parts = [self._score(counts[chunk], ions[chunk], psi) for chunk in chunks]
        return Scores(*map(np.concatenate, zip(*parts, strict=True)))

    def misfit_by_feature(
        self, counts: np.ndarray, ions: float, psi: float, classes: list[int]
    ) -> np.ndarray:
        """Return what each feature adds to −log likelihood, a row for each of some classes."""
        residuals = root_shares(counts) - self.means[classes]
        precision = 4 * ions / (1 + 4 * ions * psi)
        gain = 1 - 1 / (1 + precision * self.variances[classes])
        axes = self.axes[classes]
        factors = (residuals @ self.basis.T)[:, None] @ axes * gain[:, None]
        explained = (factors @ axes.mT)[:, 0] @ self.basis
        misfit: np.ndarray = precision * residuals * (residuals - explained) / 2
        return misfit

    def _score(self, counts: np.ndarray, ions: np.ndarray, psi: float) -> Scores:
        classes, width = len(self.means) // 2, self.means.shape[1]
        dispersion = 1 + 4 * ions * psi * np.repeat([1, _ODD_VARIANCE], classes)[:, None]
        effective_ions = ions / dispersion
        information = 4 * effective_ions[..., None] * self.variances[:, None]
        deviance = self._least_deviance(counts, effective_ions, information, psi)
        cost = deviance + np.log1p(information).sum(axis=2)

        nearest = self.means[cost.argmin(axis=0)] ** 2 + psi
        freedom = np.interp(np.log(ions[:, None] * nearest), _LOG_MEANS, _MEAN_DEVIANCE).sum(axis=1)
        cost += freedom * np.log(dispersion)
        log_likelihood = np.logaddexp(
            np.log(1 - _ODD_SHARE) - cost[:classes] / 2, np.log(_ODD_SHARE) - cost[classes:] / 2
        )
        best = deviance[log_likelihood.argmax(axis=0), np.arange(ions.size)]
        expected = width + (freedom - width) / dispersion[0]
        return Scores(log_likelihood.T, np.log((best + 1) / (expected + 1)), freedom)

    def _least_deviance(
        self, counts: np.ndarray, effective_ions: np.ndarray, information: np.ndarray, psi: float
    ) -> np.ndarray:
        """Return the Poisson deviance plus the factors' χ², at the best factors.

        The start is least squares on square roots, with one count added to each side so that empty
        features do not bias it. One step of Fisher scoring follows.
        """
        shares = (counts / counts.sum(axis=1, keepdims=True)).astype(np.float32)
        ions, means = effective_ions[..., None].astype(np.float32), self.means[:, None]
        damping = 1 / (1 + information.astype(np.float32))

        def fit(pull: np.ndarray) -> tuple[np.ndarray, ...]:
            factors = pull * (1 - damping)
            amplitude = means + _times(factors @ self.axes.mT, self.basis)
            pattern = amplitude**2 + psi
            strain = shares * np.log((shares + 1e-20) / pattern) + (pattern - shares)
            strain *= 2 * ions / _STRAY_DEVIANCE
            strain += 1
            prior = 4 * effective_ions * np.vecdot(pull * damping, factors)
            total = _STRAY_DEVIANCE * np.log(strain).sum(axis=2) + prior
            return total, factors, amplitude, pattern, strain

        start = np.sqrt(shares + 1 / ions) - np.sqrt(means**2 + 1 / ions)
        first, factors, amplitude, pattern, strain = fit(_times(start, self.basis.T) @ self.axes)
        # The step has no bound where a class expects nothing and a count has come.
        step = np.minimum(amplitude * (shares / pattern - 1) / 2, 2 * np.sqrt(shares)) / strain
        return np.minimum(first, fit(factors + _times(step, self.basis.T) @ self.axes)[0])


def root_shares(counts: np.ndarray) -> np.ndarray:
    """Return the square roots of the counts at unit length, as Silén et al. normalise spectra."""
    return np.sqrt(counts / np.maximum(counts.sum(axis=-1, keepdims=True), 1e-300))


def class_means(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the mean row of each class; labels run from 0, with none left out."""
    return np.array([values[labels == label].mean(axis=0) for label in range(labels.max() + 1)])


def principal_axes(rows: np.ndarray, most: int) -> np.ndarray:
    """Return the leading right singular vectors, through the smaller of the two Gram matrices."""
    is_wide = rows.shape[0] < rows.shape[1]
    squares, vectors = np.linalg.eigh(rows @ rows.T if is_wide else rows.T @ rows)
    leading = np.flatnonzero(squares > max(1e-10 * squares[-1], 1e-20))[::-1][:most]
    axes = vectors[:, leading].T
    return axes @ rows / np.sqrt(squares[leading, None]) if is_wide else axes


def fit_model(counts: np.ndarray, labels: np.ndarray, one_spread: bool = False) -> Model:
    """Fit the classes' means and spread. A small class borrows the spread of the others.

    With `one_spread` all classes do so wholly, as in linear discriminant analysis.
    """
    roots = root_shares(counts)
    means, sizes = class_means(roots, labels), np.bincount(labels)
    basis = _basis(means, roots - means[labels])
    residuals = (roots - means[labels]) @ basis.T
    pooled = residuals.T @ residuals / max(1, labels.size - sizes.size)
    ordinary, odd = [], []
    for label, (mean, size) in enumerate(zip(means, sizes, strict=True)):
        own, along = residuals[labels == label], basis @ mean
        # A share that varies by a fraction f has a square root that varies by f/2.
        assumed = (basis * (_OWN_SPREAD / 2 * mean) ** 2) @ basis.T
        assumed += _COMMON_SPREAD**2 * np.outer(along, along)
        seen = (own.T @ own + _POOLED_WEIGHT_SPECTRA * pooled) / (size - 1 + _POOLED_WEIGHT_SPECTRA)
        ordinary.append((pooled if one_spread else seen * (1 + 1 / size)) + assumed)
        odd.append(_ODD_VARIANCE * pooled + assumed)
    variances, axes = np.linalg.eigh(np.array(ordinary + odd))
    arrays = np.tile(means, (2, 1)), basis, axes, np.maximum(variances, 0)
    return Model(*(one.astype(np.float32) for one in arrays))


def _basis(means: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Return an axis for each strong feature, then the main axes of the others."""
    width = means.shape[1]
    strong = np.argsort(-means.max(axis=0), kind="stable")[:_STRONG_FEATURES]
    others = np.vstack([residuals, means])
    others[:, strong] = 0
    return np.vstack([strong[:, None] == np.arange(width), principal_axes(others, _COMPONENTS)])


def _times(stack: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Multiply a stack of matrices by one matrix, in a single call to BLAS."""
    product: np.ndarray = stack.reshape(-1, stack.shape[-1]) @ matrix
    return product.reshape(*stack.shape[:-1], -1)
