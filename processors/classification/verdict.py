"""The answer: a label, how sure it is, and which masses say so."""

from typing import Any

import numpy as np

from processors.analysis import Analysis
from processors.classification.judgement import DECIDED_AT_END, DECIDED_LIVE, Judgement, judge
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


def classify(seen: Observation, live: bool = False) -> Finding[Classification]:
    """Return the class. A decision takes more `live`, where it is looked for again and again."""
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
    found = _classify(seen, counts, live)
    if found.unfamiliar and not seen.is_partial:
        why = (
            f"fits {found.label!r} worse than its reference spectra do: it is "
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
    return Finding(
        finding.section.but(decided=False, undecided_because="it is a sum over layers"),
        caveats,
        finding.view,
    )


def _classify(seen: Observation, counts: np.ndarray, live: bool) -> Classification:
    reference, ions = seen.reference, seen.ions or UNCOUNTED_IONS
    found, names = (
        judge(reference, counts[None], np.array([ions]), live),
        (*reference.classes, UNKNOWN),
    )
    probabilities = dict(zip(names, found.probabilities[0].round(12).tolist(), strict=True))
    label, (nearest, rival) = names[found.labels[0]], found.ranking[0, :2].tolist()
    compared = [nearest] if label == UNKNOWN else [nearest, rival]
    unfamiliar = label != UNKNOWN and bool(found.unfamiliar[0] or seen.is_partial)
    decided = bool(found.decided[0]) and not seen.is_partial
    return Classification(
        label=label,
        probability=probabilities[label],
        probabilities=probabilities,
        decided=decided,
        unfamiliar=unfamiliar,
        ions=seen.ions,
        ions_needed=reference.strangers.ions_needed,
        undecided_because=None if decided else _doubt(reference, found, label, unfamiliar, live),
        nearest=reference.classes[nearest],
        rival=reference.classes[compared[-1]],
        drivers=_drivers(reference, counts, ions, compared),
        reference=reference.in_short,
    )


def _doubt(
    reference: ReferenceSet, found: Judgement, label: str, unfamiliar: bool, live: bool
) -> str:
    """Return the first thing that stands in the way of a decision."""
    needed, sure = reference.strangers.ions_needed, DECIDED_LIVE if live else DECIDED_AT_END
    doubts = {
        "no class fits": label == UNKNOWN,
        "the set has no replicates": not reference.strangers.rungs,
        "it is unlike the reference spectra": unfamiliar,
        f"it takes {needed:,.0f} ions to rule out a stranger": not found.has_ions[0],
        f"it takes a probability of {sure:.1%}": not found.is_sure[0],
    }
    return next(
        (doubt for doubt, holds in doubts.items() if holds), "a near relative is not ruled out"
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
