"""Making a reference set from labelled spectra."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from processors.classification import wilks
from processors.classification.model import root_shares
from processors.classification.reference import (
    MOST_CLASSES,
    MOST_SPECTRA,
    UNKNOWN,
    About,
    ReferenceSet,
    Selection,
)
from processors.classification.samples import Measured, Progress, Sample, measure_samples
from processors.classification.selection import choose_columns, common_peaks
from processors.classification.training import Training
from processors.settings import Settings
from tofcore import InputError
from tofcore.errors import suggest
from tofcore.files.writing import SOFTWARE
from tofcore.spectrum import Conditions, Polarity

_FEW_SPECTRA = 3


def build_reference(
    samples: Sequence[Sample],
    *,
    name: str = "reference",
    source: str = "",
    features: str = "auto",
    select: int | None = None,
    permutations: int = 199,
    group: str | None = None,
    seed: int = 0,
    settings: Settings | None = None,
    progress: Progress = lambda samples, _: samples,
) -> ReferenceSet:
    """Measure the samples, drop repeats, choose features and calibrate by cross-validation.

    Samples that have no group get the value of the key `group` in their metadata.
    """
    settings = settings or Settings()
    samples = [replace(s, name=s.name or f"spectrum {n}") for n, s in enumerate(samples, 1)]
    _check_size(samples, source)
    measured = measure_samples(samples, features, seed, settings, progress)
    if group:
        samples = _grouped_by(group, samples, measured)
    return reference_of(samples, measured, name, source, settings, select, permutations, seed)


def reference_of(
    samples: Sequence[Sample],
    measured: Measured,
    name: str,
    source: str,
    settings: Settings,
    select: int | None = None,
    permutations: int = 199,
    seed: int = 0,
) -> ReferenceSet:
    """Return the set of samples that have been measured."""
    polarity = polarity_of(samples, measured, "build a set for each")
    rows = _distinct_rows(samples, measured.counts, measured.warnings)
    kept, measured = [samples[row] for row in rows], measured.take(rows)
    warnings = measured.warnings
    _check_size(kept, source)
    classes, labels = _number([one.label for one in kept])
    if UNKNOWN in classes:
        warnings.append(f"{UNKNOWN!r} means that nothing fits, so that class is {UNKNOWN + '*'!r}")
        classes, labels = _number([one.label + "*" * one.label.startswith(UNKNOWN) for one in kept])
    warnings += _look_alikes(classes)
    if few := [repr(classes[c]) for c in np.flatnonzero(np.bincount(labels) < _FEW_SPECTRA)]:
        warnings.append(f"too few spectra to show their own spread: {first_of(few)}")
    if len(classes) == len(kept) > _FEW_SPECTRA:
        warnings.append("each spectrum is a class of its own; --labels can say which are alike")
    if polarity is None:
        warnings.append("no spectrum states its polarity; --polarity gives it")

    groups = _number([f"={one.group}" if one.group else str(n) for n, one in enumerate(kept)])[1]
    training = Training(measured.counts, labels, groups, measured.ions, measured.found)
    columns = choose_columns(training.counts, labels, training.found, select)
    if select and columns.size < select:
        warnings.append(f"{len(kept)} spectra support only {columns.size} selected features")
    about = About(
        name=name,
        origin=measured.origin,
        source=source,
        software=SOFTWARE,
        settings={key: settings.as_dict()[key] for key in ("recalibrate", "calibration_lines")},
        polarity=polarity,
        is_counts=bool(measured.is_counts.all()),
        seed=seed,
        selection=_test(training, select, columns.size, permutations, seed) if select else None,
        warnings=tuple(warnings),
    )
    names = tuple(one.name for one in kept)
    return ReferenceSet.fit(about, classes, measured.features, training, names)


def _check_size(samples: Sequence[Sample], source: str) -> None:
    classes = len({one.label for one in samples})
    if classes < 2:
        cause = f"a reference set needs spectra of at least two classes, not {classes}"
        raise InputError(cause, source or None)
    if classes > MOST_CLASSES or len(samples) > MOST_SPECTRA:
        raise InputError(
            f"{len(samples):,} spectra of {classes:,} classes are past the limit of "
            f"{MOST_SPECTRA:,} spectra and {MOST_CLASSES} classes",
            source or None,
        )


def _grouped_by(key: str, samples: Sequence[Sample], measured: Measured) -> list[Sample]:
    def value(known: Conditions) -> str:
        found = next((v for k, v in known.metadata.items() if k.casefold() == key.casefold()), None)
        return "" if (found := known.metadata.get(key, found)) is None else str(found)

    pairs = zip(samples, measured.conditions, strict=True)
    grouped = [replace(one, group=one.group or value(known)) for one, known in pairs]
    lacking = [one.name for one in grouped if not one.group]
    if len(lacking) == len(samples):
        keys = sorted({name for known in measured.conditions for name in known.metadata})
        hint = suggest(key, keys) if keys else "they have no metadata"
        raise InputError(f"no spectrum has the key {key!r:.80} for --group: {hint:.300}")
    if lacking:
        measured.warnings.append(f"without {key!r:.80}, and so in no group: {first_of(lacking)}")
    elif len({one.group for one in grouped}) == 1:
        measured.warnings.append(f"all spectra have the same {key!r:.80}, so they form no groups")
        return [replace(one, group="") for one in grouped]
    return grouped


def _number(names: list[str]) -> tuple[tuple[str, ...], np.ndarray]:
    """Return the distinct names in order of appearance, and each name's place among them."""
    places = {name: place for place, name in enumerate(dict.fromkeys(names))}
    return tuple(places), np.array([places[name] for name in names])


