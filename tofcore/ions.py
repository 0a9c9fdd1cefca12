"""Ion masses from formulas such as `Cs`, `63Cu`, `C2H3`, `C[13C]H3` and `Ca++`."""

from functools import lru_cache

from molmass import ELECTRON, Formula, FormulaError

from tofcore.errors import InputError
from tofcore.spectrum import Polarity


def parse_formula(formula: str) -> Formula:
    """Parse a formula strictly: no abbreviations of groups or peptides."""
    try:
        parsed = Formula(
            formula,
            parse_groups=False,
            parse_oligos=False,
            parse_fractions=False,
            parse_arithmetic=False,
            allow_empty=False,
        )
        _ = parsed.formula  # molmass finds unknown symbols only when asked for a result
    except FormulaError as error:
        raise InputError(f"{formula!r} is not a formula: {error.message}") from error
    return parsed


@lru_cache(maxsize=4096)
def ion_mz(formula: str, polarity: Polarity = "positive") -> float:
    """Return m/z with the lost or gained electrons; elements take their most abundant isotope.

    >>> round(ion_mz("28Si"), 5), round(ion_mz("Ca++"), 4), round(ion_mz("O", "negative"), 5)
    (27.97638, 19.9807, 15.99546)
    """
    parsed = parse_formula(formula)
    neutral_mass = parsed.isotope.mass + parsed.charge * ELECTRON.mass
    charges = abs(parsed.charge) or 1
    electrons = -charges if polarity == "positive" else charges
    return (neutral_mass + electrons * ELECTRON.mass) / charges
