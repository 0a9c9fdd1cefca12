"""Splitting an ion into its isotopologues, at natural abundance."""

from collections import Counter
from functools import cache, lru_cache
from typing import NamedTuple

from molmass import ELECTRON, ELEMENTS

from tofcore.spectrum import Polarity

_RAREST = 1e-5


class Ion(NamedTuple):
    """Atoms by symbol, in alphabetical order; `115In` is one isotope, `In` the natural mix."""

    atoms: tuple[tuple[str, int], ...]
    charges: int = 1

    @classmethod
    def of(cls, *symbols: str, charges: int = 1) -> "Ion":
        """Return the ion made of these atoms."""
        return cls(tuple(sorted(Counter(symbols).items())), charges)


class Isotopologue(NamedTuple):
    """The formula marks every atom that is not its element's most abundant isotope."""

    formula: str
    mass: float
    abundance: float


def element_of(symbol: str) -> str:
    """Return `In` for `115In`."""
    return symbol.lstrip("0123456789")


@lru_cache(maxsize=2**14)
def isotopologues(ion: Ion, polarity: Polarity) -> tuple[Isotopologue, ...]:
    """Return an ion's isotopologues, with m/z as their mass, down to an abundance of 1e-5.

    >>> [(one.formula, round(one.abundance, 2)) for one in isotopologues(Ion.of("Mg"), "positive")]
    [('Mg', 0.79), ('[25Mg]', 0.1), ('[26Mg]', 0.11)]
    """
    sign, electrons = ("+", -ion.charges) if polarity == "positive" else ("-", ion.charges)
    found = [Isotopologue("", electrons * ELECTRON.mass, 1.0)]
    for symbol, count in _in_written_order(ion):
        found = [
            Isotopologue(so_far.formula + part.formula, so_far.mass + part.mass, abundance)
            for so_far in found
            for part in _of_element(symbol, count)
            if (abundance := so_far.abundance * part.abundance) >= _RAREST
        ]
    suffix = sign * ion.charges if ion.charges > 1 else ""
    return tuple(
        Isotopologue(name + suffix, mass / ion.charges, share) for name, mass, share in found
    )


def _in_written_order(ion: Ion) -> list[tuple[str, int]]:
    """Write metals first, and hydrogen after carbon or else last: SiC3H9, C2H6N, SiOH."""
    elements = {element_of(symbol) for symbol, _ in ion.atoms}
    ranks = {"C": 2.55, "H": 2.56 if "C" in elements else 9.0}
    ranks = {name: ELEMENTS[name].eleneg for name in elements} | ranks
    return sorted(ion.atoms, key=lambda atoms: ranks[element_of(atoms[0])])


@cache
def _of_element(symbol: str, count: int) -> tuple[Isotopologue, ...]:
    """Return the multinomial distribution of isotopes among `count` atoms of one element."""
    element = ELEMENTS[element_of(symbol)]
    isotopes = element.isotopes
    main = max(isotopes, key=lambda number: isotopes[number].abundance)
    shares = {number: isotope.abundance for number, isotope in isotopes.items()}
    if symbol != element.symbol:
        shares = {int(symbol.removesuffix(element.symbol)): 1.0}
    draws: dict[tuple[int, ...], float] = {(): 1.0}
    for _ in range(count):
        before, draws = draws, {}
        for numbers, chance in before.items():
            for number, share in shares.items():
                if chance * share > _RAREST / 1000:
                    after = tuple(sorted((*numbers, number)))
                    draws[after] = draws.get(after, 0.0) + chance * share
    return tuple(
        Isotopologue(
            "".join(
                (element.symbol if number == main else f"[{number}{element.symbol}]")
                + (str(times) if times > 1 else "")
                for number, times in Counter(numbers).items()
            ),
            sum(isotopes[number].mass for number in numbers),
            chance,
        )
        for numbers, chance in draws.items()
        if chance >= _RAREST
    )
