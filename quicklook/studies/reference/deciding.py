"""Exposures replayed from held-out spectra, to see which are decided, as what, and when."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from processors.classification import ReferenceSet
from processors.classification.judgement import judge
from processors.classification.reference import UNKNOWN
from processors.classification.training import Training

EXPOSURE_IONS = 60_000
_LOOK_GROWTH = 1.04
_EXPOSURES, _MOST_REPLAYS = 400, 10


class Decisions(NamedTuple):
    """An entry for each exposure."""

    labels: np.ndarray
    """The class of the first decision, or −1."""
    ions: np.ndarray


def first_decisions(
    reference: ReferenceSet,
    training: Training,
    rows: np.ndarray,
    most_ions: float,
    random: np.random.Generator,
) -> Decisions:
    """Let each spectrum's ions arrive in random order, up to `most_ions` or until they run out."""
    left, labels, at = training.as_ions(rows), np.full(rows.size, -1), np.zeros(rows.size)
    counts, first = np.zeros_like(left), min(reference.strangers.ions_needed, most_ions)
    looks = 2 + int(np.log(most_ions / first) / np.log(_LOOK_GROWTH))
    for ions in np.geomspace(first, most_ions, looks):
        if not (going := np.flatnonzero((labels < 0) & left.any(axis=1))).size:
            break
        share = (ions - counts[going].sum(axis=1)) / left[going].sum(axis=1)
        new = random.binomial(left[going], share.clip(0, 1)[:, None])
        counts[going] += new
        left[going] -= new
        if (going := going[counts[going].any(axis=1)]).size:
            at[going] = counts[going].sum(axis=1)
            found = judge(reference, counts[going].astype(float), at[going], live=True)
            labels[going] = np.where(found.decided, found.labels, -1)
    return Decisions(labels, at)


def member_figures(
    folds: Iterable[tuple[ReferenceSet, np.ndarray]],
    whole: ReferenceSet,
    most_ions: float,
    seed: int,
) -> dict[str, Any]:
    """Return how held-out rows of a whole set are decided, each by the set made without it."""
    random, parts = np.random.default_rng(seed), []
    for reference, test in folds:
        rows = _exposures(test, whole)
        found = first_decisions(reference, whole.training, rows, most_ions, random)
        known = np.array([whole.classes.index(name) for name in reference.classes])
        parts.append((found.labels >= 0, known[found.labels] == whole.labels[rows], found.ions))
    decided, right, ions = map(np.concatenate, zip(*parts, strict=True))
    half, most = np.quantile(ions[decided], [0.5, 0.9]).tolist() if decided.any() else (None, None)
    return {
        "exposures": decided.size,
        "right": float(np.mean(decided & right)),
        "wrong": float(np.mean(decided & ~right)),
        "median_ions": half,
        "ions_for_nine_in_ten": most,
    }


def stranger_figures(
    whole: ReferenceSet, label: int, most_ions: float, seed: int
) -> dict[str, Any]:
    """Return what the set made without a class says of it: live, and of its whole spectra."""
    training, is_left = whole.training, whole.labels == label
    others = whole.refit(training, np.flatnonzero(~is_left))
    rows, random = _exposures(np.flatnonzero(is_left), whole), np.random.default_rng([seed, label])
    found = judge(others, training.counts[is_left], training.ions[is_left])
    live = first_decisions(others, training, rows, most_ions, random)
    return {
        "label": whole.classes[label],
        UNKNOWN: float(np.mean(found.labels == len(others.classes))),
        "unfamiliar": float(found.unfamiliar.mean()),
        "decided": float(np.mean(live.labels >= 0)),
        "taken_for": others.classes[np.bincount(found.ranking[:, 0]).argmax()],
        "exposures": rows.size,
    }


def _exposures(rows: np.ndarray, whole: ReferenceSet) -> np.ndarray:
    return np.repeat(rows, min(_MOST_REPLAYS, -(-_EXPOSURES // whole.labels.size)))
