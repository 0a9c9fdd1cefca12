"""The grounds for interest. Each is a score on which an exposure begins to stand out at 1.

`counts` have a row for each exposure, and a column for each row of its peak list.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from processors.classification.reference import BACKGROUND, UNKNOWN
from processors.telemetry.payloads.summary import Verdict
from tofcore.peak_list import HIGH_MASS_EDGES, INTEGER_MASSES

NOTABLE = 0.8
FEWEST_NEIGHBOURS = 3
SPLIT_ROWS = 2 * INTEGER_MASSES
_NEIGHBOURS, _COMMON_SPOTS = 7, 5
"""Up to three others of its kind leave the median of an exposure's neighbours unlike it."""
_BARE_PARTS = (0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95)
_SPREAD = 0.3
"""How much a row's share differs between spots of one material, beyond counting noise."""
_OFFSET_COUNTS = 0.4  # evens out the noise of rows near 0 (Anscombe)
_TELLING_ROWS, _ODD_SIGMAS = 3, 5.0
_UNKNOWN, _UNFAMILIAR, _RARE_CLASS = 1.5, 1.1, 1.1
_ORGANIC_TIMES, _NAMED_TIMES = 3.0, 5.0
_FIRST_ORGANIC_MASS = 12
_ASTRIDE_MZ = 0.02
"""A line this near to its integer mass may lie on either side of the split."""
_AT_ONCE = 256


class Ground(NamedTuple):
    """One ground for interest: a score for each exposure, and the words for any one."""

    scores: np.ndarray
    words: Callable[[int], str]


def unlike_the_set(verdicts: Sequence[Verdict | None]) -> Ground:
    """Of no class, or unlike the members of its own."""
    labels = [one and one.label for one in verdicts]
    unfamiliar = _UNFAMILIAR * np.array([bool(one and one.unfamiliar) for one in verdicts])

    def words(place: int) -> str:
        if labels[place] == UNKNOWN:
            return "no class of the reference set fits"
        return f"unlike the reference spectra of {labels[place]}"

    return Ground(np.where([one == UNKNOWN for one in labels], _UNKNOWN, unfamiliar), words)


def of_a_rare_class(verdicts: Sequence[Verdict | None]) -> Ground:
    """The classifier knows which small differences matter, so it sees near relatives best."""
    labels = [one and one.label for one in verdicts]
    spots = Counter(labels)
    rare = {one for one in spots if spots[one] < _COMMON_SPOTS} - {UNKNOWN, BACKGROUND}
    chances = np.array([one.probability if one and one.label in rare else 0.0 for one in verdicts])

    def words(place: int) -> str:
        count = spots[labels[place]]
        return f"{'the only one' if count == 1 else f'one of {count}'} classed as {labels[place]}"

    return Ground(_RARE_CLASS * chances**2, words)


def unlike_the_others(counts: np.ndarray, step: float, labels: list[str | None]) -> Ground:
    """Compare each list with the median of its nearest ones, in the rows where they differ most."""

    def in_sigmas(values: np.ndarray) -> np.ndarray:
        root = np.sqrt(values + _OFFSET_COUNTS + step**2 / 4)
        return np.asarray(2 / _SPREAD * np.arcsinh(_SPREAD * root))

    totals = counts.sum(axis=1, keepdims=True)
    shares, seen = counts / totals, in_sigmas(counts)
    gaps = seen - in_sigmas(_like_nearest(shares, in_sigmas(shares * np.median(totals))) * totals)
    scores = _oddness(gaps)
    for edge in _edges_of_grains(shares, labels):
        odd = np.flatnonzero(scores > NOTABLE)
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

    return Ground(scores, words)


def _oddness(gaps: np.ndarray) -> np.ndarray:
    largest = np.partition(gaps**2, -_TELLING_ROWS, axis=1)[:, -_TELLING_ROWS:]
    return np.asarray(np.sqrt(largest.mean(axis=1)) / _ODD_SIGMAS)


def _like_nearest(shares: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return for each the median shares of the others whose points are nearest."""
    squares, found = np.sum(points**2, axis=1), np.empty_like(shares)
    neighbours = min(_NEIGHBOURS, max(len(shares) // 3 | 1, FEWEST_NEIGHBOURS))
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


def rich_in_organics(counts: np.ndarray, shots: list[int | None]) -> Ground:
    """Only what the organic side has over the other counts, since wide lines leak across."""
    rows = counts[:, 2 * (_FIRST_ORGANIC_MASS - 1) : SPLIT_ROWS]
    organic = np.maximum(rows[:, 1::2] - rows[:, 0::2], 0).sum(axis=1)
    times = _times_usual(organic, counts.sum(axis=1) - organic + 1, 0.5)
    if known := list(filter(None, shots)):  # a bare spot has a large share, but no more in a shot
        taken = np.array([one or np.median(known) for one in shots], float)
        times = np.minimum(times, _times_usual(organic, taken, 0.5))
    return Ground(
        np.log(times) / math.log(_ORGANIC_TIMES),
        lambda place: f"rich in organics: {times[place]:,.1f} times the median",
    )


def rich_in(counts: np.ndarray, ion: str, mz: float, is_split: bool) -> Ground:
    """Hold the share of an ion's row against what the poorest quarter has."""
    mass = max(round(mz), 1)
    if mass > INTEGER_MASSES:
        rows = [SPLIT_ROWS + max(int(np.searchsorted(HIGH_MASS_EDGES, mz, "right")) - 1, 0)]
    elif abs(mz - mass) < _ASTRIDE_MZ or not is_split:
        rows = [2 * mass - 2, 2 * mass - 1]
    else:
        rows = [2 * mass - 1 - (mz < mass)]
    times = _times_usual(counts[:, rows].sum(axis=1), counts.sum(axis=1), 0.25)
    return Ground(
        np.log(times) / math.log(_NAMED_TIMES),
        lambda place: f"rich in {ion}: its row has {times[place]:,.0f} times the lower quartile",
    )


def _times_usual(counts: np.ndarray, among: np.ndarray, quantile: float) -> np.ndarray:
    """Return by what factor, from 1 up, each share surely passes a quantile of them all."""
    usual = np.quantile(counts / among, quantile) * among
    return np.asarray(np.maximum((counts - 2 * np.sqrt(counts)) / (usual + 1), 1))


def _mass_of(row: int) -> str:
    if row < SPLIT_ROWS:
        return str(row // 2 + 1)
    return f"{math.ceil(HIGH_MASS_EDGES[row - SPLIT_ROWS])} up"
