"""How many of a known total: coded by a mixture of guesses, whose weights are learnt as they go.

A guess is a binomial that may be widened. For n counts and a share p, the chance of k or fewer is
close to Φ(2·√((k + ¾)(1 − p)) − 2·√((n − k − ¼)·p)), which holds down to a single count.
One more guess, always the last, is even in log(k / (n − k)), and so allows for anything.
"""

from itertools import accumulate
from math import comb

import numpy as np

from processors.telemetry.coding import part
from processors.telemetry.coding.bits import ONE, bit_length, code_bit, code_uniform, isqrt

MAX_TOTAL = 2**36 - 1
"""Past this, products of roots would overflow."""
UNIT = 256
"""Means, roots and numbers of σ are held in 1/256."""
CERTAIN = 1 << 26
GUESS_ROWS = 7
"""Of the table of guesses that a caller lends; it has a column for each."""

_LEFT, _RIGHT, _DIVISOR, _BELOW, _ABOVE, _TRIED, _WEIGHT = range(GUESS_ROWS)
_STEPS_PER_SIGMA, _REACH = 16, 96
_NORMAL = np.array(
    [
        ways * CERTAIN >> 1023  # the heads in 1,023 tosses have a σ of 16
        for ways in accumulate(comb(1023, heads) for heads in range(512 + _REACH))
    ][-2 * _REACH - 1 :],
    np.int64,
)
_OBSERVATION = 1 << 10
_MEMORY = 1024 * _OBSERVATION


def first_weights(rows: str, observations: int) -> np.ndarray:
    """Return weights from a word for each context and a digit, the log₂, for each guess."""
    weights = 1 << np.array([[int(digit) for digit in word] for word in rows.split()], np.int64)
    scaled: np.ndarray = weights * observations * _OBSERVATION // weights.sum(1, keepdims=True)
    return scaled


def of_level(level: int) -> int:
    """Return about 2^(level/8), in integers; level 0 is 0.

    >>> [of_level(one) for one in (0, 8, 80, 84)]
    [0, 2, 1024, 1536]
    """
    return (8 + level % 8) << level // 8 >> 3 if level else 0


@part
def guess(guesses: np.ndarray, which: int, total: int, mean: int, sixteenths: int) -> None:
    """Expect `mean`, in 1/256, of the total, with so many sixteenths of the binomial's σ."""
    mean = min(max(mean, 0), total * UNIT)
    guesses[_LEFT, which] = isqrt(mean * UNIT)
    guesses[_RIGHT, which] = isqrt((total * UNIT - mean) * UNIT)
    guesses[_DIVISOR, which] = root(total) * sixteenths >> 5


@part
def code_share(
    state: np.ndarray,
    code: np.ndarray,
    guesses: np.ndarray,
    weights: np.ndarray,
    total: int,
    value: int,
) -> int:
    """Code a value from 0 to `total` by halving the range, and credit the guesses that had it."""
    last, all_weight = weights.size - 1, 0
    for which in range(weights.size):
        all_weight += weights[which]
    below = above = 0
    for which in range(weights.size):
        guesses[_WEIGHT, which] = weights[which] * ONE // all_weight + 1
        guesses[_BELOW, which], guesses[_ABOVE, which] = 0, CERTAIN
        above += guesses[_WEIGHT, which] * CERTAIN
    low, high, span = 0, total, log2(2 * total + 1) - log2(1)
    # Within a quarter of a σ all values are about as likely.
    while high > low and high - low >= isqrt(min(low, total - high)) >> 2:
        middle = (low + high) // 2
        own, rest = isqrt(4 * middle + 3 << 14), isqrt(4 * (total - middle) - 1 << 14)
        for which in range(last):
            gap = own * guesses[_RIGHT, which] - rest * guesses[_LEFT, which]
            guesses[_TRIED, which] = normal(gap // guesses[_DIVISOR, which])
        odds = log2(2 * middle + 2) - log2(2 * (total - middle))
        guesses[_TRIED, last] = (odds + span) * CERTAIN // (2 * span)
        tried = 0
        for which in range(weights.size):
            tried += guesses[_WEIGHT, which] * guesses[_TRIED, which]
        chance = min(max((tried - below + 1) * ONE // (above - below + 2), 1), ONE - 1)
        if code_bit(state, code, chance, value <= middle):
            high, above, row = middle, tried, _ABOVE
        else:
            low, below, row = middle + 1, tried, _BELOW
        for which in range(weights.size):
            guesses[row, which] = guesses[_TRIED, which]
    for which in range(weights.size):
        mass = guesses[_WEIGHT, which] * (guesses[_ABOVE, which] - guesses[_BELOW, which])
        weights[which] += mass * _OBSERVATION // (above - below + 1)
        if all_weight > _MEMORY:
            weights[which] -= weights[which] >> 3
    return low + code_uniform(state, code, value - low, high - low + 1)


@part
def code_total(state: np.ndarray, code: np.ndarray, total: int) -> int:
    """Code a number of which nothing is known: its bit length, then its bits after the first."""
    length = code_uniform(state, code, bit_length(total), bit_length(MAX_TOTAL) + 1)
    least = 1 << length >> 1
    return least + code_uniform(state, code, total - least, least)


@part
def root(count: int) -> int:
    """Return √count in 1/256."""
    return isqrt(count << 16)


@part
def log2(value: int) -> int:
    """Return 1 + log₂ of a value from 1 up in 1/65,536, as straight lines between powers of 2."""
    length = bit_length(value)
    return (length - 1 << 16) + (value << 17 >> length)


@part
def normal(sigmas: int) -> int:
    """Return Φ, of which `CERTAIN` is 1."""
    between = UNIT // _STEPS_PER_SIGMA
    place = min(max(sigmas + _REACH * between, 0), 2 * _REACH * between - 1)
    row = place // between
    return int(_NORMAL[row] + (_NORMAL[row + 1] - _NORMAL[row]) * (place % between) // between)


@part
def sigmas_at(chance: int) -> int:
    """Return the inverse of `normal`."""
    low, high = -6 * UNIT, 6 * UNIT
    while low < high:
        middle = (low + high) >> 1
        if normal(middle) < chance:
            low = middle + 1
        else:
            high = middle
    return low
