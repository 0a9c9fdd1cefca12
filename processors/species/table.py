"""All candidate ions of one polarity, as arrays in order of mass."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from processors.species.chemistry import BEAM_ISOTOPES, Compound, plausible_compounds
from processors.species.isotopes import isotopic_forms, spell
from tofcore import InputError, ion_mz
from tofcore.cache import kept
from tofcore.ions import electron_shift, parse_formula
from tofcore.spectrum import Polarity

MAX_OWN_IONS = 1000
SIBLINGS = 4
_OWN_WEIGHT = 10.0
_MOST_ATOMS_TO_VARY = 200
_SAME_MZ = 1e-7


@dataclass(frozen=True, slots=True, eq=False)
class IonTable:
    """One row for each isotopic form of each compound."""

    formulas: np.ndarray
    mz: np.ndarray
    weight: np.ndarray
    abundance: np.ndarray
    siblings: np.ndarray
    """The rows of the compound's most abundant forms; the row itself fills empty places."""
    parents: np.ndarray
    """Two columns: the rows of the main isotopes of the atoms that this ion comes with, or −1."""
    is_beam: np.ndarray
    is_atom: np.ndarray
    kind: np.ndarray
    """A number for each kind of compound; 0 for those of none."""
    kind_shares: np.ndarray
    """For each integer mass and kind, its share of the weights."""


@lru_cache(maxsize=8)
def ion_table(polarity: Polarity, own: tuple[str, ...] = ()) -> IonTable:
    """Return the built-in ions, and the user's own in the user's spelling."""
    return _table(polarity, own) if own else kept(f"ions-{polarity}", lambda: _table(polarity, ()))


def _table(polarity: Polarity, own: tuple[str, ...]) -> IonTable:
    if len(own) > MAX_OWN_IONS:
        raise InputError(f"--ions takes at most {MAX_OWN_IONS:,} formulas")
    own = tuple({ion_mz(formula): formula for formula in own}.values())
    built_in = list(plausible_compounds(polarity))
    compounds = built_in + [own_compound(formula) for formula in own]
    forms = [isotopic_forms(compound.atoms) for compound in compounds]
    sizes = np.array([len(some) for some in forms])
    firsts = np.cumsum(sizes) - sizes
    family = np.repeat(np.arange(sizes.size), sizes)

    formulas = np.array(
        [
            spell(form.text) + "+" * compound.charges * (compound.charges > 1)
            for compound, some in zip(compounds, forms, strict=True)
            for form in some
        ],
        dtype=object,
    )
    mass, abundance = np.array([form[1:] for some in forms for form in some]).T
    weight, charges = np.array([(one.weight, one.charges) for one in compounds])[family].T
    mz = mass / charges + electron_shift(polarity)
    is_own = family >= len(built_in)
    for formula in own:
        formulas[is_own & (np.abs(mz - ion_mz(formula, polarity)) < _SAME_MZ)] = formula

    atom_rows = {
        compound.atoms[0][0]: first
        for compound, first in zip(built_in, firsts, strict=False)
        if not compound.parents and len(compound.atoms) == compound.atoms[0][1] == 1
    }
    parents = np.array(
        [[atom_rows[atom] for atom in (one.parents * 2)[:2]] or [-1, -1] for one in compounds]
    )[family]
    places = np.arange(SIBLINGS)
    siblings = np.where(
        places < sizes[family, None], firsts[family, None] + places, np.arange(mz.size)[:, None]
    )

    kind = np.unique([one.kind for one in compounds], return_inverse=True)[1][family]
    by_kind = np.zeros((round(mz[kind > 0].max()) + 2, kind.max() + 1))
    counted = firsts[kind[firsts] > 0]
    np.add.at(by_kind, (np.rint(mz[counted]).astype(int), kind[counted]), weight[counted])

    beams = [ion_mz(formula, polarity) for formula in BEAM_ISOTOPES]
    order = np.argsort(mz, kind="stable")
    new_row = np.append(np.argsort(order), -1)
    table = IonTable(
        formulas[order],
        mz[order],
        weight[order],
        abundance[order],
        new_row[siblings[order]],
        new_row[parents[order]],
        (np.abs(mz[order, None] - beams) < _SAME_MZ).any(axis=1),
        np.array([sum(count for _, count in one.atoms) == 1 for one in compounds])[family][order],
        kind[order],
        by_kind / (by_kind.sum(axis=1, keepdims=True) + 1e-12),
    )
    _drop_repeats(table, is_own[order])
    return table


def own_compound(formula: str) -> Compound:
    """Return an ion that the user names, with a weight that outranks the built-in ones."""
    parsed = parse_formula(formula)
    atoms = tuple((symbol, item.count) for symbol, item in parsed.composition().items())
    atoms = tuple((symbol, count) for symbol, count in atoms if symbol != "e-")
    if max(count for _, count in atoms) > _MOST_ATOMS_TO_VARY:
        raise InputError(f"--ions: {formula} has over {_MOST_ATOMS_TO_VARY} atoms of one element")
    return Compound(atoms, _OWN_WEIGHT, abs(parsed.charge) or 1)


def _drop_repeats(table: IonTable, is_own: np.ndarray) -> None:
    """Leave one row for an ion that the user names again, with the built-in isotope pattern."""
    for own in np.flatnonzero(is_own):
        twins = np.flatnonzero((np.abs(table.mz - table.mz[own]) < _SAME_MZ) & ~is_own)
        if twins.size:
            table.formulas[twins[0]] = table.formulas[own]
            table.weight[[twins[0], own]] = _OWN_WEIGHT, 0.0
            table.parents[twins[0]], table.kind[twins[0]] = -1, 0


def pairs_within(
    table: IonTable, mz: np.ndarray, reach: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair of a mass and a row within its reach, as two lists of places."""
    first, last = np.searchsorted(table.mz, [mz - reach, mz + reach])
    mass = np.repeat(np.arange(mz.size), last - first)
    return mass, np.arange(mass.size) + (last - np.cumsum(last - first))[mass]
