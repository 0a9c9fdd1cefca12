"""What a reference set holds, as plain data."""

from typing import Any

import numpy as np

from processors.classification import ReferenceSet
from processors.results.record import caveat_keys
from tofcore.caveat import Caveat


def summarize(reference: ReferenceSet) -> dict[str, Any]:
    """Return the set's record of its making, its features and the size of each class."""
    about, features, training = reference.about, reference.features, reference.training
    summary = about.model_dump(mode="json")
    if about.selection:
        summary["selection"]["features"] = [features.names[one] for one in reference.columns]
    summary |= caveat_keys(Caveat("weak_reference", one) for one in about.warnings)
    return summary | {
        "features": features.kind,
        "feature_count": reference.columns.size,
        "mass_range": [float(features.windows.min()), float(features.windows.max())],
        "spectra": training.labels.size,
        "classes": dict(zip(reference.classes, np.bincount(training.labels).tolist(), strict=True)),
        "groups": np.unique(training.groups).size if training.is_grouped else None,
        "median_ions": float(np.median(training.ions)) if about.is_counts else None,
    }
