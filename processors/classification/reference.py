"""A reference set: labelled spectra as features, and what cross-validation found about them."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from processors.classification.classifier import Classifier
from processors.classification.features import Features
from processors.classification.likeness import Likeness
from processors.classification.model import class_means
from processors.classification.plane import Plane, fit_plane
from processors.classification.selection import choose_columns
from processors.classification.strangers import StrangerRule, learn_strangers
from processors.classification.training import Training
from processors.classification.tuning import Tuning, tune
from processors.results.sample import ReferenceName
from tofcore.spectrum import Polarity

UNKNOWN = "unknown"
BACKGROUND = "background"
"""The class of a bare substrate."""
MOST_CLASSES, MOST_SPECTRA = 100, 5_000
_DRAWN_SPECTRA = 12


class Selection(BaseModel):
    """The outcome of selection by Wilks' Λ."""

    model_config = ConfigDict(frozen=True)

    wanted: int = Field(ge=1)
    wilks_lambda: float
    permutations: int
    p_value: float


class About(BaseModel):
    """What a reference set records of its making."""

    model_config = ConfigDict(frozen=True)

    name: str
    origin: str
    """simulated, measured, mixed or unknown."""
    source: str
    software: str
    settings: dict[str, Any]
    polarity: Polarity | None
    is_counts: bool
    seed: int = Field(ge=0)
    selection: Selection | None
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class ReferenceSet:
    """The model is fitted from the spectra on first use, which takes some 0.1 s."""

    about: About
    classes: tuple[str, ...]
    features: Features
    training: Training
    columns: np.ndarray
    """The features that the classifier uses."""
    tuning: Tuning
    names: tuple[str, ...] = ()
    """What each spectrum was called, if the set says."""

    @classmethod
    def fit(
        cls,
        about: About,
        classes: tuple[str, ...],
        features: Features,
        training: Training,
        names: tuple[str, ...] = (),
    ) -> "ReferenceSet":
        """Choose features and calibrate by cross-validation."""
        select = about.selection.wanted if about.selection else None
        columns = choose_columns(training.counts, training.labels, training.found, select)
        tuning = tune(training, select, about.seed)
        classifier = Classifier.on_columns(training, columns, tuning.one_spread)
        rule = learn_strangers(training, classifier, tuning.psi, about.seed)
        tuning = tuning.model_copy(update={"strangers": rule})
        return cls(about, classes, features, training, columns, tuning, names)

    def refit(self, training: Training, rows: np.ndarray) -> "ReferenceSet":
        """Return the set that some of these spectra would have made."""
        classes = tuple(self.classes[one] for one in np.unique(training.labels[rows]))
        return self.fit(self.about, classes, self.features, training.take(rows))

    @property
    def name(self) -> str:
        return self.about.name

    @property
    def origin(self) -> str:
        return self.about.origin

    @property
    def in_short(self) -> ReferenceName:
        """What a result says of the set."""
        return ReferenceName(self.name, self.origin, self.features.kind)

    @property
    def polarity(self) -> Polarity | None:
        return self.about.polarity

    @property
    def counts(self) -> np.ndarray:
        """The features, a row for each spectrum."""
        return self.training.counts

    @property
    def labels(self) -> np.ndarray:
        """Each spectrum's place in `classes`."""
        return self.training.labels

    @cached_property
    def patterns(self) -> np.ndarray:
        """Each class's mean share of the signal in each feature; rows add up to 1."""
        return class_means(self._shares(), self.labels)

    @cached_property
    def classifier(self) -> Classifier:
        return Classifier.on_columns(self.training, self.columns, self.tuning.one_spread)

    @cached_property
    def likeness(self) -> Likeness:
        return Likeness(self.training)

    @property
    def strangers(self) -> StrangerRule:
        """When a stranger is ruled out. `fit` learns it, also for sets stored without one."""
        return self.tuning.strangers or StrangerRule()

    @cached_property
    def plane(self) -> Plane:
        return fit_plane(self.training, self.classifier)

    @cached_property
    def scores(self) -> list[dict[str, Any]]:
        """Where a dozen spectra of each class lie on the plane, as plain data."""
        points, drawn = self.plane.project(self.counts).round(2), []
        for number, label in enumerate(self.classes):
            own = points[self.labels == number]
            x, y = own[:: -(-len(own) // _DRAWN_SPECTRA)].T.tolist()
            drawn.append({"label": label, "x": x, "y": y})
        return drawn

    def within(self, low_mz: float, high_mz: float) -> "ReferenceSet | None":
        """Return the set cut to a range of mass, or None if that loses most of the signal."""
        inside = self.features.inside(low_mz, high_mz)
        return self if inside.all() else _cut(self, inside.tobytes())

    def _shares(self) -> np.ndarray:
        shares: np.ndarray = self.counts / self.counts.sum(axis=1, keepdims=True)
        return shares


@lru_cache(maxsize=4)
def _cut(reference: ReferenceSet, mask: bytes) -> ReferenceSet | None:
    inside, training = np.frombuffer(mask, dtype=bool), reference.training
    counts = training.counts[:, inside]
    kept = counts.sum(axis=1) / training.counts.sum(axis=1)
    columns = (np.cumsum(inside) - 1)[reference.columns[inside[reference.columns]]]
    if np.median(kept) < 0.5 or not kept.all() or columns.size < 2:
        return None
    return replace(
        reference,
        features=reference.features.only(inside),
        training=Training(counts, training.labels, training.groups, training.ions * kept),
        columns=columns,
    )
