"""Which exposures deserve more than a peak list. Board and ground judge alike, from the same data.

Each ground for interest is a score on which 1 is where an exposure begins to stand out.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from processors.classification.reference import BACKGROUND, UNKNOWN
from processors.self_calibration import is_coarse
from processors.telemetry.payloads.peak_rows import NOMINAL_COUNTS, ReceivedRows, values_of
from processors.telemetry.payloads.summary import POLARITIES, VALUES, Summary
from tofcore import ion_mz
from tofcore.peak_list import HIGH_MASS_EDGES, INTEGER_MASSES
from tofcore.spectrum import Polarity

STANDS_OUT = 1.0
_NEIGHBOURS, _FEWEST_NEIGHBOURS = 7, 3
"""So up to three others of its kind leave an exposure odd, and a fourth makes it common."""
_COMMON_SPOTS = 5
_BARE_PARTS = (0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95)
_SPREAD = 0.3
"""How much a row's share differs between spots of one material, beyond counting noise."""
_OFFSET_COUNTS = 0.4  # evens out the noise of rows near 0 (Anscombe)
_TELLING_ROWS, _ODD_SIGMAS = 3, 5.0
_UNKNOWN, _UNFAMILIAR = 1.5, 1.1
_ORGANIC_TIMES, _NAMED_TIMES = 3.0, 5.0
_FIRST_ORGANIC_MASS = 12
_ASTRIDE_MZ = 0.02
"""A line this near to its integer mass may lie on either side of the split."""
_RARE, _IF_COMMON = 0.8, 0.8
"""What more than a fifth of the exposures have is scaled down until it does not stand out."""
_AT_ONCE = 256
_SPLIT_ROWS = 2 * INTEGER_MASSES


@dataclass(frozen=True, slots=True, eq=False)
class Sight:
    """What a summary and a peak list show of an exposure."""

    counts: np.ndarray | None
    """Of each row from mass 1 up; None without a list, or if it is empty."""
    step: float
    """What 2·√count was rounded to."""
    polarity: Polarity | None
    shots: int | None
    is_split: bool
    label: str | None
    unfamiliar: bool

    @classmethod
    def of(cls, summary: Summary | None, rows: ReceivedRows | None) -> "Sight":
        """Return the sight that these give; either may be missing."""
        counts = np.maximum(values_of(rows.peak_list)[:-1], 0.0) if rows else np.zeros(1)
        step, shots = rows.step if rows else 0.0, summary.shots if summary else None
        if summary and VALUES[summary.values] == "scaled" and counts.any():
            factor = NOMINAL_COUNTS / counts.sum()
            counts, step, shots = factor * counts, step * math.sqrt(factor), None
        verdict = summary.verdict if summary else None
        scale = summary.calibration if summary else None
        return cls(
            counts if counts.any() else None,
            step,
            POLARITIES[summary.polarity] if summary else None,
            shots,
            not (scale and is_coarse(scale)),
            verdict.label if verdict else None,
            bool(verdict and verdict.unfamiliar),
        )


class Interest(NamedTuple):
    """How much an exposure is wanted, and why."""

    score: float
    reason: str

    @property
    def stands_out(self) -> bool:
        return self.score >= STANDS_OUT


class _Ground(NamedTuple):
    """One ground for interest: a score for each exposure, and the words for any one."""

    scores: np.ndarray
    words: Callable[[int], str]


def assess(sights: Sequence[Sight], ions: Sequence[str] = ()) -> list[Interest]:
    """Hold each exposure against the others of its polarity. `ions` are wanted by the user."""
    found = [Interest(0.0, "it has no peak list, or an empty one")] * len(sights)
    stated = [one.polarity for one in sights if one.polarity]
    usual = max(sorted(set(stated)), key=stated.count, default=None)
    groups = defaultdict(list)
    for place, one in enumerate(sights):
        if one.counts is not None:
            groups[one.polarity or usual].append(place)
    for polarity, places in groups.items():
        own = _assess([sights[place] for place in places], ions, polarity or "positive")
        for place, interest in zip(places, own, strict=True):
            found[place] = interest
    return found


def _assess(sights: list[Sight], ions: Sequence[str], polarity: Polarity) -> list[Interest]:
    counts = np.array([one.counts for one in sights])
    is_split = all(one.is_split for one in sights)
    if not is_split:
        counts[:, 1:_SPLIT_ROWS:2] += counts[:, 0:_SPLIT_ROWS:2]
        counts[:, 0:_SPLIT_ROWS:2] = 0
    grounds = [_unlike_the_set(sights)]
    if len(sights) > _FEWEST_NEIGHBOURS:
        step, labels = max(one.step for one in sights), [one.label for one in sights]
        grounds.append(_unlike_the_others(counts, step, labels))
    if is_split:
        grounds.append(_rich_in_organics(counts, [one.shots for one in sights]))
    for scores, _ in grounds:
        scores /= max(np.quantile(scores, _RARE, method="lower") / _IF_COMMON, 1)
    grounds += (_rich_in(counts, ion, ion_mz(ion, polarity), is_split) for ion in ions)
    plain = "like the others" if len(sights) > _FEWEST_NEIGHBOURS else "too few others to compare"
    found = []
    for place, scores in enumerate(np.column_stack([one.scores for one in grounds])):
        score = float(np.linalg.norm(scores, 4))  # led by the largest; the rest break ties
        least = min(_IF_COMMON * 0.99, scores.max() if score >= STANDS_OUT else math.inf)
        words = [grounds[one].words(place) for one in np.argsort(-scores) if scores[one] >= least]
        lead = "nothing stands out, though " * (score < STANDS_OUT)
        found.append(Interest(score, lead + "; ".join(words) if words else plain))
    return found


