"""Two mass scales, where the peaks demand them: a grain stands above its substrate, and may charge.

Each clear peak is a plausible ion on the first scale or on the second, or else unlisted. The second
differs by an offset or by a slope, which is scanned for. An element's isotopes and compounds lie on
one scale with its atom, which tells a shift from blends that happen to be pulled alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from processors.results.peaks import Family, Peak
from processors.self_calibration.result import CalibrationFit
from processors.species.table import IonTable, pairs_within
from tofcore import Calibration
from tofcore.caveat import Caveat

_MOST_PEAKS, _LEAST_PEAKS, _CLEAR_FWHM = 100, 2, 0.06
_REACH_FWHM, _MOST_REACH_MZ, _LEAST_SHIFT_FWHM = 3.0, 0.3, 0.06
_STRAY_FWHM = (0.015, 0.035)
_UNLISTED_PER_FWHM, _LEAST_LISTED, _UNSUPPORTED = 0.03, 0.004, 0.01
_SHARES = np.array([0.003, 0.03, 0.15, 0.4, 0.7])[:, None, None]
_TRIED_PEAKS, _LEAST_RISE, _LEAST_LOG_ODDS = 50, 1.5, 9.0
_ROUNDS, _LEAST_SURE = 4, 0.9
_OF_THE_SUBSTRATE = ("115In", "Au", "107Ag", "69Ga", "28SiC3H9", "C2H3", "C3H5", "C2H", "CH")


@dataclass(frozen=True, slots=True, eq=False)
class Families:
    """The substrate's scale, which its contaminants share, and the grain's."""

    scales: tuple[CalibrationFit, CalibrationFit]
    grain_shares: tuple[float, float]
    """Of the clear peaks that are inorganic, and of those that are organic."""
    table: IonTable

    def scale_of(self, peak: Peak) -> CalibrationFit:
        """Return the scale of a peak's family."""
        return self.scales[peak.family == NAMES[1]]

    def chances(self, peaks: Sequence[Peak]) -> np.ndarray:
        """Return the chance that each of a spectrum's peaks is the grain's, by what it could be."""
        substrate, grain = (fit.calibration for fit in self.scales)
        assert substrate and grain
        pairs = _Pairs(peaks, self.scales[0], self.table)
        shifts = grain.time_bins(pairs.roots**2) - substrate.time_bins(pairs.roots**2)
        odds = pairs.by_peak(pairs.odds(np.array([0 * shifts, shifts]))) + pairs.unlisted
        share = np.array(self.grain_shares)[pairs.organic]
        chances: np.ndarray = share * odds[1] / (share * odds[1] + (1 - share) * odds[0])
        return chances

    def sections(self, peaks: Sequence[Peak]) -> list[Family]:
        """Return the report's `families`."""
        rows = []
        for name, fit in zip(NAMES, self.scales, strict=True):
            scale, count = fit.section(), sum(peak.family == name for peak in peaks)
            assert scale and scale.offset_sigma is not None and scale.slope_sigma is not None
            errors = scale.offset_sigma, scale.slope_sigma
            rows.append(Family(name, scale.offset, scale.slope, *errors, count))
        return rows

    @property
    def caveat(self) -> Caveat:
        """What was found, and what does not allow for it."""
        substrate, grain = (fit.calibration for fit in self.scales)
        assert substrate and grain
        bins = grain.time_bins(28.0) - substrate.time_bins(28.0)
        return Caveat(
            "two_families",
            f"the lines lie on two mass scales, as from a raised grain: at m/z 28 the grain's come "
            f"{abs(bins):.2f} bins {'later' if bins > 0 else 'earlier'}; each peak's mass is on "
            "its family's scale, but the peak list, the class and the mixture use one for all",
        )


NAMES = ("substrate", "grain")


class _Pairs:
    """Each peak with each ion that it may be, in order of mass. `misses` are in bins."""

    def __init__(self, peaks: Sequence[Peak], scale: CalibrationFit, table: IonTable) -> None:
        calibration = scale.calibration
        assert calibration
        rows = [(peak.top_bins, peak.time_sigma_bins, peak.fwhm_bins) for peak in peaks]
        tops, sigmas, fwhm = np.transpose(rows)
        reach = np.minimum(_REACH_FWHM * fwhm * calibration.mz_per_bin(tops), _MOST_REACH_MZ)
        peak, row = pairs_within(table, calibration.mz(tops), reach)
        order = np.argsort(row, kind="stable")
        order = order[(table.weight * table.abundance)[row[order]] > _LEAST_LISTED]
        self.peak, self.row = peak, row = peak[order], row[order]
        stray = np.clip(scale.scatter_bins, _STRAY_FWHM[0] * fwhm, _STRAY_FWHM[1] * fwhm)
        self.sigmas, self.roots = np.hypot(sigmas, stray)[peak], np.sqrt(table.mz[row])
        self.misses = tops[peak] - calibration.time_bins(table.mz[row])
        self.fwhm_bins, self.unlisted = fwhm[peak], _UNLISTED_PER_FWHM / fwhm
        self.organic = np.array([int(bool(one.organic)) for one in peaks])
        self._owners = (peak[:, None] == np.arange(len(peaks))).astype(float)

        main = table.siblings[row, 0]
        self.is_main, self.is_atom = main == row, table.parents[row, 0] < 0
        self.weights = table.weight[row] * np.sqrt(table.abundance[row] / table.abundance[main])
        ions, self._firsts = np.unique(row, return_index=True)
        place = np.full(table.mz.size + 1, ions.size)  # never seen; one further, needs nothing
        place[ions], place[-1] = np.arange(ions.size), ions.size + 1
        self._needs = place[np.array([*table.parents[row].T, np.where(self.is_main, -1, main)])]

    def odds(self, shifts: np.ndarray, widening: float = 1.0) -> np.ndarray:
        """Return the odds for each row of shifts. An ion needs its atoms and main form there."""
        sigmas = self.sigmas * widening
        squares = np.minimum(((self.misses - shifts) / sigmas) ** 2, 100)
        seen = np.zeros((len(squares), self._firsts.size + 2), bool)
        seen[:, :-2], seen[:, -1] = np.logical_or.reduceat(squares < 16, self._firsts, axis=1), True
        support = np.where(seen[:, self._needs].all(axis=1), 1.0, _UNSUPPORTED)
        odds: np.ndarray = np.exp(-0.5 * squares) * (self.weights / (2.5 * sigmas)) * support
        return odds

    def by_peak(self, odds: np.ndarray) -> np.ndarray:
        """Return the sums over each peak's pairs."""
        sums: np.ndarray = odds @ self._owners
        return sums


