"""Tables of peaks or of sums by mass, which make a peak list but no spectrum."""

from dataclasses import replace

import numpy as np

from tofcore.errors import InputError
from tofcore.formats.facts import Facts
from tofcore.formats.values import judge_values
from tofcore.measurement import Measurement, PeakTable
from tofcore.peak_list import HIGH_MASS_EDGES, INTEGER_MASSES, PeakList
from tofcore.spectrum import Conditions

SUMS = 1 + 2 * INTEGER_MASSES + len(HIGH_MASS_EDGES)
ROW_MASSES = np.r_[np.arange(INTEGER_MASSES + 1), np.ceil(HIGH_MASS_EDGES)].astype(np.int64)
"""The first integer mass of each row of an onboard list; 0 stands for all below m/z 0.5."""
_NO_SPECTRUM = (
    "the rows are single peaks or masses, not a spectrum: the peak list sums them by mass"
)


def from_peak_table(
    mz: np.ndarray,
    values: np.ndarray,
    facts: Facts,
    lines: np.ndarray | None = None,
    note: str | None = _NO_SPECTRUM,
) -> Measurement:
    """Keep peaks in rising order of mass, and sum them into the onboard list as bins are."""
    judge_values(values, facts.values, facts.path, lines)
    facts.notes += [note] if note else []
    if mz.any() and not (mz % 1).any():
        facts.notes.append("whole-numbered masses cannot be split into organic and inorganic ions")
    listed = facts.peak_list(_sums(mz, values, facts.profile.get("split_slope", 0.0)))
    return replace(listed, peak_table=PeakTable(mz, values))


def by_mass(mz: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each mass once and in order, with its sum. An unknown mass counts as 0."""
    listed, place = np.unique(np.nan_to_num(mz), return_inverse=True)
    return listed, np.bincount(place, values)


def of_sums(mz: np.ndarray, values: np.ndarray, conditions: Conditions) -> Measurement:
    """Return the table of peaks of a part of what was read."""
    table = PeakTable(*by_mass(mz, values))
    rows = PeakList.of_sums(_sums(table.mz, table.values, 0.0))
    return Measurement(conditions, peak_list=rows, peak_table=table)


def _sums(mz: np.ndarray, values: np.ndarray, split_slope: float) -> np.ndarray:
    row = _row_of(mz)
    organic = (row >= 1) & (mz >= row * (1 + split_slope))
    return np.bincount(row + INTEGER_MASSES * (organic | (row > INTEGER_MASSES)), values, SUMS)


def from_onboard_rows(
    mass: np.ndarray, inorganic: np.ndarray, organic: np.ndarray, facts: Facts
) -> Measurement:
    """Read an onboard list. Outside masses 1 to 300, the two columns add up to the row's total."""
    row = _row_of(mass)
    if (wrong := np.flatnonzero(np.bincount(row, minlength=len(ROW_MASSES))[1:] != 1)).size:
        cause = (
            f"an onboard list has 330 rows, but none or several for mass {ROW_MASSES[wrong[0] + 1]}"
        )
        raise InputError(cause, facts.path)
    sums = np.bincount(row + INTEGER_MASSES * (row > INTEGER_MASSES), inorganic, SUMS)
    return facts.peak_list(sums + np.bincount(row + INTEGER_MASSES * (row > 0), organic, SUMS))


def onboard_rows(peak_list: PeakList) -> tuple[np.ndarray, np.ndarray]:
    """Return the two columns for `ROW_MASSES`; rows with no split have their total in the first."""
    first = np.r_[peak_list.below_range, peak_list.inorganic, peak_list.high_mass]
    return first, np.r_[0, peak_list.organic, np.zeros_like(peak_list.high_mass)]


def _row_of(mz: np.ndarray) -> np.ndarray:
    return np.searchsorted(ROW_MASSES[1:] - 0.5, mz, side="right")
