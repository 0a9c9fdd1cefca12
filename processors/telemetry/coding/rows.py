"""An exact peak list, row by row, against a prior that both ends hold.

The prior says what share of the counts each row usually has, and what it has on average. Where a
sample is unlike that, the weights move to the other guesses within some tens of rows.
"""

from functools import cache
from importlib.resources import files

import numpy as np

from processors.telemetry.coding import entry, part
from processors.telemetry.coding.bits import begin, code_uniform, end, isqrt
from processors.telemetry.coding.shares import (
    GUESS_ROWS,
    MAX_TOTAL,
    UNIT,
    code_share,
    code_total,
    first_weights,
    guess,
    of_level,
    root,
)

ROWS = 631
"""Inorganic and organic by turns, the high masses, and what is below range."""
_GUESSES = 10
_FIRST_WEIGHTS = first_weights(
    """
    7777760214 7777776766 7777712112 7774567066 7777775776 0113414170
    7777775740 0004517070 7776675562 6666676774 7771352133 7777767176
    1775565150 5777776776 2776503201 4777765154 7776666660 5457765060
    5775553152 2776777660 7775666256 4554677676 4770043503 0776260106
    3172434034 4471553324 1776634003 4577755454 0174436334 5567767026
    0770235254 5560007660 6471575576 0670777667 0760000552 0720000004
    """,
    observations=3,
)
"""What they came to on simulated lists of the built-in materials."""
_PRIORS, _FLOORS = 2, 128
_CH2 = 28
"""The rows after which a series of hydrocarbons repeats."""
_SHARE_BITS = 24
_MOST_GAIN = 1 << 38


@cache
def _prior() -> np.ndarray:
    """Return (polarity; usual share, mean share, flight time; row), in 2⁻²⁴ of the whole."""
    lines = files(__package__).joinpath("prior.txt").read_text("ascii").splitlines()
    levels = [int(word) for line in lines if not line.startswith("#") for word in line.split()]
    return np.array([of_level(one) for one in levels], np.int64).reshape(_PRIORS, 3, ROWS)


def encode_rows(values: np.ndarray) -> bytes:
    """Return the code of `ROWS` counts, by the prior and the background that suit them best."""
    values, code = np.array(values, np.int64), np.zeros(16 * ROWS, np.uint8)

    def size(prior: int, floor: int) -> int:
        return _walk(values, code, False, _FIRST_WEIGHTS.copy(), _prior(), prior, floor)

    prior, floor = min(
        ((prior, floor) for prior in range(_PRIORS) for floor in range(4, _FLOORS, 8)),
        key=lambda pair: size(*pair),
    )
    for step in (4, 2, 1):
        near = (one for one in (floor, floor - step, floor + step) if 0 <= one < _FLOORS)
        floor = min(near, key=lambda one: size(prior, one))
    return code[: size(prior, floor)].tobytes()


def decode_rows(code: bytes) -> np.ndarray:
    """Return the counts that a code holds."""
    values, given = np.zeros(ROWS, np.int64), np.frombuffer(code, np.uint8).copy()
    if _walk(values, given, True, _FIRST_WEIGHTS.copy(), _prior(), 0, 0) != len(code):
        raise ValueError("the code does not end where its counts do")
    return values


@entry
def _walk(
    values: np.ndarray,
    code: np.ndarray,
    reading: bool,
    weights: np.ndarray,
    priors: np.ndarray,
    prior: int,
    floor: int,
) -> int:
    """Write or read `values`, and return the bytes used. `floor` is a level of the background."""
    state, guesses = np.zeros(5, np.int64), np.zeros((GUESS_ROWS, _GUESSES), np.int64)
    begin(state, code, reading)
    usual, mean, flight = priors[code_uniform(state, code, prior, _PRIORS)]
    floor = code_uniform(state, code, floor, _FLOORS)
    total = left = code_total(state, code, values.sum())
    all_background = min(total, (4 + floor % 4) << floor // 4 >> 2)
    # For each side: the counts that a share of 1 stands for, lately and in the last notable row.
    gains, last_gains = np.full(2, total, np.int64), np.full(2, total, np.int64)
    was_odd, quiet, typical = np.zeros(2, np.int64), np.zeros(2, np.int64), 0
    for row in range(ROWS - 1):
        side = row % 2 if row < 600 else 1
        background = _times(all_background, flight[row])
        steady = background + _times(gains[side], usual[row])
        following = background + _times(last_gains[side], mean[row])
        earlier = values[row - 2] * UNIT if row > 1 else 0
        guess(guesses, 0, left, background, 16)
        _roughly(guesses, 1, left, steady, 1)
        _roughly(guesses, 2, left, steady, 6)
        _roughly(guesses, 3, left, following, 1)
        _roughly(guesses, 4, left, following, 6)
        _roughly(guesses, 5, left, earlier // 2 + background, 16)
        _roughly(guesses, 6, left, typical * typical // UNIT + background, 16)
        _roughly(guesses, 7, left, values[row - _CH2] * UNIT if row >= _CH2 else 0, 10)
        _roughly(guesses, 8, left, quiet[side], 5)
        above = isqrt(steady * UNIT) - isqrt(background * UNIT)
        strength = int(above > UNIT // 4) + (above > 2 * UNIT)
        varies = int(mean[row] > 2 * usual[row]) + (mean[row] > 8 * usual[row])
        context = 12 * strength + 4 * varies + 2 * side + was_odd[side]
        count = code_share(state, code, guesses, weights[context], left, values[row]) if left else 0
        values[row], left = count, left - count

        excess = max(count * UNIT - background, 0)
        was_odd[side] = root(count) - isqrt(steady * UNIT) > 3 * UNIT // 2
        quiet[side] += min(count * UNIT - quiet[side], quiet[side] + 2 * UNIT) >> 2
        if was_odd[side]:
            typical += isqrt(excess * UNIT) - typical >> 2
        if max(excess, following - background) > 4 * UNIT:
            last_gains[side] = _gain(excess, mean[row])
        if not varies and steady - background > UNIT // 2:
            seen = min(_gain(excess, usual[row]), 4 * gains[side])
            gains[side] += (seen - gains[side]) * min(above // 32, 16) >> 6
            gains[side] = max(gains[side], 1)
    values[ROWS - 1] = left
    return end(state, code)


@part
def _times(gain: int, share: int) -> int:
    return min(gain * share >> _SHARE_BITS - 8, MAX_TOTAL * UNIT)


@part
def _gain(excess: int, share: int) -> int:
    return min((excess << _SHARE_BITS - 8) // max(share, 1), _MOST_GAIN)


@part
def _roughly(guesses: np.ndarray, which: int, total: int, mean: int, sixteenths: int) -> None:
    """Expect a mean that is itself known only to so many sixteenths."""
    guess(guesses, which, total, mean, isqrt(256 + sixteenths * sixteenths * mean // UNIT))
