"""The lines to calibrate on: common, and seldom blended with another of like strength."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tofcore import InputError, ion_mz
from tofcore.spectrum import Polarity

MAX_OWN_LINES = 100

# The first of each pair is seen in nearly every spectrum; the second depends on the sample.
_BUILT_IN = {
    "positive": (
        "H C CH3 Na 28SiC3H9 In 28Si2OC5H15 Au",
        "7Li 24Mg Al 28Si K Ca 48Ti 52Cr Mn 56Fe 58Ni 63Cu 65Cu 69Ga 107Ag 109Ag Cs Bi "
        "C2H3 C2H5 C3H3 C3H5 C3H7 C4H7 C4H9 C5H9 C6H5 C7H7",
    ),
    "negative": (
        "H CH O OH C2H 35Cl 37Cl 28Si2O2C5H15 Au",
        "C F C2 CN C3 CNO CHO2 C4 C4H 28SiO2 PO2 28SiO3 28SiO3H PO3 SO3 28SiOC3H9 SO4H "
        "107Ag 109Ag I",
    ),
}
_USUAL, _OCCASIONAL = 1.0, 0.4


@dataclass(frozen=True, slots=True, eq=False)
class KnownLines:
    """Ions in order of mass. `presence` is the relative chance that each is in a spectrum."""

    polarity: Polarity
    formulas: tuple[str, ...]
    mz: np.ndarray
    presence: np.ndarray


@lru_cache(maxsize=16)
def known_lines(polarity: Polarity, own: tuple[str, ...] = (), built_in: bool = True) -> KnownLines:
    """Return the user's own lines, with the built-in ones if asked; each mass once."""
    usual, occasional = _BUILT_IN[polarity] if built_in else ("", "")
    presence = dict.fromkeys(occasional.split(), _OCCASIONAL)
    presence |= dict.fromkeys([*usual.split(), *own], _USUAL)
    by_mz = {round(ion_mz(formula, polarity), 6): formula for formula in presence}
    formulas = tuple(by_mz[mz] for mz in sorted(by_mz))
    return KnownLines(
        polarity,
        formulas,
        np.array([ion_mz(formula, polarity) for formula in formulas]),
        np.array([presence[formula] for formula in formulas]),
    )


def check_own_lines(formulas: Sequence[str]) -> None:
    """Refuse a list that cannot give an offset and a slope."""
    if len(formulas) > MAX_OWN_LINES:
        raise InputError(f"--calibration-lines takes at most {MAX_OWN_LINES} lines")
    if formulas and len({round(ion_mz(formula)) for formula in formulas}) < 2:
        raise InputError("--calibration-lines needs lines of at least two masses, as in CH3,Na")
