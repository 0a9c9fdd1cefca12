"""Which secondary ions are plausible in any sample, and how plausible: the ranking's prior.

The weights are orders of magnitude from general chemistry. 1 is as usual as Na+ or C2H3+.
"""

import math
from collections.abc import Iterator
from itertools import combinations, product
from typing import NamedTuple

from molmass import ELEMENTS

from tofcore.spectrum import Polarity

Atoms = tuple[tuple[str, int], ...]


class Compound(NamedTuple):
    """An ion before its isotopes are chosen. It seldom comes without its `parents`, two at most."""

    atoms: Atoms
    weight: float
    charges: int = 1
    parents: tuple[str, ...] = ()
    kind: str = ""
    """Ions of one kind come together or not at all."""


BEAM_ISOTOPES = ("115In", "69Ga")
"""Primary ions come from enriched sources, so the implanted ones lack their other isotopes."""

# Formers of rocks and life; then trace elements, technical metals, substrates and ion beams.
_MAJOR = "H C N O F Na Mg Al Si P S Cl K Ca Ti Cr Mn Fe Ni"
_MINOR = "Li B V Co Cu Zn Ga Ge As Br Rb Sr Zr Mo Pd Ag In Sn I Cs Ba W Pt Au Pb Bi"
_MAJOR_WEIGHT, _MINOR_WEIGHT, _RARE_WEIGHT = 1.0, 0.3, 0.03
_COMMONNESS = dict.fromkeys(_MAJOR.split(), _MAJOR_WEIGHT)
_COMMONNESS |= dict.fromkeys(_MINOR.split(), _MINOR_WEIGHT)
_UNSTABLE = frozenset(("Tc", "Pm", "Po", "At", "Rn", "Fr", "Ra", "Ac", "Pa"))
_IN_ORGANICS = frozenset("CHNO")
_ALKALI_METALS, _ADDUCT_WEIGHT = frozenset(("Li", "Na", "K", "Rb", "Cs")), 0.02
_WITHOUT_ANION, _UNBOUND_EV = frozenset(("Be", "N", "Mg", "Mn", "Zn", "Cd", "Hg")), 12.0
_NOBLE_GASES, _URANIUM = 18, 92

# How many of the atom, what is bound to it, and the weight when the atom itself is seen.
_DERIVED: dict[Polarity, tuple[tuple[int, Atoms, float], ...]] = {
    "positive": (
        (1, (("H", 1),), 0.3),
        (1, (("O", 1),), 0.3),
        (1, (("O", 1), ("H", 1)), 0.3),
        (1, (("O", 2),), 0.02),
        (2, (), 0.2),
        (2, (("O", 1),), 0.1),
        (2, (("O", 1), ("H", 1)), 0.05),
        (2, (("O", 2),), 0.03),
        (2, (("H", 1),), 0.05),
        (2, (("Cl", 1),), 0.05),
        (2, (("C", 1), ("N", 1)), 0.02),
        (3, (), 0.05),
        (1, (("H", 2), ("O", 1)), 0.02),
        (1, (("C", 1), ("H", 1), ("N", 1)), 0.02),
        (1, (("C", 2), ("H", 2)), 0.02),
        (1, (("C", 2), ("H", 4)), 0.02),
    ),
    "negative": (
        (1, (("H", 1),), 0.1),
        (1, (("O", 1),), 0.3),
        (1, (("O", 1), ("H", 1)), 0.05),
        (1, (("O", 2),), 0.5),
        (1, (("O", 2), ("H", 1)), 0.2),
        (1, (("O", 3),), 0.3),
        (1, (("O", 3), ("H", 1)), 0.2),
        (1, (("O", 4),), 0.05),
        (1, (("O", 4), ("H", 1)), 0.05),
        (1, (("Cl", 2),), 0.02),
        (2, (), 0.1),
        (2, (("O", 4),), 0.02),
        (2, (("O", 5),), 0.02),
        (3, (), 0.03),
    ),
}
_DOUBLY_CHARGED_WEIGHT = 0.05
_IN_ROCKS, _IN_SULFIDES = "Na K Ca Mg Fe Ti Cr Al Si", "Mn Fe Co Ni Cu Zn Mo Ag Pb"
_MIXED_WEIGHT = 0.1
_MOST_CARBONS, _MOST_NITROGENS, _MOST_OXYGENS = 32, 3, 4
_NITROGEN_WEIGHT, _OXYGEN_WEIGHT, _RADICAL_WEIGHT = 0.15, 0.25, 0.3
_LEAST_WEIGHT = 0.005
# C, H, N and O of the plasticisers' phthalate, and of the fatty acids of fingerprints.
_ON_MOST_SURFACES = {
    "positive": [(8, 5, 0, 3)],
    "negative": [(c, 2 * c - 1, 0, 2) for c in (14, 16, 18)],
}


def plausible_compounds(polarity: Polarity, organic: bool = True) -> Iterator[Compound]:
    """Yield atoms, their hydrides, oxides, salts and clusters, CHNO fragments and silicones."""
    yield from _inorganic(polarity)
    yield from _mixed(polarity)
    yield from _carbon_free(polarity)
    yield from _organic(polarity) if organic else ()
    yield from _silicones(polarity)


def commonness(symbol: str) -> float:
    """Return how usual an element is in samples, from 0 to 1."""
    return _COMMONNESS.get(symbol, _RARE_WEIGHT)


