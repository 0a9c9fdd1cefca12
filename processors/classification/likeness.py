"""How far a spectrum lies from a class, in the ways in which one material differs from another.

The model's misfit sums over every feature, so the few in which a near relative differs drown in the
noise of the rest. Here the class's own spread is fitted away, as in SIMCA, and what is left is
weighted by how much the set's classes differ in each feature. The result is a χ² less its counting
noise, in units of that noise: about 0 ± 1 for a member with few ions.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from processors.classification.model import class_means, principal_axes, root_shares
from processors.classification.training import Training

_OWN_SPECTRA, _POOLED_SPECTRA, _POOLED_AXES = 64, 240, 16
# Added to each count under the root, which evens out the noise of weak features (Anscombe).
_OFFSET_IONS = 0.4
# The share of a feature's variance that the next spot may show in a direction that none took yet.
_UNSEEN_VARIANCE = 0.05
# A relative is taken to differ by this share of the squared distance to the nearest class, and
# with the second share of that in features where no class does.
_RELATIVE, _ANYWHERE = 0.25, 0.01
_LEAST_FRACTION = 0.02
_STEPS_PER_OCTAVE = 8


class _Gauge(NamedTuple):
    """A class or a mixture, as it is seen with some number of ions."""

    offset: float
    mean: np.ndarray
    sigma: np.ndarray
    factors: np.ndarray
    """Rows along which it varies, in units of `sigma`."""
    curvature: np.ndarray
    noise: np.ndarray
    """Of one ion."""
    weights: np.ndarray

    def read(self, counts: np.ndarray, ions: np.ndarray) -> np.ndarray:
        left = (np.sqrt(root_shares(counts) ** 2 + self.offset) - self.mean) / self.sigma
        left -= np.linalg.solve(self.curvature, self.factors @ left.T).T @ self.factors
        strangeness: np.ndarray = (left**2 - self.noise / ions[:, None]) @ self.weights
        return strangeness


class Likeness:
    """Takes spectra with all their features."""

    def __init__(self, training: Training) -> None:
        roots, labels = root_shares(training.counts), training.labels
        self._shares = [_spaced(roots[labels == c], _OWN_SPECTRA) ** 2 for c in np.unique(labels)]
        self.classes = len(self._shares)
        self._usual_ions = np.array(
            [np.median(training.ions[labels == c]) for c in np.unique(labels)]
        )
        self._patterns = class_means(roots**2, labels)
        residuals = _spaced(roots - class_means(roots, labels)[labels], _POOLED_SPECTRA)
        freedom = len(residuals) * max(labels.size - len(self._shares), 1) / labels.size
        axes = principal_axes(residuals, _POOLED_AXES)
        self._pooled = axes * np.linalg.norm(residuals @ axes.T, axis=0)[:, None] / np.sqrt(freedom)
        self._pooled_variance = np.sum(residuals**2, axis=0) / freedom

    def strangeness(
        self, counts: np.ndarray, ions: np.ndarray, labels: np.ndarray, most_ions: float
    ) -> np.ndarray:
        """Return how far each spectrum lies from the class of its label.

        Past `most_ions`, or the ions of the class's own spectra, the test grows no sharper: the set
        cannot say how members do there.
        """
        found = np.zeros(ions.size)
        steps = np.rint(
            _STEPS_PER_OCTAVE
            * np.log2(np.minimum(ions, self._usual_ions[labels]).clip(1, most_ions))
        )
        for label, step in set(zip(labels.tolist(), steps.tolist(), strict=True)):
            rows = (labels == label) & (steps == step)
            found[rows] = _gauge_of_class(self, label, step).read(counts[rows], ions[rows])
        return found

    def of_mixture(
        self, counts: np.ndarray, ions: float, fractions: np.ndarray, most_ions: float
    ) -> float:
        """Return how far a spectrum lies from the classes mixed in about these fractions."""
        sharpness = min(ions, most_ions, fractions @ self._usual_ions)
        return float(self.gauge(fractions, sharpness).read(counts[None], np.array([ions]))[0])

    def gauge(self, fractions: np.ndarray, sharpness: float) -> _Gauge:
        """Return what a spectrum of `sharpness` ions is held against."""
        offset = _OFFSET_IONS / sharpness
        mean, factors, unseen = self._spread(fractions, offset)
        variance = 1 / (4 * sharpness) + unseen
        factors /= np.sqrt(variance)
        curvature = np.eye(len(factors)) + factors @ factors.T
        pattern = fractions @ self._patterns
        noise = pattern / (pattern + offset) / variance / 4
        weights = self._contrast(fractions, offset) / variance
        weights /= 1 + weights
        weights /= np.sqrt(2 * weights @ weights)
        return _Gauge(offset, mean, np.sqrt(variance), factors, curvature, noise, weights)

    def _spread(self, fractions: np.ndarray, offset: float) -> tuple[np.ndarray, ...]:
        """Return the mean root, rows along which it varies, and each feature's variance besides."""
        present = np.flatnonzero(fractions >= min(_LEAST_FRACTION, fractions.max()))
        roots = [np.sqrt(self._shares[one] + offset) for one in present]
        squares = self._patterns + offset
        squares[present] = [own.mean(axis=0) ** 2 for own in roots]
        mean = np.sqrt(fractions @ squares)
        factors, unseen, borrowed = [], np.zeros(mean.size), 0.0
        for label, own in zip(present, roots, strict=True):
            size, share = len(own), fractions[label] / fractions[present].sum()
            # Contamination varies as much on a mixture as on one material, so variances average.
            strays = (own - np.sqrt(squares[label])) * np.sqrt(share / max(size - 1, 1))
            lent = share * 2 / (size + 1)  # a small class borrows the others' spread
            unseen += (_UNSEEN_VARIANCE + 1 / size) * (
                np.sum(strays**2, axis=0) + lent**2 * self._pooled_variance
            )
            factors += [strays, fractions[label] * (squares[label, None] - mean**2) / (2 * mean)]
            borrowed += lent
        return mean, np.vstack([*factors, np.sqrt(borrowed) * self._pooled]), unseen

    def _contrast(self, fractions: np.ndarray, offset: float) -> np.ndarray:
        """Return the square by which a near relative is expected to differ in each feature."""
        roots, label = np.sqrt(self._patterns + offset), int(fractions.argmax())
        if len(roots) == 1:
            return np.asarray(_ANYWHERE * roots[0] ** 2)
        gaps = np.delete(roots - roots[label], label, axis=0) ** 2 + 1e-15
        distances = gaps.sum(axis=1, keepdims=True)
        shape = np.mean(gaps / distances, axis=0) + _ANYWHERE / gaps.shape[1]
        return np.asarray(_RELATIVE * distances.min() * shape)


@lru_cache(maxsize=2)
def _gauge_of_class(likeness: Likeness, label: int, step: float) -> _Gauge:
    """A running exposure asks for the same one, frame after frame."""
    return likeness.gauge(np.eye(likeness.classes)[label], 2 ** (step / _STEPS_PER_OCTAVE))


def _spaced(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int)]