def find_families(peaks: Sequence[Peak], scale: CalibrationFit, table: IonTable) -> Families | None:
    """Return two scales if the clear peaks, which have masses on the one, are far likelier so."""
    clear = [peak for peak in peaks if _is_clear(peak)]
    clear = sorted(clear, key=lambda peak: -peak.counts)[:_MOST_PEAKS]
    if not scale.refitted or len(clear) < 2 * _LEAST_PEAKS:
        return None
    pairs = _Pairs(clear, scale, table)
    change = _second_scale(pairs) if pairs.row.size else None
    return None if change is None else _refined(pairs, scale, table, change)


def _is_clear(peak: Peak) -> bool:
    is_sharp = peak.time_sigma_bins < _CLEAR_FWHM * peak.fwhm_bins
    return is_sharp and (peak.mz or 0) > 0.5 and not {"wide", "saturated"} & set(peak.flags)


def _second_scale(pairs: _Pairs) -> np.ndarray | None:
    """Return the likeliest change of offset or of slope, as both, if it is likely enough."""
    first = pairs.by_peak(pairs.odds(np.zeros((1, 1)))[0]) + pairs.unlisted
    tried = pairs.is_main & pairs.is_atom & (pairs.peak < _TRIED_PEAKS)
    tried &= pairs.weights / (2.5 * pairs.sigmas) > _LEAST_RISE * first[pairs.peak]
    tried &= np.abs(pairs.misses) > _LEAST_SHIFT_FWHM * pairs.fwhm_bins
    if not tried.any():
        return None
    misses, none = pairs.misses[tried], np.zeros(tried.sum())
    changes = np.array([[*misses, *none], [*none, *(misses / pairs.roots[tried])]]).T
    second = pairs.by_peak(pairs.odds(changes[:, :1] + changes[:, 1:] * pairs.roots))
    terms = np.log(1 - _SHARES + _SHARES * (second + pairs.unlisted) / first)
    log_odds = sum(terms[..., pairs.organic == kind].sum(axis=2).max(axis=0) for kind in (0, 1))
    log_odds = log_odds - terms[-2].max(axis=1)  # one peak set the shift
    best: np.ndarray = changes[log_odds.argmax()]
    return best if log_odds.max() > _LEAST_LOG_ODDS else None


def _refined(
    pairs: _Pairs, scale: CalibrationFit, table: IonTable, change: np.ndarray
) -> Families | None:
    """Fit both scales, and the share of each kind of peak that is on the second, in turns."""
    design = np.column_stack([np.ones(pairs.peak.size), pairs.roots])
    kind = int(change[0] == 0)
    designs = [np.column_stack([design, own * design[:, kind]]) for own in (0, 1)]
    changes, shares = np.array([0.0, 0.0, change[kind]]), np.full(2, 0.3)
    for widening in np.geomspace(2, 1, _ROUNDS):
        share = shares[pairs.organic[pairs.peak]]
        odds = pairs.odds(np.array(designs) @ changes, widening)
        odds *= [1 - share, share]
        chances = odds / (pairs.by_peak(odds).sum(axis=0) + pairs.unlisted)[pairs.peak]
        # Only a main form is sure to be free of its element's hydride.
        weights = chances * pairs.is_main / pairs.sigmas**2
        weighed = np.vstack(designs).T * weights.ravel()
        covariance = np.linalg.inv(weighed @ np.vstack(designs) + 1e-6 * np.eye(3))
        changes = covariance @ weighed @ np.tile(pairs.misses, 2)
        members = pairs.by_peak(chances)
        by_kind = np.array([np.bincount(pairs.organic, one, 2) for one in members]) + 0.5
        shares = by_kind[1] / by_kind.sum(axis=0)
    if (members > _LEAST_SURE).sum(axis=1).min() < _LEAST_PEAKS:
        return None

    given, scales = scale.calibration, []
    assert given
    for own in (0, 1):
        both = np.column_stack([np.eye(2), own * np.eye(2)[kind]])
        calibration = Calibration(*((given.offset, given.slope) + both @ changes).tolist())
        scales.append(
            replace(scale, calibration=calibration, covariance=both @ covariance @ both.T)
        )
    marks = chances @ np.isin(table.formulas[pairs.row], _OF_THE_SUBSTRATE)
    if marks[1] > marks[0]:
        scales, shares = scales[::-1], 1 - shares
    return Families((scales[0], scales[1]), (float(shares[0]), float(shares[1])), table)
