"""Reading the formulas of materials and of their ions."""

import re
from collections import Counter

from molmass import ELEMENTS

from sim.isotopes import Ion, element_of
from tofcore import InputError
from tofcore.ions import parse_formula

MAX_ELEMENTS = 20
MAX_ATOMS = 500
MAX_MANY_ISOTOPE_ATOMS = 12
"""In one ion, of elements with more than three isotopes: their combinations run to millions."""
_PART = re.compile(r"\(|(\)|[A-Z][a-z]?)(\d{1,6}(?:\.\d*)?|\.\d+)?")
_SYMBOLS = frozenset(element.symbol for element in ELEMENTS)


def atom_fractions(formula: str) -> dict[str, float]:
    """Return the share of each element among a material's atoms.

    >>> atom_fractions("(Mg0.5 Fe0.5)2 O2")
    {'Mg': 0.25, 'Fe': 0.25, 'O': 0.5}
    """
    text = "".join(formula.split())
    if stray := _PART.sub("", text):
        raise InputError(f"{formula!r} is not a formula such as Mg1.8Fe0.2SiO4: {stray[0]!r}")
    groups: list[dict[str, float]] = [{}]
    for part in _PART.finditer(text):
        symbol, times = part[1], float(part[2] or 1)
        if symbol is None:
            groups.append({})
            continue
        if symbol == ")" and len(groups) == 1:
            raise InputError(f"{formula!r} closes a bracket that it never opened")
        if symbol != ")" and symbol not in _SYMBOLS:
            raise InputError(f"{formula!r} holds {symbol!r}, which is no element")
        for element, atoms in (groups.pop() if symbol == ")" else {symbol: 1.0}).items():
            groups[-1][element] = groups[-1].get(element, 0.0) + atoms * times
    if len(groups) > 1:
        raise InputError(f"{formula!r} leaves a bracket open")
    present = {element: atoms for element, atoms in groups[0].items() if atoms > 0}
    if not 1 <= len(present) <= MAX_ELEMENTS:
        raise InputError(f"{formula!r} must hold between 1 and {MAX_ELEMENTS} elements")
    total = sum(present.values())
    return {element: atoms / total for element, atoms in present.items()}


def parse_ion(formula: str) -> Ion:
    """Return the atoms and the number of charges of an ion such as `SiC3H9` or `Ca++`."""
    parsed = parse_formula(formula)
    atoms = Counter({row.symbol: row.count for row in parsed.composition().values()})
    del atoms["e-"]
    many = sum(n for symbol, n in atoms.items() if len(ELEMENTS[element_of(symbol)].isotopes) > 3)
    if not 0 < atoms.total() <= MAX_ATOMS or many > MAX_MANY_ISOTOPE_ATOMS:
        raise InputError(
            f"{formula!r} is past the limit of {MAX_ATOMS} atoms in an ion, or of "
            f"{MAX_MANY_ISOTOPE_ATOMS} whose element has more than three isotopes"
        )
    return Ion(tuple(sorted(atoms.items())), abs(parsed.charge) or 1)
