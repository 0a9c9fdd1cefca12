"""Ranking the ions that a peak may be."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from processors.results.peaks import Candidate, Peak
from processors.species.labels import name_among
from processors.species.odds import Peaks, weigh
from processors.species.table import ion_table
from tofcore.spectrum import Polarity

_MOST_CANDIDATES = 5
_LEAST_SCORE = 0.002
# Real lines stray from any two-parameter scale, since ions start with unlike energies.
_STRAY_PPM, _STRAY_MZ = 20.0, 1e-4
_GUESSED_FWHM_PER_ROOT_MZ = 0.004


class _Pairs(NamedTuple):
    """Each peak's candidates, the best first."""

    peak: np.ndarray
    formula: np.ndarray
    delta_mz: np.ndarray
    score: np.ndarray

    def some(self, chosen: np.ndarray) -> "_Pairs":
        return _Pairs(*(column[chosen] for column in self))

    def rows(self) -> Iterator[tuple[Any, ...]]:
        return zip(*(column.tolist() for column in self), strict=True)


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
    numbers = np.array([mz, mz_sigma, ions, ions_sigma], float)
    named: list[list[dict[str, Any]]] = [[] for _ in numbers.T]
    for k, *candidate in _candidates(numbers, polarity, extra, fwhm_mz).rows():
        named[k].append(Candidate(*candidate).to_dict())
    return named


def name(
    peaks: Sequence[Peak],
    polarity: Polarity | None,
    extra: Sequence[str],
    fwhm_mz: np.ndarray | None = None,
    scale_kept: bool = False,
    only_new: bool = False,
) -> None:
    """Give all the peaks of a spectrum their candidates, and a name where one is likely.

    `scale_kept` says that the masses share an unknown error, which their `mz_sigma` leaves out.
    With `only_new`, peaks that have an id weigh in, and keep what they have.
    """
    rows = [(peak.mz, peak.mz_sigma, *peak.amount) for peak in peaks]
    numbers = np.array(rows, float).reshape(-1, 4).T
    is_bound = np.array(["saturated" in peak.flags for peak in peaks], bool)
    numbers[3] = np.where((numbers[3] > 0) & ~is_bound, numbers[3], numbers[2])
    pairs = _candidates(numbers, polarity, extra, fwhm_mz, scale_kept)
    rank = np.argsort(-numbers[2]).argsort()  # 0 for the strongest peak, which chooses first
    pairs = pairs.some(np.argsort(rank[pairs.peak], kind="stable"))
    pairs = pairs._replace(score=_left_over(pairs, [peak.family for peak in peaks]))
    is_wanted = np.array([not only_new or peak.id is None for peak in peaks], bool)
    wanted = [peaks[k] for k in np.flatnonzero(is_wanted).tolist()]
    for peak in wanted:
        peak.species = []
    order = np.argsort(-pairs.score, kind="stable")
    for k, *candidate in pairs.some(order[is_wanted[pairs.peak[order]]]).rows():
        peaks[k].species.append(Candidate(*candidate))
    for peak in wanted:
        peak.name = name_among(peak.species)


def _left_over(pairs: _Pairs, families: list[str | None]) -> np.ndarray:
    """Return the scores, given that an ion is one peak in a family, and earlier pairs go first."""
    taken: dict[tuple[str | None, str], float] = {}
    scores = []
    for k, formula, _, score in pairs.rows():
        gone = taken.get(key := (families[k], formula), 0.0)
        scores.append(score * (1 - gone))
        taken[key] = gone + scores[-1]
    return np.array(scores)


def _candidates(
    numbers: np.ndarray,
    polarity: Polarity | None,
    extra: Sequence[str],
    fwhm_mz: np.ndarray | None,
    scale_kept: bool = False,
) -> _Pairs:
    polarities: list[Polarity] = [polarity] if polarity else ["positive", "negative"]
    tables = [ion_table(one, tuple(extra)) for one in polarities]
    mz, mz_sigma, ions, ions_sigma = np.nan_to_num(numbers)
    order = np.argsort(mz)
    order = order[mz[order] > 0]
    if not order.size:
        return _Pairs(*np.empty((4, 0), int))
    widths = _GUESSED_FWHM_PER_ROOT_MZ * np.abs(mz) ** 0.5 if fwhm_mz is None else fwhm_mz
    sigma = np.hypot(mz_sigma, _STRAY_MZ + 1e-6 * _STRAY_PPM * mz)
    columns = (mz, sigma, np.maximum(ions, 1e-12), ions_sigma, np.asarray(widths))
    peaks = Peaks(*(column[order] for column in columns))

    table, peak, row, score, _ = max(
        ((table, *weigh(peaks, table, scale_kept)) for table in tables), key=lambda tried: tried[-1]
    )
    best = np.flatnonzero(score >= _LEAST_SCORE)
    best = best[np.lexsort((-score[best], peak[best]))]
    best = best[np.arange(best.size) - peak[best].searchsorted(peak[best]) < _MOST_CANDIDATES]
    peak, row = peak[best], row[best]
    return _Pairs(order[peak], table.formulas[row], peaks.mz[peak] - table.mz[row], score[best])
