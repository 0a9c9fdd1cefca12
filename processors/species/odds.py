"""The odds that a peak is an ion: by mass, plausibility and the other peaks."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from processors.species.table import IonTable, pairs_within

_REACH_SIGMAS, _MOST_REACH_MZ = 7.0, 0.2
_UNLISTED_PER_MZ = 0.3
"""The weight, for each unit of mass, of all the ions that the table lacks."""
_USUALLY_UNEXPLAINED = 0.06
_PATTERN_SCATTER = 0.12
_PATTERN_GAIN, _PATTERN_LOSS = 15.0, 0.003
_HIDDEN_IN_FLANK = 0.05
_WITHOUT_PARENT = 0.01
# An unresolved neighbour pulls a peak off its strongest line.
_PULLED_FWHM, _PULLED_CHANCE = 0.2, 0.03
_FORETOLD_SCATTER, _MOST_FORETOLD = 0.15, 2.0  # of a peak's ions
_KIND_PEAKS = 2.0
"""The table's weights count for as much as so many peaks of each kind."""
# A scale that was kept is right half of the time, or else off by one of these shares of the mass.
_SCALE_STEP = 80e-6
_SCALE_ERRORS = _SCALE_STEP * np.arange(-10, 11)
_SCALE_CHANCES = np.exp(-np.abs(_SCALE_ERRORS) / 300e-6)
_SCALE_CHANCES[_SCALE_ERRORS == 0] = _SCALE_CHANCES.sum() - 1


@dataclass(frozen=True, slots=True, eq=False)
class Peaks:
    """In order of mass."""

    mz: np.ndarray
    sigma: np.ndarray
    ions: np.ndarray
    ions_sigma: np.ndarray
    fwhm: np.ndarray

    @property
    def is_bound(self) -> np.ndarray:
        """Whether the ions are no more than a lower bound, as a saturated line's are."""
        is_bound: np.ndarray = self.ions_sigma >= self.ions
        return is_bound


class Shares(NamedTuple):
    """Pairs of a peak and a row of the table, and each pair's share of its peak's odds."""

    peak: np.ndarray
    row: np.ndarray
    share: np.ndarray
    log_evidence: float


def weigh(peaks: Peaks, table: IonTable, scale_kept: bool) -> Shares:
    """Weigh each peak by itself, then again in the light of what the others seem to be."""
    size = peaks.mz.size
    reach = np.maximum(_REACH_SIGMAS * peaks.sigma, peaks.fwhm / 2)
    reach = np.minimum(reach + scale_kept * _SCALE_ERRORS[-1] * peaks.mz, _MOST_REACH_MZ)
    peak, row = pairs_within(table, peaks.mz, reach)

    errors = _SCALE_ERRORS[:, None] if scale_kept else np.zeros((1, 1))
    densities = _mass_density(peaks, peak, table.mz[row] * (1 + errors), errors != 0)
    worth = densities.max(axis=0) * table.weight[row] > 0.03 * _UNLISTED_PER_MZ
    peak, row, densities = peak[worth], row[worth], densities.compress(worth, axis=1)
    prior = table.weight[row] * np.sqrt(
        table.abundance[row] / table.abundance[table.siblings[row, 0]]
    )
    prior *= _pattern_factor(peaks, table, peak, row)

    having, firsts = np.unique(peak, return_index=True)

    def shares(weight: np.ndarray, unlisted: float = _UNLISTED_PER_MZ) -> Shares:
        odds = densities * weight
        totals = np.full((len(odds), size), unlisted)
        totals[:, having] += np.add.reduceat(odds, firsts, axis=1)
        logs = np.log(totals).sum(axis=1) + scale_kept * np.log(_SCALE_CHANCES[: len(odds)])
        evidence = np.logaddexp.reduce(logs)
        return Shares(
            peak, row, np.exp(logs - evidence) @ (odds / totals.take(peak, axis=1)), evidence
        )

    # First name the atoms; their hydrides, oxides and clusters then get as much credit as they do.
    derived = table.parents[row, 0] >= 0
    chance, ions = _seen(peaks, table, shares(prior * np.where(derived, _WITHOUT_PARENT, 1.0)))
    parents = table.parents[row[derived]].T
    credit = np.minimum(chance[parents], ions[parents] / peaks.ions[peak[derived]])
    prior[derived] *= np.clip(credit, _WITHOUT_PARENT * table.weight[parents], 1).min(axis=0)

    found = shares(prior)
    again = shares(prior * _kind_factor(table, found, peaks.mz), _unlisted(found, size))
    return found._replace(share=_with_foretold(peaks, table, again))


def _seen(peaks: Peaks, table: IonTable, found: Shares) -> tuple[np.ndarray, np.ndarray]:
    """Return the chance that each row of the table is a peak, and that times the peak's ions."""
    chance = np.bincount(found.row, found.share, table.mz.size)
    return chance, np.bincount(found.row, found.share * peaks.ions[found.peak], table.mz.size)


