"""Ranking the ions that a peak may be: by mass, plausibility and the other peaks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from processors.results.peaks import Candidate, Peak
from processors.species.labels import name_among
from processors.species.table import IonTable, ion_table
from tofcore.spectrum import Polarity

_MOST_CANDIDATES = 5
_LEAST_SCORE = 0.002
# Real lines stray from any two-parameter scale, since ions start with unlike energies.
_STRAY_PPM, _STRAY_MZ = 20.0, 1e-4
_REACH_SIGMAS, _MOST_REACH_MZ = 7.0, 0.2
_UNLISTED_PER_MZ = 0.3
"""The weight, for each unit of mass, of all the ions that the table lacks."""
_GUESSED_FWHM_PER_ROOT_MZ = 0.004
_PATTERN_SCATTER = 0.12
_PATTERN_GAIN, _PATTERN_LOSS = 15.0, 0.003
_HIDDEN_IN_FLANK = 0.05
_WITHOUT_PARENT = 0.01
# A few peaks may not refit the scale. Allowing for that lets an isotope pattern outweigh the mass.
_FEW_PEAKS, _ROUGH_SCALE_FWHM, _ROUGH_SCALE_CHANCE = 40, 0.3, 0.02


@dataclass(frozen=True, slots=True, eq=False)
class _Peaks:
    """In order of mass."""

    mz: np.ndarray
    sigma: np.ndarray
    ions: np.ndarray
    ions_sigma: np.ndarray
    fwhm: np.ndarray


def name_peaks(
    mz: np.ndarray,
    mz_sigma: np.ndarray,
    ions: np.ndarray,
    ions_sigma: np.ndarray,
    polarity: Polarity | None,
    extra: Sequence[str] = (),
    fwhm_mz: np.ndarray | None = None,
) -> list[list[dict[str, Any]]]:
    """Return each peak's candidates, best first; `delta_mz` is the peak's mass less the ion's.

    Give all the peaks of a spectrum at once, since isotope patterns weigh in. `fwhm_mz`, their
    widths, says how far off an isotope can hide in a neighbour. An unknown polarity is taken to
    be the one that explains the peaks better.

    >>> mz, ions = np.array([62.9291, 64.9272]), np.array([6900.0, 3100.0])
    >>> named = name_peaks(mz, np.full(2, 0.001), ions, ions**0.5, "positive")
    >>> [candidates[0]["formula"] for candidates in named]
    ['63Cu', '65Cu']
    """
    named = _candidates(np.array([mz, mz_sigma, ions, ions_sigma], float), polarity, extra, fwhm_mz)
    return [[one.to_dict() for one in candidates] for candidates in named]


def name(
    peaks: Sequence[Peak],
    polarity: Polarity | None,
    extra: Sequence[str],
    fwhm_mz: np.ndarray | None = None,
) -> None:
    """Give all the peaks of a spectrum their candidates, and a name where one is likely."""
    rows = [(peak.mz, peak.mz_sigma, *peak.amount) for peak in peaks]
    numbers = np.array(rows, float).reshape(-1, 4).T
    numbers[3] = np.where(numbers[3] > 0, numbers[3], numbers[2])  # a saturated line has no error
    for peak, species in zip(peaks, _candidates(numbers, polarity, extra, fwhm_mz), strict=True):
        peak.species, peak.name = species, name_among(species)


def _candidates(
    numbers: np.ndarray, polarity: Polarity | None, extra: Sequence[str], fwhm_mz: np.ndarray | None
) -> list[list[Candidate]]:
    polarities: list[Polarity] = [polarity] if polarity else ["positive", "negative"]
    tables = [ion_table(one, tuple(extra)) for one in polarities]
    named: list[list[Candidate]] = [[] for _ in numbers.T]
    mz, mz_sigma, ions, ions_sigma = np.nan_to_num(numbers)
    order = np.argsort(mz)
    order = order[mz[order] > 0]
    if not order.size:
        return named
    widths = _GUESSED_FWHM_PER_ROOT_MZ * np.abs(mz) ** 0.5 if fwhm_mz is None else fwhm_mz
    sigma = np.hypot(mz_sigma, _STRAY_MZ + 1e-6 * _STRAY_PPM * mz)
    columns = (mz, sigma, np.maximum(ions, 1e-12), ions_sigma, np.asarray(widths))
    peaks = _Peaks(*(column[order] for column in columns))

    table, peak, row, score, _ = max(
        ((table, *_scores(peaks, table)) for table in tables), key=lambda tried: tried[-1]
    )
    best = np.flatnonzero(score >= _LEAST_SCORE)
    best = best[np.argsort(-score[best], kind="stable")]
    peak, row, score = peak[best], row[best], score[best]
    deltas = peaks.mz[peak] - table.mz[row]
    for index, formula, delta_mz, share in zip(
        order[peak].tolist(), table.formulas[row], deltas.tolist(), score.tolist(), strict=True
    ):
        if len(named[index]) < _MOST_CANDIDATES:
            named[index].append(Candidate(formula, delta_mz, share))
    return named


def _scores(peaks: _Peaks, table: IonTable) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Return pairs of peak and row, each pair's share of its peak's odds, and the evidence."""
    rough = np.hypot(peaks.sigma, _ROUGH_SCALE_FWHM * peaks.fwhm * (peaks.mz.size <= _FEW_PEAKS))
    reach = np.minimum(np.maximum(_REACH_SIGMAS * peaks.sigma, 2.5 * rough), _MOST_REACH_MZ)
    first, last = np.searchsorted(table.mz, [peaks.mz - reach, peaks.mz + reach])
    peak = np.repeat(np.arange(first.size), last - first)
    row = np.arange(peak.size) + (last - np.cumsum(last - first))[peak]

    deltas = peaks.mz[peak] - table.mz[row]
    odds = _student(deltas, peaks.sigma[peak]) + _ROUGH_SCALE_CHANCE * _student(deltas, rough[peak])
    odds *= table.weight[row] * np.sqrt(
        table.abundance[row] / table.abundance[table.siblings[row, 0]]
    )
    worth_weighing = odds > 0.01 * _UNLISTED_PER_MZ
    peak, row, odds = peak[worth_weighing], row[worth_weighing], odds[worth_weighing]
    odds *= _pattern_factor(peaks, table, peak, row)

    def totals(support: np.ndarray) -> np.ndarray:
        return np.bincount(peak, odds * support, first.size) + _UNLISTED_PER_MZ

    # First name the atoms; their hydrides, oxides and clusters then get as much credit as they do.
    derived = table.parents[row, 0] >= 0
    support = np.where(derived, _WITHOUT_PARENT, 1.0)
    share = odds * support / totals(support)[peak]
    seen, seen_ions = (np.bincount(row, share * by, table.mz.size) for by in (1, peaks.ions[peak]))
    parents = table.parents[row[derived]].T
    credit = np.minimum(seen[parents], seen_ions[parents] / peaks.ions[peak[derived]])
    support[derived] = np.clip(credit, _WITHOUT_PARENT * table.weight[parents], 1).min(axis=0)
    total = totals(support)
    return peak, row, odds * support / total[peak], float(np.log(total).sum())


