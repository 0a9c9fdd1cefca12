"""Cross-validation of a reference set, with every choice made again inside each fold."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from processors.classification import ReferenceSet
from processors.classification.judgement import judge
from processors.classification.reference import UNKNOWN
from processors.classification.training import Training, thin
from processors.results.record import caveat_keys
from quicklook.studies.reference import deciding
from quicklook.studies.reference import figures_of_merit as merit
from quicklook.studies.reference.peers import Peer, fit_baseline, fit_peers
from quicklook.studies.reference.summary import set_caveats, summarize
from quicklook.studies.reference.wording import PEERS
from tofcore import InputError
from tofcore.caveat import Caveat
from tofcore.files.writing import provenance

ION_COUNTS = (100, 300, 1_000, 3_000, 10_000, 30_000)
_DRAWS = 1_000
_USUALLY_LEFT_OUT = 8

Progress = Callable[[Sequence[Any], str], Iterable[Any]]
Answers = dict[str, np.ndarray]


def evaluate(
    reference: ReferenceSet,
    *,
    folds: int = 5,
    by_group: bool = True,
    ion_counts: Sequence[int] = ION_COUNTS,
    leave_out: bool = False,
    exposure_ions: float | None = None,
    seed: int = 0,
    progress: Progress = lambda items, _: items,
) -> dict[str, Any]:
    """Return the figures of merit as plain data, beside those of plain methods.

    Exposures are replayed up to `exposure_ions`. Of over eight classes, only eight are left out
    in turn, unless `leave_out` asks for all.
    """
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
    fitted = []
    for train, test in progress(splits, "Cross-validating"):
        fitted.append((own := reference.refit(training, train), test))
        answer = partial(_answers, own, training, train, fit_baseline(own.training, seed))
        peers = fit_peers(own.training, None, seed)
        parts[None].append(answer(peers, test, training.counts[test], training.ions[test]))
        for ions in ion_counts:
            if (rows := np.repeat(training.can_thin(test, ions), repeats)).size:
                counts = thin(training.counts[rows], ions, random)
                peers = fit_peers(own.training, ions, seed)
                parts[ions].append(answer(peers, rows, counts, counts.sum(axis=1)))
    answers = {
        ions: {key: np.concatenate([fold[key] for fold in own]) for key in own[0]}
        for ions, own in parts.items()
    }

    whole = answers.pop(None)
    truth, warnings = whole["truth"], []
    confusion = np.zeros((len(classes),) * 2, dtype=int)
    np.add.at(confusion, (truth, whole["nearest"]), 1)
    if untested := spectra - truth.size:
        warnings.append(f"{untested} spectra went untested, as none of their class was left")
    if answers and not reference.about.is_counts:
        warnings.append("the values are not counts; thinning takes them as proportional to ions")
    components = merit.principal_components(training, seed)
    figures = _figures(whole)
    most_ions = exposure_ions or max(deciding.EXPOSURE_IONS, 4 * reference.strangers.ions_needed)
    left_out = _left_out(
        replace(reference, training=training), leave_out, most_ions, seed, progress
    )
    summary = summarize(reference)
    settings = {"folds": len(splits), "by_group": training.is_grouped, "seed": seed}
    return {
        **provenance(reference.about.source, settings),
        "reference": summary,
        **figures,
        "classes": list(classes),
        "confusion": confusion.tolist(),
        "by_ions": [{"ions": n, **_figures(answers[n])} for n in sorted(filter(None, answers))],
        "decisions": {
            "exposure_ions": most_ions,
            "ions_needed": reference.strangers.ions_needed,
            **_members(reference, training, fitted, folds, most_ions, seed),
            "strangers_decided": _mean_decided(left_out),
        },
        "left_out": left_out,
        "components_above_noise": components.pop("above_noise"),
        "plots": {
            "labels": training.labels.tolist(),
            "pca": components,
            "lda": {"scores": reference.plane.project(training.counts).tolist()},
        },
        **caveat_keys(
            Caveat.of(one, "weak_reference") for one in (*set_caveats(summary), *warnings)
        ),
    }


def _answers(
    own: ReferenceSet,
    training: Training,
    train: np.ndarray,
    baseline: Peer,
    peers: dict[str, Peer],
    rows: np.ndarray,
    counts: np.ndarray,
    ions: np.ndarray,
) -> Answers:
    """Return what the methods that were fitted on `train` say of other rows, whole or thinned."""
    known = np.append(np.unique(training.labels[train]), training.labels.max() + 1)
    found = judge(own, counts, ions)
    answers = {
        "truth": training.labels[rows],
        "nearest": known[found.ranking[:, 0]],
        UNKNOWN: found.labels == len(own.classes),
        "label": known[found.labels],
        "label_probability": found.probabilities.max(axis=1),
    }
    for name, method in ({"baseline": baseline} | peers).items():
        theirs = method(counts)
        answers |= {name: known[theirs.argmax(axis=1)], f"{name}_probability": theirs.max(axis=1)}
    return answers


def _figures(answers: Answers) -> dict[str, Any]:
    """An answer of `unknown` counts as wrong, except in our `kappa`."""

    def of(method: str) -> dict[str, Any]:
        right, stated = answers[method] == answers["truth"], answers[f"{method}_probability"]
        return {
            "kappa": merit.cohen_kappa(answers["truth"], answers[method]),
            "accuracy": float(right.mean()),
            "calibration_error": merit.calibration_error(stated, right),
            "reliability": merit.reliability(stated, right),
        }

    ours = of("label")
    return {
        "answers": answers["truth"].size,
        **ours,
        "kappa": merit.cohen_kappa(answers["truth"], answers["nearest"]),
        "kappa_with_unknown": ours["kappa"],
        UNKNOWN: float(answers[UNKNOWN].mean()),
        "baseline": of("baseline"),
        "peers": {name: of(name) for name in PEERS},
    }


def _members(
    reference: ReferenceSet,
    training: Training,
    fitted: list[tuple[ReferenceSet, np.ndarray]],
    folds: int,
    most_ions: float,
    seed: int,
) -> dict[str, Any]:
    """A member from a group that the set lacks is a kind of stranger, and is counted apart."""
    found = deciding.member_figures(fitted, reference, most_ions, seed)
    if not training.is_grouped:
        return {"members": found, "members_of_new_groups": None}
    splits = training.ungrouped().splits(folds, seed)
    singly = ((reference.refit(training, train), test) for train, test in splits)
    usual = deciding.member_figures(singly, reference, most_ions, seed)
    return {"members": usual, "members_of_new_groups": found}


def _left_out(
    reference: ReferenceSet, every_class: bool, most_ions: float, seed: int, progress: Progress
) -> list[dict[str, Any]] | None:
    if (classes := len(reference.classes)) < 3:
        return None
    chosen = np.random.default_rng(seed).permutation(classes)
    labels = sorted(chosen[: None if every_class else _USUALLY_LEFT_OUT].tolist())
    return [
        deciding.stranger_figures(reference, label, most_ions, seed)
        for label in progress(labels, "Leaving out classes")
    ]


def _mean_decided(left_out: list[dict[str, Any]] | None) -> float | None:
    if not left_out:
        return None
    shares, sizes = ([one[key] for one in left_out] for key in ("decided", "exposures"))
    return float(np.average(shares, weights=sizes))
