"""Labelled features, and the ways to split and thin them for cross-validation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

UNCOUNTED_IONS = 1e9
"""Values that are not counts are taken to have no counting noise."""
FOLDS = 5
_MOST_GROUP_FOLDS = 10


@dataclass(frozen=True, slots=True, eq=False)
class Training:
    """A row for each spectrum."""

    counts: np.ndarray
    labels: np.ndarray
    """The class, numbered from 0."""
    groups: np.ndarray
    """Spectra with one number are never on both sides of a split."""
    ions: np.ndarray
    found: np.ndarray | None = None
    """For aligned peaks: whether the spectrum's own fit found each."""

    @property
    def is_grouped(self) -> bool:
        """Whether any spectra share a group."""
        return np.unique(self.groups).size < self.groups.size

    def ungrouped(self) -> "Training":
        """Return the same spectra, each in a group of its own."""
        return replace(self, groups=np.arange(self.labels.size))

    def take(self, rows: np.ndarray) -> "Training":
        """Return some rows, with the classes that remain numbered from 0."""
        return Training(
            self.counts[rows],
            np.unique(self.labels[rows], return_inverse=True)[1],
            self.groups[rows],
            self.ions[rows],
            None if self.found is None else self.found[rows],
        )

    @property
    def has_few_groups(self) -> bool:
        """Whether each group is a fold of its own."""
        return self.is_grouped and np.unique(self.groups).size <= _MOST_GROUP_FOLDS

    def splits(self, folds: int, seed: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield rows to train on and rows to test: whole groups, with classes spread evenly.

        Up to ten groups are left out one at a time. A spectrum is tested only where its class and
        one other are left to train on.
        """
        _, groups = np.unique(self.groups, return_inverse=True)
        if self.has_few_groups:
            fold_of = groups
        else:
            fold_of = _deal(self.labels, groups, folds, np.random.default_rng(seed))[groups]
        for fold in np.unique(fold_of):
            trained = np.unique(self.labels[fold_of != fold])
            test = np.flatnonzero((fold_of == fold) & np.isin(self.labels, trained))
            if trained.size > 1 and test.size:
                yield np.flatnonzero(fold_of != fold), test

    def can_thin(self, rows: np.ndarray, ions: int) -> np.ndarray:
        """Return the rows whose own counting noise is small beside that of so many ions."""
        enough: np.ndarray = rows[self.ions[rows] >= 3 * ions]
        return enough

    def as_ions(self, rows: np.ndarray) -> np.ndarray:
        """Return some rows as whole numbers that add up to about their ions."""
        counts = self.counts[rows]
        scale = self.ions[rows] / counts.sum(axis=1)
        whole: np.ndarray = np.rint(counts * scale[:, None]).astype(np.int64)
        return whole

    def at_most(
        self, rows: np.ndarray, ions: float, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return some rows as they were after about so many ions, and the ions of each.

        One with fewer is taken whole. To leave it out would hide odd spots, which are often weak.
        """
        counts, held = self.counts[rows].astype(float), self.ions[rows].astype(float)
        drawn = random.binomial(self.as_ions(rows), np.minimum(ions / held, 1)[:, None])
        thinned = (held > ions) & drawn.any(axis=1)
        counts[thinned], held[thinned] = drawn[thinned], drawn[thinned].sum(axis=1)
        return counts, held


def thin(counts: np.ndarray, ions: int, random: np.random.Generator) -> np.ndarray:
    """Return a draw of so many ions from each row's pattern."""
    return random.multinomial(ions, counts / counts.sum(axis=1, keepdims=True)).astype(float)


def _deal(
    labels: np.ndarray, groups: np.ndarray, folds: int, random: np.random.Generator
) -> np.ndarray:
    """Return each group's fold: the largest first, to the fold that holds least of its classes."""
    members = np.zeros((groups.max() + 1, labels.max() + 1))
    np.add.at(members, (groups, labels), 1)
    held, fold_of = np.zeros((folds, members.shape[1])), np.zeros(len(members), dtype=int)
    for group in np.lexsort((random.random(len(members)), -members.sum(axis=1))):
        fold_of[group] = np.lexsort((held.sum(axis=1), held @ members[group]))[0]
        held[fold_of[group]] += members[group]
    return fold_of
