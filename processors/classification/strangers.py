"""When a stranger is ruled out: learnt by leaving each spectrum, and then each class, out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from processors.classification.classifier import Classifier
from processors.classification.likeness import Likeness
from processors.classification.training import FOLDS, Training

LEAST_IONS = 200.0
_MOST_IONS = 2e6
_RUNG = 2.5
_DRAWS = 240
_CLOSE = 0.9
# Unfamiliar is this many times as far out; more if few spectra show how far the next may lie.
_FAR, _FEW_SPECTRA, _LEAST_FAR = 5.0, 12, 7.0
# What counting noise alone gives, which a few spectra may understate.
_LEAST_CLOSE = 1.3
# Left-out spectra have shown once all but this share are seen, of those that ever will be.
_MISSED_OF_ALL, _MISSED_OF_ONE = 0.1, 0.25
# The next stranger may be nearer than the classes are to each other: ions grow with the inverse
# square of the distance, so this allows for one at 0.4 of what is usual among them.
_NEARER = 6.0
# At first only the most typical spectra are decided; at this multiple of the ions, all close ones.
_EASED_AT = 4.0


class Rung(BaseModel):
    """The strangeness of held-out members at one ion count."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    ions: float = Field(gt=0)
    typical: float
    close: float
    """What nine in ten stay under."""
    far: float
    """Well past all but the oddest."""


class StrangerRule(BaseModel):
    """Without rungs, no spectrum could be held out, and nothing is ruled out."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    rungs: tuple[Rung, ...] = ()
    ions_needed: float = Field(default=LEAST_IONS, gt=0)
    unseen: float | None = Field(default=None, ge=0, le=1)
    """The share of left-out classes' spectra that pass as members at any ion count."""

    @property
    def most_ions(self) -> float:
        """Up to where members have been tried."""
        return self.rungs[-1].ions if self.rungs else LEAST_IONS

    def limits(self, ions: np.ndarray) -> "Limits":
        """Return the members' strangeness at each of some ion counts."""
        if not self.rungs:
            return Limits(*(np.full(ions.size, one) for one in (-np.inf, -np.inf, np.inf)))
        at, *rows = np.array([(v.ions, v.typical, v.close, v.far) for v in self.rungs]).T
        typical, close, far = (np.interp(np.log(ions), np.log(at), row) for row in rows)
        grown = np.clip(np.log(ions / self.ions_needed) / np.log(_EASED_AT), 0, 1)
        live = typical + grown * (close - typical)
        return Limits(live, np.minimum(live + close - typical, far), far)


class Limits(NamedTuple):
    """The most strangeness with which a spectrum counts as a member."""

    live: np.ndarray
    """For a decision while the exposure runs, when there will be another look."""
    final: np.ndarray
    familiar: np.ndarray


class _Trial(NamedTuple):
    likeness: Likeness
    rows: np.ndarray
    labels: np.ndarray
    """The class that each row is held against."""


def learn_strangers(
    training: Training, classifier: Classifier, psi: float, seed: int
) -> StrangerRule:
    """Find how strange members are, and how many ions tell a left-out class from them.

    Groups are not held out whole: a new condition cannot be told from a new material.
    """
    training, random = training.ungrouped(), np.random.default_rng(seed)
    if not (members := list(_members(training, seed))):
        return StrangerRule()
    top = float(np.clip(np.median(training.ions), LEAST_IONS, _MOST_IONS))
    ladder = np.geomspace(
        LEAST_IONS, top, 1 + int(np.ceil(np.log(top / LEAST_IONS) / np.log(_RUNG)))
    )
    own = np.hstack([_climb(training, one, ladder, random) for one in members])
    typical, close = np.quantile(own, [0.5, _CLOSE], axis=1)
    reach = _FAR * (1 + _FEW_SPECTRA / sum(one.rows.size for one in members)) * (close - typical)
    far = np.maximum.accumulate(typical + np.maximum(reach, _LEAST_FAR))
    close = np.maximum(close, typical + _LEAST_CLOSE)
    rungs = zip(ladder, typical, close, far, strict=True)

    passed = [
        np.mean(_climb(training, one, ladder, random) <= close[:, None], axis=1)
        for one in _strangers(training, classifier, psi)
    ]
    usual = np.exp(np.mean([np.log(_shown_at(ladder, one, _MISSED_OF_ONE)) for one in passed]))
    needed = max(_NEARER * usual, _shown_at(ladder, np.mean(passed, axis=0), _MISSED_OF_ALL))
    return StrangerRule(
        rungs=tuple(Rung(**dict(zip(Rung.model_fields, row, strict=True))) for row in rungs),
        ions_needed=float(f"{min(needed, top):.2g}"),
        unseen=np.mean(passed, axis=0).min(),
    )


def _shown_at(ladder: np.ndarray, passed: np.ndarray, missed: float) -> float:
    """Return the ions at which the share that passes as members has all but stopped falling."""
    passed = np.minimum.accumulate(passed)
    return float(np.exp(np.interp(-(passed[-1] + missed), -passed, np.log(ladder))))


def _members(training: Training, seed: int) -> Iterator[_Trial]:
    for train, test in training.splits(FOLDS, seed):
        labels = np.searchsorted(np.unique(training.labels[train]), training.labels[test])
        yield _Trial(Likeness(training.take(train)), test, labels)


def _strangers(training: Training, classifier: Classifier, psi: float) -> Iterator[_Trial]:
    """Yield each class against the others. The whole set's model says which each is taken for."""
    for label in np.unique(training.labels):
        rows = np.flatnonzero(is_left := training.labels == label)
        rows = rows[:: 1 + rows.size * (training.labels.max() + 1) // (2 * _DRAWS)]
        scores = classifier.score(training.counts[rows], training.ions[rows], psi)
        nearest = np.delete(scores.log_likelihood, label, axis=1).argmax(axis=1)
        yield _Trial(Likeness(training.take(np.flatnonzero(~is_left))), rows, nearest)


def _climb(
    training: Training, trial: _Trial, ladder: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Return the strangeness of a trial's spectra, thinned to each ion count that they reach."""
    repeats = -(-_DRAWS // training.labels.size)
    rows, labels = np.tile(trial.rows, repeats), np.tile(trial.labels, repeats)
    found = np.zeros((ladder.size, rows.size))
    growing = np.ones(rows.size, dtype=bool)
    for rung, ions in enumerate(ladder):
        found[rung] = found[rung - 1]
        counts, held = training.at_most(rows[growing], ions, random)
        found[rung, growing] = trial.likeness.strangeness(counts, held, labels[growing], ions)
        growing &= training.ions[rows] > ions
    return found
