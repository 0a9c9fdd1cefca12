"""The plane of the two leading linear discriminants, on which spectra are drawn."""

from dataclasses import dataclass

import numpy as np

from processors.classification.classifier import Classifier
from processors.classification.model import class_means, root_shares
from processors.classification.selection import reduce_to
from processors.classification.training import Training

# The counting noise of 10,000 ions: without it, the axes lean on features too weak to see live.
_NOISE_VARIANCE = 1 / (4 * 10_000)


@dataclass(frozen=True, slots=True, eq=False)
class Plane:
    """A unit is about one standard deviation within a class."""

    columns: np.ndarray
    axes: np.ndarray
    centre: np.ndarray

    def project(self, counts: np.ndarray) -> np.ndarray:
        """Return [x, y] for the features of a spectrum, or for each row; any scale will do."""
        point: np.ndarray = root_shares(reduce_to(counts, self.columns)) @ self.axes - self.centre
        return point


def whitening(
    points: np.ndarray, labels: np.ndarray, shrinkage: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Return axes on which the spread within classes is about 1, and what it was on each.

    `shrinkage` adds a share of the mean variance to each, since few spectra understate the least.
    """
    residuals = points - class_means(points, labels)[labels]
    spread, directions = np.linalg.eigh(residuals.T @ residuals / len(points))
    return directions / np.sqrt(spread + shrinkage * spread.mean() + _NOISE_VARIANCE), spread


def fit_plane(training: Training, classifier: Classifier) -> Plane:
    """Solve Fisher's problem in the model's basis. For two classes, y is their main spread."""
    basis = classifier.model.basis
    points = root_shares(reduce_to(training.counts, classifier.columns)) @ basis.T
    means = class_means(points, training.labels)
    between, (whiten, spread) = means - means.mean(axis=0), whitening(points, training.labels)
    tie_break = 1e-9 * np.diag(spread / (spread.max() + _NOISE_VARIANCE))
    leading = np.linalg.eigh((between @ whiten).T @ (between @ whiten) + tie_break)[1][:, :-3:-1]
    axes = whiten @ leading
    axes *= np.where(between[0] @ axes > 0, -1, 1)  # the sign of an eigenvector is arbitrary
    return Plane(classifier.columns, basis.T @ axes, means.mean(axis=0) @ axes)
