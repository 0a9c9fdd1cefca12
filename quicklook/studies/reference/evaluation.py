"""Cross-validation of a reference set, with every choice made again inside each fold."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from processors.classification import ReferenceSet
from processors.classification.classifier import Classifier
from processors.classification.reference import UNKNOWN
from processors.classification.training import Training, thin
from processors.classification.tuning import add_within_groups, tune
from processors.results.record import caveat_keys
from quicklook.studies.reference import figures_of_merit as merit
from quicklook.studies.reference.baseline import fit_baseline
from quicklook.studies.reference.summary import summarize
from tofcore import InputError
from tofcore.caveat import Caveat
from tofcore.files.writing import provenance

ION_COUNTS = (100, 300, 1_000, 3_000, 10_000, 30_000)
_DRAWS = 1_000

Progress = Callable[[Sequence[Any], str], Iterable[Any]]
Answers = dict[str, np.ndarray]


def evaluate(
    reference: ReferenceSet,
    *,
    folds: int = 5,
    by_group: bool = True,
    ion_counts: Sequence[int] = ION_COUNTS,
    leave_out: bool = False,
    seed: int = 0,
    progress: Progress = lambda items, _: items,
) -> dict[str, Any]:
    """Return the figures of merit as plain data, beside those of the paper's method."""
    training, classes = reference.training, reference.classes
    spectra = training.labels.size
    if leave_out and len(classes) < 3:
        raise InputError("--leave-out needs at least three classes")
    if not by_group:
        training = training.ungrouped()
    if not (splits := list(training.splits(folds, seed))):
        raise InputError(
            "cannot be cross-validated by group, since leaving out a group leaves out its whole "
            "class; --no-groups ignores the groups"
            if training.is_grouped
            else "cannot be cross-validated: no class has a second spectrum to test on"
        )

    parts: dict[int | None, list[Answers]] = defaultdict(list)
    random, repeats = np.random.default_rng(seed), -(-_DRAWS // spectra)
    for train, test in progress(splits, "Cross-validating"):
        answer = _fit(reference, training, train, seed)
        parts[None].append(answer(test, training.counts[test], training.ions[test]))
        for ions in ion_counts:
            if (rows := np.repeat(training.can_thin(test, ions), repeats)).size:
                counts = thin(training.counts[rows], ions, random)
                parts[ions].append(answer(rows, counts, counts.sum(axis=1)))
    answers = {
        ions: {key: np.concatenate([fold[key] for fold in own]) for key in own[0]}
        for ions, own in parts.items()
    }

    whole = answers.pop(None)
    truth, warnings = whole["truth"], list(reference.about.warnings)
    confusion = np.zeros((len(classes),) * 2, dtype=int)
    np.add.at(confusion, (truth, whole["nearest"]), 1)
    if untested := spectra - truth.size:
        warnings.append(f"{untested} spectra went untested, as none of their class was left")
    if answers and not reference.about.is_counts:
        warnings.append("the values are not counts; thinning takes them as proportional to ions")
    components = merit.principal_components(training, seed)
    figures = _figures(whole)
    figures["baseline"]["kappa"] = merit.cohen_kappa(truth, whole["baseline"])
    settings = {"folds": len(splits), "by_group": training.is_grouped, "seed": seed}
    return {
        **provenance(reference.about.source, settings),
        "reference": summarize(reference),
        "kappa": merit.cohen_kappa(truth, whole["nearest"]),
        "kappa_with_unknown": merit.cohen_kappa(truth, whole["label"]),
        **figures,
        "classes": list(classes),
        "confusion": confusion.tolist(),
        "by_ions": [{"ions": n, **_figures(answers[n])} for n in sorted(filter(None, answers))],
        "left_out": _left_out(reference, training, seed, progress) if leave_out else None,
        "components_above_noise": components.pop("above_noise"),
        "plots": {
            "labels": training.labels.tolist(),
            "pca": components,
            "lda": {"scores": reference.plane.project(training.counts).tolist()},
        },
        **caveat_keys(Caveat("weak_reference", one) for one in warnings),
    }


def _fit(
    reference: ReferenceSet, training: Training, train: np.ndarray, seed: int
) -> Callable[[np.ndarray, np.ndarray, np.ndarray], Answers]:
    """Fit both methods on some rows; return what answers for other rows, whole or thinned."""
    own, known = training.take(train), np.unique(training.labels[train])
    select = _wanted(reference)
    classifier, tuning = Classifier.fit(own, select), tune(own, select, seed)
    baseline = fit_baseline(own, seed)

    def answer(rows: np.ndarray, counts: np.ndarray, ions: np.ndarray) -> Answers:
        if_member, unknown = tuning.probabilities(classifier.score(counts, ions, tuning.psi), ions)
        nearest, member = known[if_member.argmax(axis=1)], if_member.max(axis=1) * (1 - unknown)
        theirs = baseline(counts)
        return {
            "truth": training.labels[rows],
            "nearest": nearest,
            "unknown": unknown > member,
            "label": np.where(unknown > member, len(reference.classes), nearest),
            "probability": np.maximum(unknown, member),
            "baseline": known[theirs.argmax(axis=1)],
            "baseline_probability": theirs.max(axis=1),
        }

    return answer


def _figures(answers: Answers) -> dict[str, Any]:
    """An answer of `unknown` counts as wrong."""

    def of(label: str, probability: str) -> dict[str, Any]:
        right = answers[label] == answers["truth"]
        return {
            "accuracy": float(right.mean()),
            "calibration_error": merit.calibration_error(answers[probability], right),
            "reliability": merit.reliability(answers[probability], right),
        }

    return {
        "answers": answers["truth"].size,
        **of("label", "probability"),
        UNKNOWN: float(answers["unknown"].mean()),
        "baseline": of("baseline", "baseline_probability"),
    }


def _left_out(
    reference: ReferenceSet, training: Training, seed: int, progress: Progress
) -> list[dict[str, Any]]:
    """Return the shares of each class that a set made without it calls unknown or unfamiliar."""
    select, shares = _wanted(reference), []
    for number, name in progress(list(enumerate(reference.classes)), "Leaving out classes"):
        left = training.labels == number
        others, ions = training.take(np.flatnonzero(~left)), training.ions[left]
        tuning = add_within_groups(tune(others, select, seed), others, select, seed)
        scores = Classifier.fit(others, select).score(training.counts[left], ions, tuning.psi)
        if_member, none = tuning.probabilities(scores, ions)
        unknown = none > if_member.max(axis=1) * (1 - none)
        unfamiliar = tuning.is_unfamiliar(scores, ions) & ~unknown
        shares.append({"label": name, UNKNOWN: unknown.mean(), "unfamiliar": unfamiliar.mean()})
    return shares


def _wanted(reference: ReferenceSet) -> int | None:
    return reference.about.selection.wanted if reference.about.selection else None
