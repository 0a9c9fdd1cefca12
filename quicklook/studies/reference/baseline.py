"""The method of Silén et al. (2015): square root, L2 norm, a random projection, and LDA."""

import warnings
from collections.abc import Callable

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.neighbors import KNeighborsClassifier

from processors.classification.model import root_shares
from processors.classification.training import Training

DIMENSIONS = 100


def fit_baseline(training: Training, seed: int) -> Callable[[np.ndarray], np.ndarray]:
    """Train on whole spectra; return what gives the classes' probabilities for rows of features."""
    shape = training.counts.shape[1], DIMENSIONS
    projection = np.random.default_rng(seed).standard_normal(shape)
    # With one spectrum a class there is no covariance, and LDA is the nearest of them.
    lone = training.labels.size == training.labels.max() + 1
    method = KNeighborsClassifier(1) if lone else LinearDiscriminantAnalysis("lsqr", "auto")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about classes of one spectrum
        method.fit(root_shares(training.counts) @ projection, training.labels)
    return lambda counts: method.predict_proba(root_shares(counts) @ projection)