def _student(deltas: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Return the density of Student's t with 5 degrees of freedom, for blends and tails."""
    density: np.ndarray = 0.38 / (1 + (deltas / sigma) ** 2 / 5) ** 3 / sigma
    return density


def _pattern_factor(
    peaks: _Peaks, table: IonTable, peak: np.ndarray, row: np.ndarray
) -> np.ndarray:
    """Return a gain for each isotope found in due proportion, and a loss for each that lacks."""
    pair, place = np.nonzero(table.siblings[row] != row[:, None])
    own, sibling = peak[pair], table.siblings[row[pair], place]
    ratio = table.abundance[sibling] / table.abundance[row[pair]]
    expected = ratio * peaks.ions[own]
    variance = (ratio * peaks.ions_sigma[own]) ** 2 + (_PATTERN_SCATTER * expected) ** 2 + 1e-24
    at = peaks.mz[own] + table.mz[sibling] - table.mz[row[pair]]

    nearest = np.searchsorted((peaks.mz[1:] + peaks.mz[:-1]) / 2, at)
    misfit = (peaks.mz[nearest] - at) ** 2 / (peaks.sigma[nearest] ** 2 + peaks.sigma[own] ** 2)
    misfit += (peaks.ions[nearest] - expected) ** 2 / (variance + peaks.ions_sigma[nearest] ** 2)
    gain = 1 + _PATTERN_GAIN * np.exp(-0.5 * misfit)

    # An isotope may hide in a peak nearby or in its flank, or be too weak to have been found.
    so_far = np.concatenate([[0], np.cumsum(peaks.ions)])
    reach = np.outer([-4, -1.5, 1.5, 4], peaks.fwhm[own] + peaks.sigma[own])
    below, near, above = np.diff(so_far[np.searchsorted(peaks.mz, at + reach)], axis=0)
    room = near + _HIDDEN_IN_FLANK * (below + above)
    room = np.maximum(room, min(2 * peaks.ions.min(), 6 * peaks.ions_sigma.min()))
    lack = np.maximum(expected - room, 0) ** 2 / (variance + peaks.ions_sigma[own] ** 2 * ratio)
    loss = np.maximum(np.exp(-0.5 * lack), np.where(table.is_beam[row[pair]], 1, _PATTERN_LOSS))
    factor: np.ndarray = np.exp(np.bincount(pair, np.log(gain * loss), row.size))
    return factor
