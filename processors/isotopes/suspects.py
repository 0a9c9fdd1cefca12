"""Which ions may hide in a line, and how many of each the rest of the spectrum leaves room for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from processors.results.peaks import Peak
from processors.species.table import IonTable, pairs_within
from tofcore import Calibration

_DERIVED_SHARE = 0.3
"""Of a compound's weight: its usual ions for each of its atom's. A hydride's are then a tenth."""
_NATURAL_SCATTER = 0.1
_COMMON_ATOM, _UNSEEN_IONS, _KINDRED_MZ = 0.1, 10.0, 15.0
_HIDING_FWHM, _CLEAR_SIGMAS = 0.75, 2.0


class Suspects(NamedTuple):
    """Pairs of a line and a row of the table, with the ions to expect and their uncertainty."""

    line: np.ndarray
    row: np.ndarray
    ions: np.ndarray
    sigma: np.ndarray
    source: np.ndarray
    """The peak of the isotope or the atom that foretells the ion, or −1."""


class Surroundings:
    """A spectrum's peaks as evidence of the ions that have none of their own."""

    def __init__(
        self, peaks: Sequence[Peak], table: IonTable, scale: Calibration | None = None
    ) -> None:
        """`scale` is a better one than that of the peaks' masses."""
        self.table, self.peaks = table, peaks
        rows = [(peak.mz, peak.amount[0], peak.amount[1] or peak.amount[0]) for peak in peaks]
        self.mz, self.ions, self.sigma = np.array(rows, float).reshape(-1, 3).T
        stated = self.mz
        if scale:
            self.mz = scale.mz(np.array([peak.top_bins for peak in peaks]))
        self._order = self.mz.argsort()
        self._so_far = np.append(0.0, self.ions[self._order].cumsum())
        self.peak_of = np.full(table.mz.size + 1, -1)
        """For each row, the strongest peak that is named so, or −1."""
        named = [k for k in self.ions.argsort().tolist() if peaks[k].name]
        masses = [stated[k] - (peaks[k].species[0].delta_mz or 0) for k in named]
        for k, row in zip(
            named, table.mz.searchsorted(np.array(masses) - 1e-8).tolist(), strict=True
        ):
            while table.formulas[row] != peaks[k].name:  # past others of the same mass
                row += 1
            self.peak_of[row] = k
        self._organic = np.array([bool(peak.organic) for peak in peaks], bool)

    def room(self, mz: np.ndarray, fwhm_mz: np.ndarray) -> np.ndarray:
        """Return the most ions that a line at each mass could have."""
        ends = self.mz[self._order].searchsorted(
            [mz - _HIDING_FWHM * fwhm_mz, mz + _HIDING_FWHM * fwhm_mz]
        )
        room: np.ndarray = self._so_far[ends[1]] - self._so_far[ends[0]] + _UNSEEN_IONS
        return room

    def excesses(self) -> np.ndarray:
        """Return the ions that each peak clearly has beyond its share of its main isotope's."""
        table, rows = self.table, np.flatnonzero(self.peak_of >= 0)
        own, main = self.peak_of[rows], self.peak_of[table.siblings[rows, 0]]
        share = table.abundance[rows] / table.abundance[table.siblings[rows, 0]]
        more = self.ions[own] - share * self.ions[main]
        is_clear = more > _CLEAR_SIGMAS * np.hypot(self.sigma[own], share * self.sigma[main])
        is_clear &= np.array(
            [k >= 0 and "saturated" not in self.peaks[k].flags for k in main.tolist()], bool
        )
        return np.bincount(own, more * is_clear, self.ions.size)

    def suspects(self, mz: np.ndarray, fwhm_mz: np.ndarray, reach_fwhm: float) -> Suspects:
        """Return the ions within reach of each mass.

        One whose main isotope is a peak has its natural share of that. Any other has up to what is
        usual beside its atom or other fragments, as far as its isotopes' places leave room.
        """
        table = self.table
        line, row = pairs_within(table, mz, reach_fwhm * fwhm_mz)
        ions, sigma = (np.append(one, 0.0) for one in (self.ions, self.sigma))
        main, parents = table.siblings[row, 0], self.peak_of[table.parents[row]]
        share = table.abundance[row] / table.abundance[main]
        ratios = table.abundance[row, None] / table.abundance[table.siblings[row]]
        most = (self.room(table.mz[table.siblings[row]], fwhm_mz[line, None]) * ratios).min(axis=1)

        kindred = (np.abs(mz[:, None] - self.mz) < _KINDRED_MZ) & self._organic
        fragments = (kindred * self.ions).max(axis=1, initial=0)[line]
        is_derived, weight = table.parents[row, 0] >= 0, table.weight[row]
        usual = np.select(
            [is_derived, table.is_atom[row]],
            [
                _DERIVED_SHARE * weight * share * ions[parents].min(axis=1),
                np.where(weight >= _COMMON_ATOM, most, 0.0),
            ],
            weight * share * fragments,
        )
        usual = np.minimum(np.where(self.peak_of[row] >= 0, np.inf, usual), most)

        source = np.where(main != row, self.peak_of[main], -1)
        expected = np.minimum(share * ions[source], most)
        spread = np.hypot(_NATURAL_SCATTER * expected, share * sigma[source]) + np.sqrt(expected)
        is_foretold = (source >= 0) & (self.peak_of[row] < 0)
        source = np.where(source >= 0, source, np.where(is_derived, parents[:, 0], -1))
        return Suspects(
            line, row, expected * is_foretold, np.where(is_foretold, spread, usual), source
        )
