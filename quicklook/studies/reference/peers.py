"""Plain classifiers on square roots, which ours is held against."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.covariance import LedoitWolf
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier

from processors.classification.model import principal_axes, root_shares
from processors.classification.training import Training
from quicklook.studies.reference.wording import PEERS

DIMENSIONS = 100
_THINNED_SPECTRA = 600
_INVERSE_PENALTIES = (0.3, 3.0, 30.0, 300.0)

Peer = Callable[[np.ndarray], np.ndarray]
"""Gives the classes' probabilities for rows of features."""


def fit_baseline(training: Training, seed: int) -> Peer:
    """The method of Silén et al. (2015): a random projection and LDA, trained on whole spectra."""
    shape = training.counts.shape[1], DIMENSIONS
    projection = np.random.default_rng(seed).standard_normal(shape)
    points = root_shares(training.counts) @ projection
    method = _fitted(LinearDiscriminantAnalysis("lsqr", "auto"), points, training.labels)
    return lambda counts: method.predict_proba(root_shares(counts) @ projection)


def fit_peers(training: Training, ions: int | None, seed: int) -> dict[str, Peer]:
    """Train the `PEERS` on the main components of spectra thinned to so many ions, or whole."""
    rows, counts = np.arange(training.labels.size), training.counts
    if ions:
        rows = np.tile(rows, -(-_THINNED_SPECTRA // rows.size))
        counts = training.at_most(rows, ions, np.random.default_rng(seed))[0]
    roots, labels = root_shares(counts), training.labels[rows]
    centre = root_shares(training.counts).mean(axis=0)
    # Components of the whole spectra, since those of thinned ones are mostly noise.
    axes = principal_axes(root_shares(training.counts) - centre, DIMENSIONS).T
    axes = axes / np.linalg.norm((roots - centre) @ axes) * np.sqrt(rows.size)
    points = (roots - centre) @ axes

    def loss(inverse_penalty: float) -> float:
        train, test = (np.isin(rows, part) for part in split)
        chances = _fitted(_logistic(inverse_penalty), points[train], labels[train])
        own = np.searchsorted(chances.classes_, labels[test])
        return float(
            -np.log(chances.predict_proba(points[test])[range(own.size), own] + 1e-9).sum()
        )

    split = next(training.ungrouped().splits(3, seed), ())
    methods = (
        _logistic(min(_INVERSE_PENALTIES, key=loss) if split else _INVERSE_PENALTIES[-1]),
        LinearDiscriminantAnalysis("lsqr", covariance_estimator=LedoitWolf()),
    )

    def peer(method: Any) -> Peer:
        fitted = _fitted(method, points, labels)
        return lambda new: fitted.predict_proba((root_shares(new) - centre) @ axes)

    return dict(zip(PEERS, map(peer, methods), strict=True))


def _logistic(inverse_penalty: float) -> Any:
    return LogisticRegression(C=inverse_penalty, max_iter=200)


def _fitted(method: Any, points: np.ndarray, labels: np.ndarray) -> Any:
    # With one spectrum a class there is no covariance, and the nearest of them is the answer.
    if np.unique(labels).size == labels.size:
        method = KNeighborsClassifier(1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of classes of one, or of slow convergence
        return method.fit(points, labels)