def _unlike_the_set(sights: list[Sight]) -> _Ground:
    def words(place: int) -> str:
        if (label := sights[place].label) == UNKNOWN:
            return "no class of the reference set fits"
        return f"unlike the reference spectra of {label}"

    scores = [_UNKNOWN if one.label == UNKNOWN else _UNFAMILIAR * one.unfamiliar for one in sights]
    return _Ground(np.array(scores), words)


def _unlike_the_others(counts: np.ndarray, step: float, labels: list[str | None]) -> _Ground:
    """Compare each list with the median of its nearest ones, in the rows where they differ most."""

    def in_sigmas(values: np.ndarray) -> np.ndarray:
        root = np.sqrt(values + _OFFSET_COUNTS + step**2 / 4)
        return np.asarray(2 / _SPREAD * np.arcsinh(_SPREAD * root))

    totals = counts.sum(axis=1, keepdims=True)
    shares, seen = counts / totals, in_sigmas(counts)
    gaps = seen - in_sigmas(_like_nearest(shares, in_sigmas(shares * np.median(totals))) * totals)
    scores = _oddness(gaps)
    for edge in _edges_of_grains(shares, labels):
        odd = np.flatnonzero(scores > _IF_COMMON)
        scores[odd] = np.minimum(scores[odd], _oddness(seen[odd] - in_sigmas(edge * totals[odd])))

    def words(place: int) -> str:
        rows = np.argsort(-np.abs(gaps[place]))[:_TELLING_ROWS]
        sides = {"more": rows[gaps[place, rows] > 0], "less": rows[gaps[place, rows] < 0]}
        named = (
            f"{side} at m/z {', '.join(dict.fromkeys(map(_mass_of, own.tolist())))}"
            for side, own in sides.items()
            if own.size
        )
        return f"unlike the others: {' and '.join(named)}"

    return _Ground(scores, words)


def _oddness(gaps: np.ndarray) -> np.ndarray:
    largest = np.partition(gaps**2, -_TELLING_ROWS, axis=1)[:, -_TELLING_ROWS:]
    return np.asarray(np.sqrt(largest.mean(axis=1)) / _ODD_SIGMAS)


def _like_nearest(shares: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return for each the median shares of the others whose points are nearest."""
    squares, found = np.sum(points**2, axis=1), np.empty_like(shares)
    neighbours = min(_NEIGHBOURS, max(len(shares) // 3 | 1, _FEWEST_NEIGHBOURS))
    for own in np.array_split(np.arange(len(shares)), 1 + len(shares) // _AT_ONCE):
        distances = squares - 2 * points[own] @ points.T
        distances[np.arange(own.size), own] = np.inf
        nearest = np.argpartition(distances, neighbours - 1, axis=1)[:, :neighbours]
        found[own] = np.median(shares[nearest], axis=1)
    return found


def _edges_of_grains(shares: np.ndarray, labels: list[str | None]) -> Iterator[np.ndarray]:
    """Yield the shares of each common class with ever more bare substrate: rare, but no news."""
    usual = {
        label: np.median(shares[[one == label for one in labels]], axis=0)
        for label, spots in Counter(labels).items()
        if spots >= _COMMON_SPOTS and label not in (None, UNKNOWN)
    }
    if (bare := usual.pop(BACKGROUND, None)) is not None:
        for grain, part in product(usual.values(), _BARE_PARTS):
            yield part * bare + (1 - part) * grain


def _rich_in_organics(counts: np.ndarray, shots: list[int | None]) -> _Ground:
    """Only what the organic side has over the other counts, since wide lines leak across."""
    rows = counts[:, 2 * (_FIRST_ORGANIC_MASS - 1) : _SPLIT_ROWS]
    organic = np.maximum(rows[:, 1::2] - rows[:, 0::2], 0).sum(axis=1)
    times = _times_usual(organic, counts.sum(axis=1) - organic + 1, 0.5)
    if all(shots):  # a bare substrate has a large share of them, but no more in a shot
        times = np.minimum(times, _times_usual(organic, np.array(shots, float), 0.5))
    return _Ground(
        np.log(times) / math.log(_ORGANIC_TIMES),
        lambda place: f"rich in organics: {times[place]:,.1f} times the median",
    )


def _rich_in(counts: np.ndarray, ion: str, mz: float, is_split: bool) -> _Ground:
    mass = max(round(mz), 1)
    if mass > INTEGER_MASSES:
        rows = [_SPLIT_ROWS + max(int(np.searchsorted(HIGH_MASS_EDGES, mz, "right")) - 1, 0)]
    elif abs(mz - mass) < _ASTRIDE_MZ or not is_split:
        rows = [2 * mass - 2, 2 * mass - 1]
    else:
        rows = [2 * mass - 1 - (mz < mass)]
    times = _times_usual(counts[:, rows].sum(axis=1), counts.sum(axis=1), 0.25)
    return _Ground(
        np.log(times) / math.log(_NAMED_TIMES),
        lambda place: f"rich in {ion}: its row has {times[place]:,.0f} times the lower quartile",
    )


def _times_usual(counts: np.ndarray, among: np.ndarray, quantile: float) -> np.ndarray:
    """Return by what factor, from 1 up, each share surely passes a quantile of them all."""
    usual = np.quantile(counts / among, quantile) * among
    return np.asarray(np.maximum((counts - 2 * np.sqrt(counts)) / (usual + 1), 1))


def _mass_of(row: int) -> str:
    if row < _SPLIT_ROWS:
        return str(row // 2 + 1)
    return f"{math.ceil(HIGH_MASS_EDGES[row - _SPLIT_ROWS])} up"
