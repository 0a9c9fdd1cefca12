"""Materials, built in or a user's, and the lines that each gives."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from molmass import ELEMENTS
from pydantic import Field, field_validator, model_validator

from sim.formulas import atom_fractions, parse_ion
from sim.ionisation import hydrocarbon_yields, ion_yields
from sim.isotopes import Ion, element_of, isotopologues
from sim.table import Table
from tofcore import InputError
from tofcore.errors import suggest
from tofcore.files.toml import read_toml, validate
from tofcore.spectrum import Polarity

Kind = Literal["mineral", "blank", "organic", "other"]
_FAINTEST_PER_SHOT = 2e-7
"""A line of less than 0.1 counts in 450,000 shots is left out."""
_ALIASES = {"au": "gold", "ag": "silver", "hyperstene": "hypersthene"}
_IonYields = Annotated[dict[str, Annotated[float, Field(ge=0, le=100)]], Field(max_length=1000)]


@dataclass(frozen=True, slots=True)
class Emission:
    """The lines of a clean surface that fills the beam."""

    formula: tuple[str, ...]
    mz: np.ndarray
    ions_per_shot: np.ndarray
    holds_element: np.ndarray
    """A row for each line, a column for each atomic number."""
    atoms: np.ndarray


class Material(Table):
    """A composition for the ionisation model, molecular ions with their yields, or both."""

    kind: Kind = "other"
    formula: str | None = Field(None, max_length=200)
    hydrocarbon_ions_per_shot: float = Field(0.0, ge=0, le=100)
    positive: _IonYields = Field(default_factory=dict)
    negative: _IonYields = Field(default_factory=dict)

    @field_validator("formula")
    @classmethod
    def _is_composition(cls, formula: str) -> str:
        atom_fractions(formula)
        return formula

    @field_validator("positive", "negative")
    @classmethod
    def _are_ions(cls, yields: dict[str, float]) -> dict[str, float]:
        for formula in yields:
            parse_ion(formula)
        return yields

    @model_validator(mode="after")
    def _is_something(self) -> Self:
        if not (self.formula or self.hydrocarbon_ions_per_shot or self.positive or self.negative):
            raise ValueError("a material needs a formula, or positive or negative ions")
        return self

    def emission(self, polarity: Polarity) -> Emission:
        """Return every isotopologue of every ion."""
        if polarity not in self._emissions:
            self._emissions[polarity] = _split_isotopes(self._ion_yields(polarity), polarity)
        return self._emissions[polarity]

    @cached_property
    def _emissions(self) -> dict[Polarity, Emission]:
        return {}

    def _ion_yields(self, polarity: Polarity) -> dict[Ion, float]:
        yields: defaultdict[Ion, float] = defaultdict(float)
        if self.formula:
            yields.update(ion_yields(atom_fractions(self.formula), polarity))
        if self.hydrocarbon_ions_per_shot:
            for ion, share in hydrocarbon_yields(polarity).items():
                yields[ion] += share * self.hydrocarbon_ions_per_shot
        for formula, ions_per_shot in getattr(self, polarity).items():
            yields[parse_ion(formula)] += ions_per_shot
        return yields


class MaterialFile(Table):
    """A file of materials that several scenarios share."""

    materials: dict[str, Material]


class _BuiltInFile(MaterialFile):
    contaminants: dict[str, Material]


@cache
def built_in() -> _BuiltInFile:
    """Return the materials and contaminants that ship with the package."""
    path = Path(__file__).with_name("materials.toml")
    return validate(_BuiltInFile, read_toml(path), path)


def materials(kind: Kind | None = None) -> tuple[str, ...]:
    """Return the names of the built-in materials: all, or mineral, blank, organic or other.

    >>> materials("blank")
    ('gold', 'silver')
    """
    return tuple(name for name, one in built_in().materials.items() if kind in (None, one.kind))


MINERALS = materials("mineral")


def find_material(name: str, known: Mapping[str, Material]) -> str:
    """Return the name under which a material is known, whatever its case."""
    by_lower_case = _ALIASES | {one.lower(): one for one in known}
    if name not in known and name.strip().lower() not in by_lower_case:
        raise InputError(f"unknown material {name!r}: {suggest(name, known)}")
    return name if name in known else by_lower_case[name.strip().lower()]


def _split_isotopes(yields: Mapping[Ion, float], polarity: Polarity) -> Emission:
    lines = [
        (ion, one, total * one.abundance)
        for ion, total in yields.items()
        if total >= _FAINTEST_PER_SHOT
        for one in isotopologues(ion, polarity)
        if total * one.abundance >= _FAINTEST_PER_SHOT
    ]
    holds_element = np.zeros((len(lines), len(ELEMENTS) + 1), bool)
    for row, (ion, _, _) in enumerate(lines):
        holds_element[row, [ELEMENTS[element_of(symbol)].number for symbol, _ in ion.atoms]] = True
    return Emission(
        tuple(one.formula for _, one, _ in lines),
        np.array([one.mass for _, one, _ in lines]),
        np.array([ions_per_shot for _, _, ions_per_shot in lines]),
        holds_element,
        np.array([sum(count for _, count in ion.atoms) for ion, _, _ in lines]),
    )
