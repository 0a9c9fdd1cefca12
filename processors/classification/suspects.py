"""Reference spectra that lie towards another class: mislabelled, or contaminated with it."""

from dataclasses import dataclass

import numpy as np

from processors.classification.model import root_shares
from processors.classification.plane import whitening
from processors.classification.reference import ReferenceSet
from processors.classification.selection import reduce_to
from processors.classification.training import Training
from processors.results.record import Record

_LEAST_CLASS = 3
_FOLDS, _ROUNDS = 10, 3
# A suspect lies this share of the way off, and this many spreads; fewer if it is nearly there.
_LEAST_SHARE, _LEAST_SIGMAS = 0.2, 5.0
_NEARLY_THERE, _SIGMAS_THERE = 0.75, 3.5
# One that lies far past the other class is odd, and no member of that either.
_FAR_PAST = 1.6
_SIGMAS_SET_ASIDE = 2.0
_SHRINKAGE = 0.3
_SIGMA_PER_DEVIATION = 1.4826


@dataclass
class Suspect(Record):
    """`share` is how far a spectrum lies on the way from its own class to the other: 1 is there."""

    name: str
    label: str
    looks_like: str
    share: float


def find_suspects(reference: ReferenceSet) -> list[Suspect]:
    """Return the spectra that lie much further towards another class than their fellows do.

    All classes get one spread here, or a class would learn its wrong members as its own. Doubtful
    spectra are set aside from each next round, and centres and spreads are medians, so that about
    a quarter of a class may be wrong.
    """
    training, labels = reference.training.ungrouped(), reference.labels
    basis = reference.classifier.model.basis
    points = root_shares(reduce_to(training.counts, reference.columns)) @ basis.T
    sigmas = shares = units = np.zeros((labels.size, len(reference.classes)))
    for _ in range(_ROUNDS):
        is_doubtful = np.any((shares > _LEAST_SHARE) & (sigmas > _SIGMAS_SET_ASIDE), axis=1)
        shares, units = _held_out(training, points, is_doubtful, reference.about.seed)
        sigmas = _in_spreads(shares, units, labels)
    least = np.where(shares > _NEARLY_THERE, _SIGMAS_THERE, _LEAST_SIGMAS)
    is_far, found = (shares > _LEAST_SHARE) & (shares < _FAR_PAST) & (sigmas > least), []
    for row in np.flatnonzero(is_far.any(axis=1)).tolist():
        others = np.flatnonzero(is_far[row])
        other = others[np.argmax(shares[row, others] / units[row, others])]
        name = reference.names[row] if reference.names else f"spectrum {row + 1}"
        own, share = reference.classes[labels[row]], round(float(shares[row, other]), 2)
        found.append(Suspect(name, own, reference.classes[other], share))
    return sorted(found, key=lambda one: -one.share)


def _held_out(
    training: Training, points: np.ndarray, is_doubtful: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each spectrum's share of the way to each class, and one spread in that unit.

    Both are 0 for its own class, and wherever too few spectra are left to say.
    """
    labels = training.labels
    shares, units = np.zeros((2, labels.size, labels.max() + 1))
    for train, test in training.splits(_FOLDS, seed):
        train = train[~is_doubtful[train]]
        classes, known = np.unique(labels[train], return_inverse=True)
        test = test[
            np.isin(labels[test], classes) & (np.bincount(labels)[labels[test]] >= _LEAST_CLASS)
        ]
        if not test.size:
            continue
        white = points @ whitening(points[train], known, _SHRINKAGE)[0]
        centres = np.array([np.median(white[train[known == c]], 0) for c in range(classes.size)])
        own = centres[np.searchsorted(classes, labels[test])]
        ways = centres - own[:, None]
        squares = np.sum(ways**2, axis=2)
        inverse = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 1e-12)
        shares[np.ix_(test, classes)] = np.vecdot(ways, (white[test] - own)[:, None]) * inverse
        units[np.ix_(test, classes)] = np.sqrt(inverse)
    return shares, units


def _in_spreads(shares: np.ndarray, units: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the shares over the spread of each class on its way to each other."""
    if not (is_known := units > 0).any():
        return np.zeros_like(shares)
    # A few spectra may agree by chance, so no class is taken to be tighter than is usual.
    spread = units * np.median(np.abs(shares[is_known]) / units[is_known])
    for label in np.unique(labels):
        own = shares[labels == label]
        seen = np.median(np.abs(own - np.median(own, axis=0)), axis=0)
        spread[labels == label] = np.maximum(spread[labels == label], seen)
    sigmas: np.ndarray = shares / np.maximum(_SIGMA_PER_DEVIATION * spread, 1e-12)
    return sigmas
