"""The mass windows that maps are made of: those of the onboard list, carried on to mass 1000.

Window 2·M holds the inorganic half of integer mass M and window 2·M + 1 the organic half.
Window 0 holds everything else, so that no count is lost.
"""

import numpy as np

from processors.species.labels import GUESS_MARK
from tofcore import InputError, ion_mz
from tofcore.spectrum import Polarity

HIGHEST_MASS = 1000
WINDOWS = 2 * HIGHEST_MASS + 2
_STRADDLE = 300e-6
"""A line this near to the boundary, relative to its mass, has counts on both sides of it."""


def window_of(mz: np.ndarray, split_slope: float) -> np.ndarray:
    """Return the window of each mass.

    >>> window_of(np.array([0.2, 27.976, 28.031, 1500.0]), 0.0).tolist()
    [0, 56, 57, 0]
    """
    mass = np.floor(mz + 0.5)
    window = 2 * mass + (mz >= mass * (1 + split_slope))
    return np.where((mass >= 1) & (mass <= HIGHEST_MASS), window, 0).astype(np.uint16)


def windows_of_ion(
    ion: str, polarity: Polarity | None, split_slope: float, highest_mass: int = HIGHEST_MASS
) -> tuple[int, int]:
    """Return the first and last window of a formula, an m/z, an integer mass or `total`.

    >>> [windows_of_ion(ion, "positive", 0.0) for ion in ("Al", "C2H3", "27.02", "27", "C")]
    [(54, 54), (55, 55), (55, 55), (54, 55), (24, 25)]
    """
    if ion.lower() == "total":
        return 0, WINDOWS - 1
    try:
        mz = float(ion)
    except ValueError:
        mz = ion_mz(ion.removesuffix(GUESS_MARK), polarity or "positive")
    if not 0.5 <= mz < highest_mass + 0.5:
        raise InputError(f"these maps cover m/z 1 to {highest_mass}, and {ion!r} is at {mz:.6g}")
    mass = int(mz + 0.5)
    past_boundary = mz / (mass * (1 + split_slope)) - 1
    if mz == mass or abs(past_boundary) < _STRADDLE:
        return 2 * mass, 2 * mass + 1
    window = 2 * mass + (past_boundary > 0)
    return window, window


def window_text(first: int, last: int, split_slope: float) -> str:
    """Return the masses from one window to another.

    >>> window_text(54, 54, 0.0), window_text(55, 55, 4e-4), window_text(0, WINDOWS - 1, 0.0)
    ('26.5–27', '27.011–27.5', 'all')
    """
    if first == 0:
        return "all"
    low = first // 2 * (1 + split_slope) if first % 2 else first // 2 - 0.5
    high = last // 2 + 0.5 if last % 2 else last // 2 * (1 + split_slope)
    return "–".join(f"{round(mz, 3):.7g}" for mz in (low, high))