def _inorganic(polarity: Polarity) -> Iterator[Compound]:
    for element in ELEMENTS:
        symbol = element.symbol
        if symbol in _UNSTABLE or element.number > _URANIUM:
            continue
        common = commonness(symbol)
        # Yields fall with the cost of the charge; slowly here, since even a weak line is a line.
        cost_ev = element.ionenergy[0] - 8 if polarity == "positive" else 3 * (1 - element.eleaffin)
        if polarity == "negative" and symbol in _WITHOUT_ANION:
            cost_ev = _UNBOUND_EV
        yield Compound(((symbol, 1),), common * math.exp(-max(cost_ev, 0) / 2))
        if symbol in _IN_ORGANICS or element.group == _NOBLE_GASES:
            continue
        for count, bound, weight in _DERIVED[polarity]:
            atoms = ((symbol, count), *bound)
            if (common == _RARE_WEIGHT and weight < 0.1) or symbol in dict(bound):
                continue
            if polarity == "negative" and bound:  # oxides outshine an atom that holds no electron
                yield Compound(atoms, weight * common, kind=symbol)
            elif count == 1 and symbol in _ALKALI_METALS:  # the bare cation is a closed shell
                yield Compound(atoms, min(weight, _ADDUCT_WEIGHT), parents=(symbol,))
            else:
                yield Compound(atoms, weight, parents=(symbol,))
        if polarity == "positive":
            yield Compound(((symbol, 1),), _DOUBLY_CHARGED_WEIGHT, charges=2, parents=(symbol,))


def _mixed(polarity: Polarity) -> Iterator[Compound]:
    """Yield clusters of two formers of rocks, with their oxides, and sulfides."""
    if polarity == "positive":
        for (one, other), o in product(combinations(_IN_ROCKS.split(), 2), range(3)):
            yield Compound(_atoms(**{one: 1, other: 1}, O=o), _MIXED_WEIGHT, parents=(one, other))
    for metal, count, s in product(_IN_SULFIDES.split(), (1, 2), range(1, 4)):
        parent = metal if polarity == "positive" else "S"
        if polarity == "negative" or s <= count:
            yield Compound(_atoms(**{metal: count}, S=s), _MIXED_WEIGHT / count, parents=(parent,))


def _carbon_free(polarity: Polarity) -> Iterator[Compound]:
    """Yield what water, ammonia, air and nitrates give."""
    yield from (Compound((("H", count),), 0.1 / count) for count in (2, 3))
    yield from (Compound(_atoms(N=1, H=count), 0.2) for count in (1, 2, 3, 4))
    yield Compound(_atoms(O=1, H=1), 0.1 if polarity == "positive" else 1.0)
    yield from (Compound(_atoms(H=count, O=1), 0.1) for count in (2, 3))
    yield from (Compound(_atoms(O=2, H=count), 0.1 / (1 + count)) for count in (0, 1))
    yield Compound(_atoms(N=2), 0.01)
    for count in (1, 2, 3):
        yield Compound(_atoms(N=1, O=count), 0.3 if polarity == "negative" else 0.03 / count**2)


def _organic(polarity: Polarity) -> Iterator[Compound]:
    """Yield CHNO fragments: closed shells before radicals, and few heteroatoms before many."""
    sizes = range(1, _MOST_CARBONS + 1), range(_MOST_NITROGENS + 1), range(_MOST_OXYGENS + 1)
    for c, n, o in product(*sizes):
        skeleton = _NITROGEN_WEIGHT**n * _OXYGEN_WEIGHT**o / (1 + (c / 10) ** 2)
        if polarity == "negative" and n + o:
            skeleton *= 3  # N and O hold the electron
        if skeleton < _LEAST_WEIGHT or n + o > c + 2:
            continue
        most_hydrogens = 2 * c + n + (3 if n + o else 1)
        for h in range(0 if c + n + o > 1 else 1, most_hydrogens + 1):
            weight = skeleton * (1 if (h + n) % 2 else _RADICAL_WEIGHT)
            if polarity == "negative":  # bare chains and their hydrides are the usual anions
                weight *= 1 if h <= 1 else 0.3
            elif c > 3 and h < 0.4 * c:
                weight *= 0.1
            kind = "CHN" if n else "CHO" if o else "aromatic" if h < c else "aliphatic"
            if (c, h, n, o) in _ON_MOST_SURFACES[polarity]:
                weight, kind = 1.0, ""
            if weight >= _LEAST_WEIGHT:
                yield Compound(_atoms(C=c, H=h, N=n, O=o), weight, kind=kind)


def _silicones(polarity: Polarity) -> Iterator[Compound]:
    """Yield the fragments of polydimethylsiloxane: chains and rings."""
    for si in range(1, 7):
        # Oxygens and methyl groups.
        cations = [(si - 1, 2 * si + 1), (si, 2 * si - 1)]
        anions = [(si, 2 * si + 1), (si + 1, 2 * si - 1)]
        for o, methyls in cations if polarity == "positive" else anions:
            yield Compound(
                _atoms(Si=si, O=o, C=methyls, H=3 * methyls),
                1.0 if si > 1 else 0.5,
                kind="silicone",
            )
    if polarity == "positive":
        yield from (
            Compound(_atoms(Si=1, C=c, H=h), 0.2, kind="silicone")
            for c, h in ((1, 3), (1, 5), (2, 7))
        )
        yield Compound(_atoms(Si=2, O=1, C=4, H=13), 0.2, kind="silicone")
    else:
        yield Compound(_atoms(Si=1, O=1, C=1, H=3), 0.2, kind="silicone")


def _atoms(**counts: int) -> Atoms:
    return tuple((symbol, count) for symbol, count in counts.items() if count)
