"""A stretch of a spectrum, from the sums of its rows: each is halved until only bins are left.

All cells are halved in turn before any is halved again, so each has known neighbours. Empty cells
cost nothing more, an even background costs its entropy, and a line is found in about a bit a
halving. The last halvings of a line follow from its width.
"""

from typing import NamedTuple

import numpy as np

from processors.telemetry.coding import entry, part
from processors.telemetry.coding.bits import ONE, begin, code_bit, end, is_full, isqrt
from processors.telemetry.coding.shares import (
    CERTAIN,
    GUESS_ROWS,
    MAX_TOTAL,
    UNIT,
    code_share,
    code_total,
    first_weights,
    guess,
    normal,
    root,
    sigmas_at,
)

FLOOR_UNIT = 1 << 20
WIDTH_UNIT = 64
_GUESSES = 9
_FIRST_WEIGHTS = first_weights(
    """
    990900999 999999999 992982989 990920002 991920202 990910005 990920000 990900000 990900000
    999999999 990910000 190900000 999999999 290900000 080950000 991910981 999999999 992982988
    991920102 991920305 990960001 991960001 990920000 690910000 994993224 184950000 096960000
    999999999 265973000 067980000 991910991 999999999 992982996 991961656 993972359 991871542
    798992618 676981006 795871525 668892002 348986001 698888008 665292000 008998002 079999008
    990910991 992982997 992922992 991750451 882882696 992952912 996881686 667786696 677881907
    199889889 038788099 468998968 057788659 005199079 406699609 990900990 992821692 990920992
    990710550 551441091 661111901 488882997 043030094 305655925 057166998 000030495 012654944
    207646789 000170598 000275947
    """,
    observations=4,
)
"""What they came to on simulated spectra of several widths, tails and strengths."""
_SURPRISE = ONE // 512
"""The chance that a row's sum is not as the peak list has it."""


class Hints(NamedTuple):
    """What both ends know of a stretch. Wrong hints cost bytes, and never a count."""

    edges: np.ndarray
    """Where its rows begin, from 0, and its length."""
    sums: np.ndarray
    """Of each row; −1 where unknown."""
    at_mass: np.ndarray
    """For each row, whether it begins at an integer mass, near which the lines lie."""
    floor: int
    """The background of a bin, in 1/`FLOOR_UNIT` counts."""
    sigma: int
    """The lines' standard deviation, in 1/`WIDTH_UNIT` bins."""


def encode_stretch(counts: np.ndarray, hints: Hints, max_bytes: int) -> tuple[int, bytes]:
    """Return how many bytes the code takes, and no more than `max_bytes` of it."""
    code = np.zeros(max_bytes, np.uint8)
    before = np.concatenate([[0], counts.cumsum(dtype=np.int64)])
    size = _walk(before, code, False, _FIRST_WEIGHTS.copy(), *hints)
    return size, code[:size].tobytes()


def decode_stretch(code: bytes, hints: Hints) -> np.ndarray:
    """Return the counts that a code holds."""
    before = np.full(hints.edges[-1] + 1, -1, np.int64)
    before[0], given = 0, np.frombuffer(code, np.uint8).copy()
    if _walk(before, given, True, _FIRST_WEIGHTS.copy(), *hints) != len(code):
        raise ValueError("the code does not end where its counts do")
    return np.diff(np.maximum.accumulate(before))  # the edges within empty cells were never set


@entry
def _walk(
    before: np.ndarray,
    code: np.ndarray,
    reading: bool,
    weights: np.ndarray,
    rows: np.ndarray,
    sums: np.ndarray,
    at_mass: np.ndarray,
    floor: int,
    sigma: int,
) -> int:
    """Write or read `before`, the counts before each edge of a bin; return the bytes used."""
    state, guesses = np.zeros(5, np.int64), np.zeros((GUESS_ROWS, _GUESSES), np.int64)
    begin(state, code, reading)
    edges, finer = np.empty(before.size, np.int64), np.empty(before.size, np.int64)
    marks = np.zeros(before.size, np.bool_)
    cells, widest = sums.size, 1
    edges[0] = 0
    for row in range(cells):
        first, stop = rows[row], rows[row + 1]
        total = 0 if reading else before[stop] - before[first]
        if sums[row] >= 0 and not code_bit(state, code, _SURPRISE, total != sums[row]):
            total = sums[row]
        else:
            total = code_total(state, code, total)
        before[stop], edges[row + 1] = before[first] + total, stop
        marks[first] = at_mass[row]
        if before[stop] > MAX_TOTAL:
            return -1
        while widest < stop - first:
            widest *= 2
    while widest > 1:
        widest //= 2
        kept = 0
        for cell in range(cells):
            first, stop = edges[cell], edges[cell + 1]
            finer[kept], kept = first, kept + 1
            total = before[stop] - before[first]
            if stop - first <= widest or not total:
                continue
            if reading and is_full(state, code):
                return -1
            middle = (first + stop) // 2
            context = _expect(guesses, before, edges[: cells + 1], cell, marks, floor, sigma)
            own = before[middle] - before[first]
            own = code_share(state, code, guesses, weights[context], total, own)
            before[middle] = before[first] + own
            finer[kept], kept = middle, kept + 1
        finer[kept] = edges[cells]
        edges, finer, cells = finer, edges, kept
    return end(state, code)


