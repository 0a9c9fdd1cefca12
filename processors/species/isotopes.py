"""The isotopic forms of a compound, and how they are spelled."""

from collections import Counter
from functools import cache
from typing import NamedTuple

import numpy as np
from molmass import ELEMENTS

from processors.species.chemistry import Atoms

_UNWRITTEN_ABUNDANCE = 0.93
_LEAST_SHARE = 0.003  # of the most abundant form
_LEAST_ATOM_SHARE = 1e-4
_MOST_FORMS = 10
_LIGHT = frozenset("HNO")


class Form(NamedTuple):
    """One choice of isotopes; `text` has every written mass number in brackets."""

    text: str
    mass: float
    abundance: float


def isotopic_forms(atoms: Atoms) -> list[Form]:
    """Return a compound's forms, the most abundant first.

    In a molecule, only the heavy elements vary, or else carbon: D, 15N and 18O are too rare.

    >>> [spell(form.text) for form in isotopic_forms((("Cu", 2), ("O", 1)))]
    ['63Cu2O', '63Cu[65Cu]O', '65Cu2O']
    >>> [spell(form.text) for form in isotopic_forms((("C", 2), ("H", 3)))]
    ['C2H3', '13CCH3']
    """
    if len(atoms) == 1:
        return _element_forms(*atoms[0])
    forms = [Form("", 0.0, 1.0)]
    for symbol, count in atoms:
        parts = _element_forms(symbol, count)[
            : 1 if symbol in _LIGHT else 2 if symbol == "C" else None
        ]
        forms = [
            Form(form.text + part.text, form.mass + part.mass, form.abundance * part.abundance)
            for form in forms
            for part in parts
        ]
        if len(forms) > 2:
            forms.sort(key=lambda form: -form.abundance)
            least = _LEAST_SHARE * forms[0].abundance
            forms = [form for form in forms[:_MOST_FORMS] if form.abundance >= least]
    return forms


@cache
def unit_mass_shares(atoms: Atoms) -> tuple[int, np.ndarray]:
    """Return a compound's lowest mass number, and its share at that and each one above.

    Unlike `isotopic_forms`, it leaves out nothing: a cluster has dozens of forms, but few masses.

    >>> lowest, shares = unit_mass_shares((("Cu", 2),))
    >>> lowest, shares.round(2).tolist()
    (126, [0.48, 0.0, 0.43, 0.0, 0.1])
    """
    (symbol, count), *others = atoms
    if others or count > 1:
        half = count // 2
        parts = (atoms[:1], atoms[1:]) if others else (((symbol, half),), ((symbol, count - half),))
        (one, these), (other, those) = map(unit_mass_shares, parts)
        return one + other, np.convolve(these, those)
    forms = _element_forms(symbol, 1)
    numbers = np.rint([form.mass for form in forms]).astype(int)
    return int(numbers.min()), np.bincount(numbers - numbers.min(), [f.abundance for f in forms])


def spell(text: str) -> str:
    """Drop the brackets of a leading isotope, which is read alike without them."""
    return text[1:].replace("]", "", 1) if text.startswith("[") else text


@cache
def _element_forms(symbol: str, count: int) -> list[Form]:
    """Return the forms of so many atoms of an element, or of one isotope such as `13C`."""
    letters = symbol.lstrip("0123456789")
    isotopes = ELEMENTS[letters].isotopes
    if letters != symbol:
        mass = isotopes[int(symbol.removesuffix(letters))].mass
        return [Form(_repeated(f"[{symbol}]", count), count * mass, 1.0)]

    least = _LEAST_ATOM_SHARE if count == 1 else _LEAST_SHARE
    chances: dict[tuple[int, ...], float] = {(): 1.0}
    for _ in range(count):
        grown: dict[tuple[int, ...], float] = {}
        for numbers, chance in chances.items():
            for number, isotope in isotopes.items():
                key = tuple(sorted((*numbers, number)))
                grown[key] = grown.get(key, 0.0) + chance * isotope.abundance
        best = sorted(grown, key=lambda key: -grown[key])[:_MOST_FORMS]
        chances = {key: grown[key] for key in best if grown[key] >= least * grown[best[0]]}

    def label(number: int) -> str:
        plain = isotopes[number].abundance >= _UNWRITTEN_ABUNDANCE
        return symbol if plain else f"[{number}{symbol}]"

    forms = []
    for numbers, chance in chances.items():
        labels = Counter(sorted(map(label, numbers), key=lambda text: text == symbol))
        text = "".join(_repeated(*item) for item in labels.items())
        forms.append(Form(text, sum(isotopes[number].mass for number in numbers), chance))
    return forms


def _repeated(label: str, count: int) -> str:
    return label if count == 1 else f"{label}{count}"
