"""The isotopic forms of the compound that an ion belongs to, and those of its hydride."""

from dataclasses import dataclass

import numpy as np

from processors.species.chemistry import Atoms
from processors.species.isotopes import isotopic_forms, spell
from tofcore import ion_mz
from tofcore.ions import electron_shift, parse_formula
from tofcore.spectrum import Polarity

SAME_MZ = 1e-6
_LEAST_SHARE, _MOST_ATOMS = 0.001, 200


@dataclass(frozen=True, eq=False)
class Forms:
    """The most abundant first. A form that is too rare to be listed has an abundance of NaN."""

    formulas: tuple[str, ...]
    mz: np.ndarray
    abundance: np.ndarray
    hydrogen_mz: float
    """How much heavier each form's hydride is."""
    is_atom: bool

    def place_of(self, mz: float) -> int:
        """Return the number of the form at a mass."""
        return int(np.abs(self.mz - mz).argmin())


def compound_of(formula: str) -> tuple[Atoms, int]:
    """Return an ion's atoms, whatever their isotopes, and its charges.

    >>> compound_of("63Cu[65Cu]O"), compound_of("40Ca++")
    (((('Cu', 2), ('O', 1)), 1), ((('Ca', 1),), 2))
    """
    parsed, counts = parse_formula(formula), dict[str, int]()
    for symbol, item in parsed.composition().items():
        if symbol != "e-":
            element = symbol.lstrip("0123456789")
            counts[element] = counts.get(element, 0) + item.count
    return tuple(sorted(counts.items())), abs(parsed.charge) or 1


def forms_of(wanted: tuple[str, ...], polarity: Polarity) -> Forms:
    """Return the forms of one compound: the usual ones, and the wanted ones in their spelling."""
    atoms, charges = compound_of(wanted[0])
    usual = isotopic_forms(atoms) if max(count for _, count in atoms) <= _MOST_ATOMS else []
    rows = [
        (
            spell(form.text) + "+" * charges * (charges > 1),
            form.mass / charges + electron_shift(polarity),
            form.abundance,
        )
        for form in usual
    ]
    own = {ion_mz(formula, polarity): formula for formula in wanted}
    kept = []
    for formula, mz, abundance in rows:
        if same := [one for one in own if abs(one - mz) < SAME_MZ]:
            kept.append((own.pop(same[0]), mz, abundance))
        elif abundance >= _LEAST_SHARE * rows[0][2]:
            kept.append((formula, mz, abundance))
    formulas, masses, shares = zip(
        *kept, *((one, mz, np.nan) for mz, one in own.items()), strict=True
    )
    hydrogen_mz = (ion_mz("H") - electron_shift("positive")) / charges
    return Forms(
        formulas,
        np.array(masses),
        np.array(shares),
        hydrogen_mz,
        [count for _, count in atoms] == [1],
    )