def _unlisted(found: Shares, size: int) -> float:
    """Return the weight of the ions that the table lacks: more, where it explains few peaks."""
    unexplained = size - float(found.share.sum())
    return _UNLISTED_PER_MZ * max((unexplained + 2) / (_USUALLY_UNEXPLAINED * size + 2), 1)


def _kind_factor(table: IonTable, found: Shares, mz: np.ndarray) -> np.ndarray:
    """Return how much more usual each pair's kind of ion is among the other peaks than in general.

    A sample without nitrogen has no CHN fragments, and one without boron no borates.
    """
    peak, kind, kinds = found.peak, table.kind[found.row], len(table.kind_shares.T)
    is_main = table.siblings[found.row, 0] == found.row
    seen = np.bincount(peak * kinds + kind, found.share * is_main, mz.size * kinds).reshape(
        -1, kinds
    )
    usual = table.kind_shares.take(np.rint(mz).astype(int), axis=0, mode="clip")
    usual = usual * (seen * usual.any(axis=0)).sum(axis=1, keepdims=True)
    others = (one.sum(axis=0)[kind] - one[peak, kind] + _KIND_PEAKS for one in (seen, usual))
    factor: np.ndarray = np.where(kind > 0, np.divide(*others), 1.0)
    return factor


def _with_foretold(peaks: Peaks, table: IonTable, found: Shares) -> np.ndarray:
    """Return the shares, given that a main isotope foretells how many ions each other one has.

    Such an isotope is its peak if it has more than the rest of it, however rare it is.
    """
    peak, row, share, _ = found
    size, main = peaks.mz.size, table.siblings[row, 0]
    chance, ions = (one[main] for one in _seen(peaks, table, found))
    part = table.abundance[row] / table.abundance[main] * ions / (chance + 1e-12) / peaks.ions[peak]
    off = np.abs(peaks.mz[peak] - table.mz[row]) / np.hypot(peaks.fwhm / 2, 2 * peaks.sigma)[peak]
    chance -= np.bincount(row, share * peaks.is_bound[peak], table.mz.size)[main]
    chance = np.minimum(chance, 1) * (row != main) * (off < 1) * (part < _MOST_FORETOLD)
    rest = 1 - np.bincount(peak, chance * part, size)[peak] - (1 - chance) * part
    largest = np.zeros(size)
    np.maximum.at(largest, peak, chance * part)
    rival = np.maximum(rest, np.where(chance * part < largest[peak], largest[peak], 0))
    scatter = np.hypot(_FORETOLD_SCATTER, peaks.ions_sigma / peaks.ions)[peak]
    is_most = 0.5 + 0.5 * np.tanh(0.85 * (part - rival) / scatter)  # nearly the normal integral
    claim, ruled_out = chance * is_most, share * chance * (1 - is_most)
    share = (share - ruled_out) / (1 + 1e-9 - np.bincount(peak, ruled_out, size)[peak])
    claimed = np.bincount(peak, claim, size)[peak]
    shares: np.ndarray = share * np.maximum(1 - claimed, 0) + claim / np.maximum(claimed, 1)
    return shares


def _mass_density(peaks: Peaks, peak: np.ndarray, mz: np.ndarray, widen: np.ndarray) -> np.ndarray:
    """Return the density of the peaks' masses, if the ions appear at `mz`."""
    squares = (peaks.mz[peak] - mz) ** 2 / 5
    variance = peaks.sigma[peak] ** 2 + (widen * _SCALE_STEP / 2 * mz) ** 2
    pulled = variance + (_PULLED_FWHM * peaks.fwhm[peak]) ** 2
    return _student(squares, variance) + _PULLED_CHANCE * _student(squares, pulled)


def _student(squares: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the density of Student's t with 5 degrees of freedom, for blends and tails.

    The `squares` of the distances are already divided by 5.
    """
    base = 1 + squares / variance
    density: np.ndarray = 0.38 / (base * base * base * np.sqrt(variance))
    return density


def _pattern_factor(peaks: Peaks, table: IonTable, peak: np.ndarray, row: np.ndarray) -> np.ndarray:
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
    so_far = np.concatenate([[0], np.cumsum(peaks.ions * np.where(peaks.is_bound, 10, 1))])
    reach = np.outer([-4, -1.5, 1.5, 4], peaks.fwhm[own] + peaks.sigma[own])
    below, near, above = np.diff(so_far[np.searchsorted(peaks.mz, at + reach)], axis=0)
    room = near + _HIDDEN_IN_FLANK * (below + above)
    room = np.maximum(room, min(2 * peaks.ions.min(), 6 * peaks.ions_sigma.min()))
    lack = np.maximum(expected - room, 0) ** 2 / (variance + peaks.ions_sigma[own] ** 2 * ratio)
    loss = np.maximum(np.exp(-0.5 * lack), np.where(table.is_beam[row[pair]], 1, _PATTERN_LOSS))
    factor: np.ndarray = np.exp(np.bincount(pair, np.log(gain * loss), row.size))
    return factor
