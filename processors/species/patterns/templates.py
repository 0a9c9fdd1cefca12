"""The isotope patterns to look for, at unit mass."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from processors.species.chemistry import Atoms, Compound, commonness, plausible_compounds
from processors.species.isotopes import isotopic_forms, unit_mass_shares
from processors.species.table import own_compound
from tofcore.cache import kept
from tofcore.peak_list import INTEGER_MASSES
from tofcore.spectrum import Polarity

_WIDTH = 24
_LEAST_SHARE, _LEAST_SECOND = 0.004, 0.02  # of the strongest mass
_LEAST_COMMONNESS = 0.15
"""A rare element is seldom a trace, but may well be what the sample is made of."""
_EVERYWHERE = frozenset("CHNO")


@dataclass(frozen=True, slots=True, eq=False)
class Elements:
    """Those that the compounds hold, but for C, H, N and O."""

    commonness: np.ndarray
    main_mass: np.ndarray
    main_share: np.ndarray


@dataclass(frozen=True, slots=True, eq=False)
class Templates:
    """A row for each compound. Its window reaches two masses past its isotopes on either side."""

    formulas: list[str]
    weight: np.ndarray
    masses: np.ndarray
    shares: np.ndarray
    inside: np.ndarray
    """Which places of a row belong to its window."""
    excess: np.ndarray
    """How far its lines lie above their integer masses, as a share of those."""
    elements: Elements
    holds: np.ndarray
    """1 or 0, in a column for each element; likewise the next two."""
    parents: np.ndarray
    kind: np.ndarray


@lru_cache(maxsize=8)
def templates(polarity: Polarity, own: tuple[str, ...] = ()) -> Templates:
    """Return the singly charged ions that have a second isotope, and are not purely organic."""
    if own:
        return _templates(polarity, own)
    return kept(f"patterns-{polarity}", lambda: _templates(polarity, ()))


def _templates(polarity: Polarity, own: tuple[str, ...]) -> Templates:
    spelling = {own_compound(formula): formula for formula in own}
    known = (*plausible_compounds(polarity, organic=False), *spelling)
    unique = {frozenset(one.atoms): one for one in known if _may_show(one)}
    windows = {one: window for one in unique.values() if (window := _window(one.atoms))}
    first, size = np.array([(mass, len(shares)) for mass, shares in windows.values()]).T[..., None]
    inside = np.arange(_WIDTH) < size
    shares = np.zeros(inside.shape, np.float32)
    shares[inside] = [share for _, some in windows.values() for share in some]

    symbols = sorted({symbol for one in windows for symbol, _ in one.atoms})
    counts, parents, kind = np.zeros((3, len(windows), len(symbols)))
    for row, one in enumerate(windows):
        for symbol, count in one.atoms:
            at = row, symbols.index(symbol)
            counts[at], parents[at], kind[at] = count, symbol in one.parents, symbol == one.kind
    mass, share = np.array([isotopic_forms(((one, 1),))[0][1:] for one in symbols]).T
    telling = np.array([symbol not in _EVERYWHERE for symbol in symbols])
    common = np.array([commonness(symbol) for symbol in symbols])
    lifted = np.maximum(common, _LEAST_COMMONNESS)
    weight, is_atom = np.array([one.weight for one in windows]), counts.sum(axis=1) == 1
    return Templates(
        [spelling.get(one) or _spelled(one.atoms) for one in windows],
        weight * np.exp((kind + counts * is_atom[:, None]) @ np.log(lifted / common)),
        np.minimum(first + np.arange(_WIDTH), INTEGER_MASSES),
        shares,
        inside,
        counts @ mass / (counts @ np.rint(mass)) - 1,
        Elements(lifted[telling], np.rint(mass[telling]).astype(int), share[telling]),
        *(np.sign(one[:, telling]) for one in (counts, parents, kind)),
    )


def _may_show(compound: Compound) -> bool:
    symbols = [symbol for symbol, _ in compound.atoms]
    is_natural = "".join(symbols).isalpha()
    return compound.charges == 1 and is_natural and not _EVERYWHERE.issuperset(symbols)


def _window(atoms: Atoms) -> tuple[int, list[float]] | None:
    """Return a window's first mass and its shares, if there is a pattern that the sums cover."""
    lowest, array = unit_mass_shares(atoms)
    shares = array.tolist()
    *_, second, top = sorted([0.0, *shares])
    kept = [place for place, share in enumerate(shares) if share >= _LEAST_SHARE * top]
    window = [0.0, 0.0, *shares[kept[0] : kept[-1] + 1], 0.0, 0.0]
    fits = len(window) <= _WIDTH and lowest + kept[-1] + 1 < INTEGER_MASSES
    return (lowest + kept[0] - 2, window) if fits and second >= _LEAST_SECOND * top else None


def _spelled(atoms: Atoms) -> str:
    return "".join(symbol + str(count) * (count > 1) for symbol, count in atoms)
