"""Reference spectra that lie towards another class: mislabelled, or contaminated with it."""

from dataclasses import dataclass

import numpy as np

from processors.classification.classifier import Classifier
from processors.classification.model import root_shares
from processors.classification.plane import whitening
from processors.classification.reference import ReferenceSet
from processors.classification.selection import reduce_to
from processors.classification.training import FOLDS, Training
from processors.results.record import Record

_LEAST_CLASS = 3
_LEAST_SHARE, _LEAST_SIGMAS = 0.25, 6.0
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

    All classes get one spread here, or a class would learn its wrong members as its own spread.
    Centres and spreads are medians, so up to about a third of a class may be wrong.
    """
    training, labels = reference.training.ungrouped(), reference.labels
    shares, units = np.full((2, labels.size, len(reference.classes)), np.nan)
    for train, test in training.splits(FOLDS, reference.about.seed):
        cells = np.ix_(test, np.unique(labels[train]))
        shares[cells], units[cells] = _towards(training, train, test, reference.columns)
    tested = np.isfinite(shares).all(axis=1) & (np.bincount(labels)[labels] >= _LEAST_CLASS)
    if not tested.any():
        return []
    spread = np.zeros_like(shares)
    for label in np.unique(labels[tested]):
        own = tested & (labels == label)
        spread[own] = np.median(np.abs(shares[own] - np.median(shares[own], axis=0)), axis=0)
    # A few spectra may agree by chance, so no class is taken to be tighter than is usual.
    others = tested[:, None] & (units > 0)
    spread = np.maximum(spread, units * np.median(np.abs(shares[others]) / units[others]))
    is_far = (shares > _LEAST_SHARE) & (shares > _LEAST_SIGMAS * _SIGMA_PER_DEVIATION * spread)
    found = []
    for row in np.flatnonzero((others & is_far).any(axis=1)).tolist():
        candidates = np.flatnonzero(others[row] & is_far[row])
        gains = (shares[row, candidates] / units[row, candidates]) ** 2
        other = candidates[gains.argmax()]
        name = reference.names[row] if reference.names else f"spectrum {row + 1}"
        own_class, share = reference.classes[labels[row]], round(float(shares[row, other]), 2)
        found.append(Suspect(name, own_class, reference.classes[other], share))
    return sorted(found, key=lambda one: -one.share)


def _towards(
    training: Training, train: np.ndarray, test: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each test row's share of the way to each class, and one spread in that unit."""
    known = training.take(train)
    basis = Classifier.on_columns(known, columns, one_spread=True).model.basis
    points = root_shares(reduce_to(training.counts, columns)) @ basis.T
    points = points @ whitening(points[train], known.labels)[0]
    classes = np.unique(training.labels[train])
    centres = np.array(
        [np.median(points[train][known.labels == c], 0) for c in range(classes.size)]
    )
    own = centres[np.searchsorted(classes, training.labels[test])]
    ways = centres - own[:, None]
    squares = np.sum(ways**2, axis=2)
    inverse = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 1e-12)
    return np.vecdot(ways, (points[test] - own)[:, None]) * inverse, np.sqrt(inverse)