@part
def _expect(
    guesses: np.ndarray,
    before: np.ndarray,
    edges: np.ndarray,
    cell: int,
    marks: np.ndarray,
    floor: int,
    sigma: int,
) -> int:
    """Guess how many of a cell's counts its first half has; return the kind of cell that it is."""
    first, stop = edges[cell], edges[cell + 1]
    width, total = stop - first, before[stop] - before[first]
    half, usual = width // 2 * ONE // width, floor * width // (FLOOR_UNIT // UNIT)
    background = min(usual, total * UNIT)
    in_first = background * half >> 16
    excess = total * UNIT - background

    # As the log of the density runs from one neighbour to the other.
    left, right = _beside(before, edges, cell - 1, width), _beside(before, edges, cell + 1, width)
    left, right = (left if cell else total), (right if cell + 2 < edges.size else total)
    damping = 2 + (total >> 3)
    lean, other = isqrt(root(left + damping) * UNIT), isqrt(root(right + damping) * UNIT)
    lean, other = lean * (width // 2), other * (width - width // 2)
    sloping = total * UNIT * (lean * ONE // (lean + other)) >> 16

    line = in_first + (excess * _in_first_half(before, edges, cell, floor, sigma) >> 16)
    loose = isqrt(root(total))  # errors of the shape tell more, the more counts there are
    guess(guesses, 0, total, total * UNIT * half >> 16, 16)
    guess(guesses, 1, total, sloping, 17)
    guess(guesses, 2, total, sloping, 24 + 2 * loose)
    guess(guesses, 3, total, line, 18)
    guess(guesses, 4, total, line, 16 + loose)
    guess(guesses, 5, total, line, 32 + 3 * loose)
    guess(guesses, 6, total, in_first, 16)  # all but the background is in the second half
    guess(guesses, 7, total, in_first + excess, 16)

    usual = isqrt((usual + UNIT // 8) * UNIT)
    above = root(total) - usual
    strength = int(above > UNIT) + (above > 2 * UNIT) + (above > 5 * UNIT) + (above > 20 * UNIT)
    sigmas = width * WIDTH_UNIT // sigma
    size = int(sigmas > 0) + (sigmas > 2) + (sigmas > 6) + (sigmas > 24)
    if size > 2:
        place = 1 if marks[first] else 2 if marks[stop] else 0
    else:
        most = max(left, right)
        place = 0 if root(most) - usual < 3 * UNIT // 2 else 1 if most < total else 2
    return 15 * size + 3 * strength + place


@part
def _beside(before: np.ndarray, edges: np.ndarray, cell: int, width: int) -> int:
    """Return what a cell would hold if it had this width; 0 if there is no such cell."""
    if not 0 <= cell < edges.size - 1:
        return 0
    first, stop = edges[cell], edges[cell + 1]
    return int(min((before[stop] - before[first]) * width // (stop - first), MAX_TOTAL))


@part
def _in_first_half(before: np.ndarray, edges: np.ndarray, cell: int, floor: int, sigma: int) -> int:
    """Return the chance of the first half, if all that stands out nearby is one Gaussian line.

    The share of the line before each of the cell's edges says how many σ from its centre that is.
    """
    first, stop = edges[cell], edges[cell + 1]
    reach, low, high = 5 * sigma // WIDTH_UNIT, cell, cell + 1
    while low > max(cell - 8, 0) and first - edges[low] < reach:
        low -= 1
    while high < min(cell + 9, edges.size - 1) and edges[high] - stop < reach:
        high += 1
    early, own = _excess(before, edges[low], first, floor), _excess(before, first, stop, floor)
    late = _excess(before, stop, edges[high], floor)
    whole = early + own + late
    start, finish = sigmas_at(early * CERTAIN // whole), sigmas_at((early + own) * CERTAIN // whole)
    span = (stop - first) * WIDTH_UNIT * UNIT // sigma
    # An edge is the better known, the more of the line lies on its thinner side.
    trust, rival = min(early, own + late), min(late, early + own)
    start += (finish - span - start) * (rival * ONE // (trust + rival)) >> 16
    middle = start + span * ((stop - first) // 2) // (stop - first)
    least, most = normal(start), normal(start + span)
    return (normal(middle) - least + 1) * ONE // (most - least + 2)


@part
def _excess(before: np.ndarray, first: int, stop: int, floor: int) -> int:
    """Return the counts over the background, and at least one."""
    return int(max(before[stop] - before[first] - floor * (stop - first) // FLOOR_UNIT, 1))
