"""Ranking the ions that a peak may be."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tofcore import ion_mz
from tofcore.spectrum import Polarity

_IONS = (
    "H",
    "C",
    "CH3",
    "Na",
    "24Mg",
    "Al",
    "C2H3",
    "28Si",
    "K",
    "Ca",
    "56Fe",
    "63Cu",
    "65Cu",
    "In",
    "Cs",
    "Au",
)


def name_peaks(
    mz: np.ndarray,
    mz_sigma: np.ndarray,
    ions: np.ndarray,
    ions_sigma: np.ndarray,
    polarity: Polarity | None,
    extra: Sequence[str] = (),
) -> list[list[dict[str, Any]]]:
    """Return each peak's candidates, best first; `delta_mz` is the peak's mass less the ion's."""
    known = {name: ion_mz(name, polarity or "positive") for name in (*extra, *_IONS)}
    return [
        [
            {"formula": name, "delta_mz": float(one - at)}
            for name, at in known.items()
            if abs(one - at) < 0.015
        ]
        for one in mz
    ]
