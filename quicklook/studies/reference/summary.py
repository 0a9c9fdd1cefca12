"""What a reference set holds, as plain data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from processors.classification import ReferenceSet
from processors.classification.suspects import find_suspects
from processors.results.record import caveat_keys
from tofcore.caveat import Caveat

_MOST_UNSEEN = 0.25


def summarize(reference: ReferenceSet) -> dict[str, Any]:
    """Return the set's record of its making, its features and the size of each class."""
    about, features, training = reference.about, reference.features, reference.training
    summary, rule = about.model_dump(mode="json"), reference.strangers
    if about.selection:
        summary["selection"]["features"] = [features.names[one] for one in reference.columns]
    summary |= {
        "features": features.kind,
        "feature_count": reference.columns.size,
        "mass_range": [float(features.windows.min()), float(features.windows.max())],
        "spectra": training.labels.size,
        "classes": dict(zip(reference.classes, np.bincount(training.labels).tolist(), strict=True)),
        "groups": np.unique(training.groups).size if training.is_grouped else None,
        "median_ions": float(np.median(training.ions)) if about.is_counts else None,
        "ions_needed": rule.ions_needed if rule.rungs else None,
        "suspects": [one.to_dict() for one in find_suspects(reference)],
    }
    said = list(about.warnings)
    if (rule.unseen or 0) > _MOST_UNSEEN:
        said.append(
            f"the classes overlap: left out, {rule.unseen:.0%} of their spectra pass as members of "
            "another at any ion count, and so may a stranger"
        )
    caveats = [Caveat("weak_reference", one) for one in said]
    if suspects := summary["suspects"]:
        some = "1 spectrum looks" if len(suspects) == 1 else f"{len(suspects)} spectra look"
        why = f"{some} mislabelled or contaminated, which blurs the classes; check the labels"
        caveats.append(Caveat("suspect_labels", why))
    return summary | caveat_keys(caveats)


def set_caveats(summary: Mapping[str, Any]) -> list[Caveat]:
    """Return a summary's caveats."""
    return [Caveat(**one) for one in summary["caveats"]]
