"""The ionisation model: which ions a composition gives, and how many for each shot.

No model predicts secondary ion yields from first principles. This one gives the usual trends
with a few round constants, none of them fitted to COSIMA. docs/simulator.md states it in full.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import product

from molmass import ELEMENTS

from sim.isotopes import Ion
from tofcore.spectrum import Polarity

Composition = Mapping[str, float]
"""Atom fractions by element."""
_Yields = Iterator[tuple[Ion, float]]

_ATOMS_PER_SHOT = 3.0
"""Sputtered atoms that would be counted if every one were ionised."""
_BARRIER_EV = {"positive": 5.2, "negative": 3.5}
_SOFTNESS_EV = {"positive": 0.8, "negative": 0.6}
_ENHANCEMENT_EV = {"O": 1.3, "F": 1.3, "S": 0.8, "Cl": 0.8, "Br": 0.8, "I": 0.8}
"""The anions, and how far each raises the barrier that keeps a sputtered cation ionised."""
_NOT_CATIONS = {"H", "C", "N", *_ENHANCEMENT_EV}
_OXIDE_RATIO = {"Ti": 0.8, "Ca": 0.08, "Si": 0.04, "Al": 0.005, "Mg": 0.005, "Na": 0.0, "K": 0.0}
_HYDROXIDE_RATIO = {"Si": 0.25, "Ca": 0.2, "Ti": 0.1, "Na": 0.002, "K": 0.002}
_HYDRIDE_RATIO = {"Si": 0.08, "Mg": 0.04, "Fe": 0.05, "Na": 0.0, "K": 0.0, "Ag": 0.002}
_ANION_HYDRIDE_RATIO = {"O": 0.5, "C": 0.5, "S": 0.1, "F": 0.0, "Cl": 0.0, "Br": 0.0, "I": 0.0}
_PAIR_RATIO = {0: 0.05, 1: 0.2, 2: 0.08}
"""Of two cations, by the number of anions with them."""
_OXYANION_RATIO = {1: 0.05, 2: 0.35, 3: 0.4}
"""By the number of anions on the central atom."""


def ion_yields(composition: Composition, polarity: Polarity) -> dict[Ion, float]:
    """Return the ions a shot of the atoms, hydrides, oxides and clusters of a clean surface."""
    molecules = _positive_molecules if polarity == "positive" else _negative_molecules
    yields: defaultdict[Ion, float] = defaultdict(float)
    for element, fraction in composition.items():
        atomic = _ATOMS_PER_SHOT * fraction * ionised_share(element, composition, polarity)
        yields[Ion.of(element)] += atomic
        if element not in _NOT_CATIONS:
            yields[Ion.of(*[element] * 3)] += atomic * 0.15 * fraction**4
        for ion, ratio in molecules(element, composition):
            yields[ion] += atomic * ratio
    return yields


def ionised_share(element: str, composition: Composition, polarity: Polarity) -> float:
    """Return 1 / (1 + exp(−gain / softness)), the Saha–Langmuir form.

    A cation gains the barrier less its ionisation energy; anions in the matrix raise the barrier.
    An anion gains its electron affinity less the barrier, and 1 eV for each unit by which its
    electronegativity passes the matrix's mean.
    """
    data, barrier_ev = ELEMENTS[element], _BARRIER_EV[polarity]
    if polarity == "positive":
        barrier_ev += sum(_ENHANCEMENT_EV.get(other, 0) * x for other, x in composition.items())
        gain_ev = barrier_ev - (data.ionenergy[0] if data.ionenergy else 6.0)
    else:
        mean = sum(ELEMENTS[other].eleneg * x for other, x in composition.items())
        gain_ev = data.eleaffin - barrier_ev + data.eleneg - mean
    return 1 / (1 + math.exp(-gain_ev / _SOFTNESS_EV[polarity]))


def hydrocarbon_yields(polarity: Polarity) -> dict[Ion, float]:
    """Return the fragments CnHm of a long alkane chain, up to 32 carbons, with a sum of 1."""
    weights = {}
    for carbons in range(1, 33):
        for hydrogens in range(2 * carbons + 2):
            if polarity == "positive":
                # Even-electron ions near CnH2n−1 dominate; larger ones are less saturated.
                likeliest = 3 if carbons == 1 else 1.8 * carbons
                weight = math.exp(-0.5 * ((hydrogens - likeliest) / (1.1 + 0.13 * carbons)) ** 2)
                weight *= 1.0 if hydrogens % 2 else 0.2
                weight *= (0.3 if carbons == 1 else 1.0) / (1 + (carbons / 3.8) ** 4.5)
            else:
                weight = {0: 0.5, 1: 1.0, 2: 0.1, 3: 0.02}.get(hydrogens, 0.0)
                weight *= (0.45 if carbons % 2 == 0 else 0.3) ** carbons
            if weight > 1e-6:
                weights[Ion.of(*"C" * carbons, *"H" * hydrogens)] = weight
    total = sum(weights.values())
    return {ion: weight / total for ion, weight in weights.items()}


def _positive_molecules(metal: str, composition: Composition) -> _Yields:
    """Yield the ions that form round a cation, each with its ratio to the bare cation."""
    if metal in _NOT_CATIONS:
        return
    cations, anions = _sides(composition)
    energies_ev = ELEMENTS[metal].ionenergy
    if len(energies_ev) > 1:
        yield Ion.of(metal, charges=2), 0.005 * math.exp(-max(energies_ev[1] - 11, 0) / 3)
    yield Ion.of(metal, "H"), _HYDRIDE_RATIO.get(metal, 0.015)
    for anion, x in anions.items():
        yield Ion.of(metal, anion), _OXIDE_RATIO.get(metal, 0.015) * x
        yield Ion.of(metal, anion, "H"), _HYDROXIDE_RATIO.get(metal, 0.03) * x
    for partner, x_partner in cations.items():
        yield Ion.of(metal, partner), _PAIR_RATIO[0] * x_partner
        for (anion, x), count in product(anions.items(), (1, 2)):
            ratio = _PAIR_RATIO[count] * x_partner * x**count
            yield Ion.of(metal, partner, *[anion] * count), ratio


def _negative_molecules(core: str, composition: Composition) -> _Yields:
    """Yield the ions that form round an anion, each with its ratio to the bare anion."""
    if core == "H":
        return
    x_core = composition[core]
    yield Ion.of(core, "H"), _ANION_HYDRIDE_RATIO.get(core, 0.02)
    yield Ion.of(core, core), 0.05 * x_core
    if core not in _ENHANCEMENT_EV:
        return
    for partner, x in composition.items():
        if partner == "H" or ELEMENTS[partner].eleneg >= ELEMENTS[core].eleneg:
            continue
        # Acid formers such as Si, P and S hold on to anions; the alkali metals do not.
        acidity = min(ELEMENTS[partner].eleneg / 1.9, 1.0) ** 4
        for count, weight in _OXYANION_RATIO.items():
            ratio = weight * x * acidity**count * x_core ** (count - 1)
            yield Ion.of(partner, *[core] * count), ratio
            yield Ion.of(partner, *[core] * count, "H"), 0.3 * ratio if core == "O" else 0.0
            yield Ion.of(partner, partner, *[core] * (count + 2)), 0.2 * x * ratio


def _sides(composition: Composition) -> tuple[Composition, Composition]:
    cations = {name: x for name, x in composition.items() if name not in _NOT_CATIONS}
    return cations, {name: x for name, x in composition.items() if name in _ENHANCEMENT_EV}
