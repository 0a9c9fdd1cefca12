"""Ranking the ions that a peak may be."""

from collections.abc import Sequence
from typing import Any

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
    scale_kept: bool = False,
) -> None:
    """Give all the peaks of a spectrum their candidates, and a name where one is likely.

    `scale_kept` says that the masses share an unknown error, which their `mz_sigma` leaves out.
    """
    rows = [(peak.mz, peak.mz_sigma, *peak.amount) for peak in peaks]
    numbers = np.array(rows, float).reshape(-1, 4).T
    is_bound = np.array(["saturated" in peak.flags for peak in peaks], bool)
    numbers[3] = np.where((numbers[3] > 0) & ~is_bound, numbers[3], numbers[2])
    named = _candidates(numbers, polarity, extra, fwhm_mz, scale_kept)
    taken: dict[tuple[str | None, str], float] = {}
    for k in np.argsort(-numbers[2]).tolist():  # an ion is one peak in a family, the stronger first
        peak, species = peaks[k], named[k]
        for one in species:
            gone = taken.get(key := (peak.family, one.formula), 0.0)
            one.score = (one.score or 0.0) * (1 - gone)
            taken[key] = gone + one.score
        peak.species = sorted(species, key=lambda one: -(one.score or 0.0))
        peak.name = name_among(peak.species)


def _candidates(
    numbers: np.ndarray,
    polarity: Polarity | None,
    extra: Sequence[str],
    fwhm_mz: np.ndarray | None,
    scale_kept: bool = False,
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
    peaks = Peaks(*(column[order] for column in columns))

    table, peak, row, score, _ = max(
        ((table, *weigh(peaks, table, scale_kept)) for table in tables), key=lambda tried: tried[-1]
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