def _look_alikes(classes: tuple[str, ...]) -> list[str]:
    """Point out what may be slips of the pen. They are not merged, since Co is not CO."""

    def key(name: str) -> str:
        return re.sub(r"[\s._-]", "", unicodedata.normalize("NFKC", name).casefold())

    first: dict[str, str] = {}
    return [
        f"{other!r} and {name!r} are taken as two classes; if they are one, spell them alike"
        for name in classes
        if (other := first.setdefault(key(name), name)) != name
    ]


def _distinct_rows(samples: Sequence[Sample], counts: np.ndarray, warnings: list[str]) -> list[int]:
    """Leave out empty spectra, and repeats at any scale, which would be tested on themselves."""
    roots = root_shares(counts)
    rows: list[int] = []
    repeats, empty = [], []
    for row, sample in enumerate(samples):
        twins = np.flatnonzero(roots[:row] @ roots[row] > 1 - 1e-10)
        if not counts[row].any():
            empty.append(sample.name)
        elif not twins.size:
            rows.append(row)
        elif (twin := samples[twins[0]]).label == sample.label:
            repeats.append(f"{sample.name} repeats {twin.name}")
        else:
            raise InputError(
                f"is labelled {sample.label!r}, but is a duplicate of {twin.name}, "
                f"labelled {twin.label!r}; remove one",
                sample.name,
            )
    for what, cases in (("duplicate", repeats), ("empty", empty)):
        if cases:
            noun = "spectrum" if len(cases) == 1 else "spectra"
            warnings.append(f"left out {len(cases)} {what} {noun}: {first_of(cases)}")
    return rows


def first_of(cases: list[str]) -> str:
    """Return the first few cases for a message, and how many more there are."""
    return "; ".join(cases[:3]) + (f"; and {len(cases) - 3} more" if len(cases) > 3 else "")


def polarity_of(samples: Sequence[Sample], measured: Measured, advice: str) -> Polarity | None:
    """Return the polarity that samples state, and refuse a mix of both."""
    examples = {
        k.polarity: one.name
        for k, one in zip(measured.conditions, samples, strict=True)
        if k.polarity
    }
    if len(examples) > 1:
        cause = f"has negative polarity and {examples['positive']} positive; {advice}"
        raise InputError(cause, examples["negative"])
    return next(iter(examples), None)


def _test(training: Training, wanted: int, count: int, permutations: int, seed: int) -> Selection:
    labels = training.labels
    candidates = common_peaks(training.found, labels, training.counts.shape[1])
    values = root_shares(training.counts)[:, candidates]
    return Selection(
        wanted=wanted,
        wilks_lambda=wilks.select_features(values, labels, count)[1],
        permutations=permutations,
        p_value=wilks.permutation_test(values, labels, count, permutations, seed),
    )
