"""What a spectrum is reduced to before it is classified: counts in windows of mass."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from processors.peak_list import make_peak_list
from tofcore import Calibration, PeakList, Spectrum
from tofcore.measurement import Measurement
from tofcore.peak_list import INTEGER_MASSES
from tofcore.spectrum import Conditions

KINDS = {
    "onboard": "the 600 onboard values",
    "integer": "integer-mass sums",
    "projection": "a random projection of the full spectrum",
    "peaks": "aligned peaks",
}
HIGHEST_MZ, HIGHEST_LISTED_MZ = 1000, 5000
"""Of spectra, and of peak tables."""
PROJECTED_SUMS = 1000
_LEAST_COMPLETE = 10


@dataclass(frozen=True, slots=True, eq=False)
class MassTable:
    """A spectrum known only by its values at some masses: a peak table's column, or a peak list."""

    mz: np.ndarray
    """In rising order."""
    counts: np.ndarray
    kinds: tuple[str, ...]
    """The feature kinds that it can give, best first."""
    conditions: Conditions

    @classmethod
    def of(cls, measurement: Measurement, kind: str = "") -> "MassTable":
        """Return a table's own masses; for a peak list, or features of that `kind`, its rows."""
        assert measurement.peak_list is not None
        listed, known = measurement.peak_table, measurement.conditions
        if listed is None or kind == "onboard":
            return cls.of_peak_list(measurement.peak_list, known)
        kinds = ("integer", "onboard", "peaks") if (listed.mz % 1).any() else ("integer",)
        return cls(listed.mz, listed.values, kinds, known)

    @classmethod
    def of_peak_list(cls, rows: PeakList, conditions: Conditions) -> "MassTable":
        """Return the rows up to mass 300, each in the middle of its half of a mass unit."""
        mz = np.arange(2 * INTEGER_MASSES) / 2 + 0.75
        counts = np.column_stack([rows.inorganic, rows.organic]).ravel()
        # A table of whole-numbered masses lands wholly on the organic side.
        is_split = rows.inorganic.any() or not rows.organic.any()
        kinds = ("onboard", "integer") if is_split else ("integer",)
        return cls(mz, counts, kinds, conditions)

    @property
    def listed_range(self) -> tuple[float, float]:
        """From the lightest integer mass that it holds to the heaviest."""
        return float(np.rint(self.mz[0]) - 0.5), float(np.rint(self.mz[-1]) + 0.5)

    @property
    def mass_range(self) -> tuple[float, float]:
        """Sums at every mass end where the measurement did; picked peaks leave out what is 0."""
        is_complete = self.mz.size >= _LEAST_COMPLETE and np.diff(np.rint(self.mz)).max() <= 1
        return self.listed_range if is_complete else (0.0, np.inf)

    @property
    def resolves_masses(self) -> bool:
        """Whether two of its peaks share an integer mass."""
        return "peaks" in self.kinds and not np.diff(np.floor(self.mz + 0.5)).all()


@dataclass(frozen=True, eq=False)
class Features:
    """Each window of mass adds its counts to one feature, so counts stay counts in every kind."""

    kind: str
    mz: np.ndarray
    """The mass that each feature goes by."""
    windows: np.ndarray
    """A row for each window: its lowest m/z, and the first m/z past it."""
    columns: np.ndarray
    """The feature that each window adds to."""

    @cached_property
    def names(self) -> list[str]:
        """A short name for each feature."""
        if self.kind == "onboard":
            sides = np.where(self.windows[:, 0] < self.mz, "inorganic", "organic")
            return [f"{mz:.0f} {side}" for mz, side in zip(self.mz, sides, strict=True)]
        for digits in range(0 if self.kind == "integer" else 3, 10):
            if len(set(names := [f"{mz:.{digits}f}" for mz in self.mz])) == len(names):
                break
        return names

    def of_spectrum(self, spectrum: Spectrum, calibration: Calibration) -> np.ndarray:
        """Return the features of a spectrum. A bin goes whole to the window holding its centre."""
        if self.kind == "onboard":
            rows = make_peak_list(spectrum, calibration)
            return self.of_table(MassTable.of_peak_list(rows, spectrum))
        first = np.clip(np.ceil(calibration.time_bins(self.windows)), 0, spectrum.counts.size)
        return self._sum(spectrum.counts, first.astype(np.int64))

    def of_table(self, table: MassTable) -> np.ndarray:
        """Return the features of a table of masses."""
        return self._sum(table.counts, np.searchsorted(table.mz, self.windows))

    def inside(self, low_mz: float, high_mz: float) -> np.ndarray:
        """Say of each feature whether all its windows lie in a range of mass."""
        outside = (self.windows[:, 0] < low_mz) | (self.windows[:, 1] > high_mz)
        return np.bincount(self.columns, outside, self.mz.size) == 0

    def only(self, wanted: np.ndarray) -> "Features":
        """Return the features that a mask picks."""
        kept = wanted[self.columns]
        columns = (np.cumsum(wanted) - 1)[self.columns[kept]]
        return replace(self, mz=self.mz[wanted], windows=self.windows[kept], columns=columns)

    def _sum(self, values: np.ndarray, first_and_past: np.ndarray) -> np.ndarray:
        before = np.concatenate([[0], np.cumsum(values[: first_and_past.max()])])
        sums = np.diff(before[first_and_past]).ravel()
        # Values that had a background subtracted can sum to less than nothing.
        return np.maximum(np.bincount(self.columns, sums, self.mz.size), 0.0)


def mass_range(spectrum: Spectrum, calibration: Calibration) -> tuple[float, float]:
    """Return the masses at the two ends of a spectrum."""
    return calibration.mz(-0.5), calibration.mz(spectrum.counts.size - 0.5)


def onboard_features() -> Features:
    """Return the 300 inorganic values of the onboard peak list, then the 300 organic ones."""
    masses = np.arange(1.0, INTEGER_MASSES + 1)
    low = np.concatenate([masses - 0.5, masses])
    windows = np.column_stack([low, low + 0.5])
    return Features("onboard", np.tile(masses, 2), windows, np.arange(low.size))


def integer_features(highest_mz: float = HIGHEST_MZ) -> Features:
    """Return the sums at each integer mass."""
    masses = np.arange(1.0, int(highest_mz) + 1)
    return Features("integer", masses, masses[:, None] + [-0.5, 0.5], np.arange(masses.size))


def projection_cells(low_mz: float, high_mz: float, step_root_mz: float) -> Features:
    """Return cells of equal flight time, `step_root_mz` wide in √(m/z), one a feature."""
    edges = np.arange(np.sqrt(low_mz), np.sqrt(high_mz), step_root_mz) ** 2
    windows = np.column_stack([edges[:-1], edges[1:]])
    return Features("projection", windows.mean(axis=1), windows, np.arange(len(windows)))


def random_sums(cells: Features, seed: int) -> Features:
    """Deal the cells at random into `PROJECTED_SUMS` sums: a projection by a sparse 0/1 matrix."""
    columns = np.random.default_rng(seed).permutation(cells.mz.size) % PROJECTED_SUMS
    return replace(cells, mz=np.zeros(columns.max() + 1), columns=columns)
