"""The answer: a label, how sure it is, and which masses say so."""

from typing import Any

import numpy as np

from processors.analysis import Analysis
from processors.classification.observation import Observation, not_classified
from processors.classification.reference import UNKNOWN, ReferenceSet
from processors.classification.selection import reduce_to
from processors.classification.training import UNCOUNTED_IONS
from processors.results.record import Finding
from processors.results.sample import Classification, Driver
from processors.settings import Settings
from tofcore import PeakList, Spectrum
from tofcore.caveat import Caveat
from tofcore.measurement import Measurement
from tofcore.spectrum import Conditions, Polarity, Values, bare_profile

DECIDED_AT_END = 0.995
DECIDED_LIVE = 0.999
"""A posterior probability is a martingale, so stopping when it first reaches 1 − α is wrong at most
α of the time, however often we look. We promise 1 %; the rest is room for the model's faults."""
_LEAST_DECIDING_IONS = 200
_DRIVERS = 5


def classify_spectrum(spectrum: Spectrum, settings: Settings | None = None) -> dict[str, Any]:
    """Return the `classify` product of a finished spectrum."""
    return Analysis(spectrum, settings).classification.as_product("classification")


def classify_peak_list(
    peak_list: PeakList,
    polarity: Polarity | None,
    settings: Settings | None = None,
    values: Values = "counts",
) -> dict[str, Any]:
    """Return the `classify` product of an onboard peak list."""
    conditions = Conditions(bare_profile(), polarity=polarity, values=values)
    analysis = Analysis(Measurement(conditions, peak_list=peak_list), settings)
    return analysis.classification.as_product("classification")


def classify(seen: Observation, threshold: float = DECIDED_AT_END) -> Finding[Classification]:
    """Return the class; a member is `decided` from the probability `threshold` on."""
    reference, counts, caveats = seen.reference, seen.counts, list(map(Caveat.of, seen.warnings))
    view: dict[str, Any] = {"history": [], "point": None, "reference_scores": []}
    if counts is None:
        return Finding(None, caveats, view)
    view["reference_scores"] = reference.scores
    if not counts.any():
        caveats += not_classified("there are no counts in the reference set's range of mass")
        return Finding(None, caveats, view)
    if seen.ions is None:
        why = "the values are not counts, so the probabilities leave out counting noise"
        caveats.append(Caveat("not_counts", why))
    if not reference.tuning.tested:
        why = "the reference set has no replicates, so its probabilities are guesses"
        caveats.append(Caveat("weak_reference", why))
    view["point"] = reference.plane.project(counts).round(3).tolist()
    found = _classify(reference, counts, seen.ions, threshold)
    if found.unfamiliar:
        why = (
            f"fits {found.label!r} worse than the reference spectra of any group do: it is "
            "either from new conditions or of something that the set does not hold"
        )
        caveats.append(Caveat("unfamiliar", why))
    return Finding(found, caveats, view)


def of_layers(finding: Finding[Classification]) -> Finding[Classification]:
    """Return the class of a sum over several materials, which decides nothing."""
    if finding.section is None:
        return finding
    why = "the class is that of a sum over unlike segments, and is not decided"
    caveats = [*finding.caveats, Caveat("layered", why)]
    return Finding(finding.section.but(decided=False), caveats, finding.view)


def _classify(
    reference: ReferenceSet, counts: np.ndarray, counted: float | None, threshold: float
) -> Classification:
    ions = np.array([counted or UNCOUNTED_IONS])
    scores = reference.classifier.score(counts[None], ions, reference.tuning.psi)
    (if_member,), (unknown,) = reference.tuning.probabilities(scores, ions)
    nearest, rival = np.argsort(-scores.log_likelihood[0], kind="stable")[:2].tolist()
    chances = np.append(if_member * (1 - unknown), unknown).clip(0, 1).round(12).tolist()
    probabilities = dict(zip((*reference.classes, UNKNOWN), chances, strict=True))
    label = UNKNOWN if unknown > chances[nearest] else reference.classes[nearest]
    unfamiliar = label != UNKNOWN and bool(reference.tuning.is_unfamiliar(scores, ions)[0])
    can_decide = label != UNKNOWN and ions[0] >= _LEAST_DECIDING_IONS and reference.tuning.tested
    compared = [nearest] if label == UNKNOWN else [nearest, rival]
    return Classification(
        label=label,
        probability=probabilities[label],
        probabilities=probabilities,
        decided=bool(can_decide and not unfamiliar and probabilities[label] >= threshold),
        unfamiliar=unfamiliar,
        ions=counted,
        nearest=reference.classes[nearest],
        rival=reference.classes[compared[-1]],
        drivers=_drivers(reference, counts, ions[0], compared),
        reference=reference.in_short,
    )


def _drivers(
    reference: ReferenceSet, counts: np.ndarray, ions: float, compared: list[int]
) -> list[Driver]:
    """Return the features that speak most against the last class, and for the other if any."""
    columns, model = reference.columns, reference.classifier.model
    *own, against = model.misfit_by_feature(
        reduce_to(counts, columns), ions, reference.tuning.psi, compared
    )
    evidence = (against - sum(own))[: columns.size]
    strongest = np.argsort(-evidence)[:_DRIVERS]
    return [
        Driver(
            mz=round(float(reference.features.mz[feature]), 4),
            name=reference.features.names[feature],
            evidence=round(float(weight), 2),
            observed=float(counts[feature] / counts.sum()),
            expected=float(reference.patterns[compared[-1], feature]),
        )
        for feature, weight in zip(columns[strongest], evidence[strongest], strict=True)
        if weight > 0
    ]
