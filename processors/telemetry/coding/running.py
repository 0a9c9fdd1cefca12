"""Any counts, each predicted from those before it.

A count is split into a bucket, about one Poisson σ wide, and its place in the bucket, which is
taken as uniform. The bucket is coded as its distance from a prediction, in yes-or-no decisions
whose odds are learnt as they come.
"""

import numpy as np

from processors.telemetry.coding import entry, part
from processors.telemetry.coding.bits import (
    ONE,
    begin,
    bit_length,
    code_bit,
    code_uniform,
    end,
    is_full,
    isqrt,
)

MAX_COUNT = 2**60 - 1

_MEMORY = 512
"""Odds follow about this many of their latest decisions."""
_LEVELS, _CLASSES = 24, 33
_SIGN, _MANTISSA = _CLASSES, _CLASSES + 1
_UNIT = 256
"""Predictions and errors are held in 1/256 of a bucket."""


def encode_counts(counts: np.ndarray, max_bytes: int) -> tuple[int, bytes]:
    """Code as many of the leading counts as fit; return how many, and their code.

    >>> taken, code = encode_counts(np.array([0, 0, 3, 250, 4, 0]), 100)
    >>> decode_counts(code, taken).tolist()
    [0, 0, 3, 250, 4, 0]
    """
    if max_bytes < 1:
        return 0, b""
    counts = np.require(counts, np.int64, "C").view()
    counts.flags.writeable = False  # one compiled form serves every array
    code, nowhere = np.zeros(max_bytes, np.uint8), np.empty(0, np.int64)
    taken, size = _walk(counts, nowhere, code)
    if taken < counts.size:
        taken, size = _walk(counts[:taken], nowhere, code)
    return taken, code[:size].tobytes()


def decode_counts(code: bytes, size: int) -> np.ndarray:
    """Return the `size` counts that a code holds."""
    counts, nothing = np.empty(size, np.int64), np.empty(0, np.int64)
    nothing.flags.writeable = False
    if size and _walk(nothing, counts, np.frombuffer(code, np.uint8).copy()) != (size, len(code)):
        raise ValueError("the code does not end where its counts do")
    return counts


@entry
def _walk(given: np.ndarray, found: np.ndarray, code: np.ndarray) -> tuple[int, int]:
    """Write `given` to `code`, or read `found` from it; return the counts done and bytes used."""
    reading = found.size > 0
    state = np.zeros(5, np.int64)
    begin(state, code, reading)
    odds = np.empty((2 * _LEVELS, _MANTISSA + _CLASSES, 2), np.int64)
    _first_odds(odds)
    guesses, scores = np.zeros(3, np.int64), np.zeros(3, np.int64)
    recent = usual = 0
    for index in range(given.size + found.size):
        count = 0 if reading else given[index]
        best = 0
        for rival in range(1, 3):
            if scores[rival] + (scores[rival] >> 2) < scores[best]:
                best = rival
        guess = (guesses[best] + _UNIT // 2) // _UNIT
        level = min(bit_length((recent + usual) >> 4), _LEVELS - 1)
        context = 2 * level + (guess > 0)
        miss = _code_miss(state, code, odds[context], _bucket(count) - guess, guess > 0)
        bucket = guess + miss
        if not 0 <= bucket < 1 << 31:
            return index, 0
        first = (bucket + 1) ** 2 >> 2
        count = first + code_uniform(state, code, count - first, bucket // 2 + 1)
        if is_full(state, code):
            return index, 0
        if reading:
            found[index] = count
        recent = _UNIT * abs(miss) if abs(miss) > 1 else recent >> 3
        usual += (_UNIT * min(abs(miss), 2) - usual) >> 4
        _follow(guesses, scores, bucket * _UNIT)
    return given.size + found.size, end(state, code)


@part
def _follow(guesses: np.ndarray, scores: np.ndarray, bucket: int) -> None:
    """Score and move the three predictions: the background, a short mean and the last bucket."""
    for rival in range(3):
        scores[rival] += (abs(bucket - guesses[rival]) - scores[rival]) >> 3
    most = _UNIT if guesses[0] < _UNIT else 2 * _UNIT  # so that a line hardly lifts the background
    guesses[0] += min(bucket - guesses[0], most) >> 4
    guesses[1] += (bucket - guesses[1]) >> 2
    guesses[2] = bucket


@part
def _first_odds(odds: np.ndarray) -> None:
    """Set each decision's chance of yes and its weight: misses as large as the recent ones."""
    for context in range(odds.shape[0]):
        for decision in range(odds.shape[1]):
            eighths = 4 if decision >= _CLASSES else 6 if decision < context // 2 - 5 else 3
            odds[context, decision, 0], odds[context, decision, 1] = eighths << 21, 3


@part
def _code_miss(
    state: np.ndarray, code: np.ndarray, odds: np.ndarray, miss: int, signed: bool
) -> int:
    """Code a miss as its bit length in unary, its sign, and the bits after the first."""
    size, length = abs(miss), 0
    while length < _CLASSES - 1 and _code_learnt(state, code, odds, length, size >> length > 0):
        length += 1
    if length == 0:
        return 0
    below = signed and _code_learnt(state, code, odds, _SIGN, miss < 0)
    coded = 1
    if length > 1:
        rest = 1 << length - 2
        coded = (2 + _code_learnt(state, code, odds, _MANTISSA + length, size & rest > 0)) * rest
        coded += code_uniform(state, code, size % rest, rest)
    return -coded if below else coded


@part
def _code_learnt(
    state: np.ndarray, code: np.ndarray, odds: np.ndarray, decision: int, yes: bool
) -> bool:
    chance, weight = odds[decision, 0], odds[decision, 1]
    yes = code_bit(state, code, min(max(chance >> 8, 1), ONE - 1), yes)
    odds[decision, 0] = chance + ((yes << 24) - chance) // (weight + 1)
    odds[decision, 1] = min(weight + 1, _MEMORY)
    return yes


@part
def _bucket(count: int) -> int:
    """Return ⌊√(4·count + 3)⌋ − 1; bucket b starts at ⌊(b + 1)²/4⌋."""
    return isqrt(4 * count + 3) - 1
