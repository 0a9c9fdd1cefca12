"""The binary arithmetic coder under all the others, and the integer functions that they share."""

import numpy as np

from processors.telemetry.coding import part

ONE = 1 << 16
"""A chance of 1."""
_LOW, _HIGH, _CODE, _PLACE, _READING = range(5)
_TOP_BYTE = 32
_MASK = (1 << 40) - 1


@part
def begin(state: np.ndarray, code: np.ndarray, reading: bool) -> None:
    """Fill a state of five zeros."""
    state[_HIGH], state[_READING] = _MASK, reading
    for place in range(5):
        state[_CODE] = state[_CODE] << 8 | (code[place] if place < code.size else 0)


@part
def is_full(state: np.ndarray, code: np.ndarray) -> bool:
    """Say whether the code has no room left for its last byte."""
    return bool(state[_PLACE] >= code.size)


@part
def end(state: np.ndarray, code: np.ndarray) -> int:
    """Write the last byte, if there is room, and return how many bytes the code takes."""
    if not state[_READING] and state[_PLACE] < code.size:
        code[state[_PLACE]] = (state[_LOW] >> _TOP_BYTE) + 1
    return int(state[_PLACE] + 1)


@part
def code_uniform(state: np.ndarray, code: np.ndarray, value: int, choices: int) -> int:
    """Code one of `choices` equally likely values, by halving."""
    first = 0
    while choices > 1:
        upper = choices // 2
        if code_bit(state, code, upper * ONE // choices, value >= first + choices - upper):
            first, choices = first + choices - upper, upper
        else:
            choices -= upper
    return first


@part
def code_bit(state: np.ndarray, code: np.ndarray, chance: int, yes: bool) -> bool:
    """Narrow the interval to the answer's share, and pass on the leading bytes that are settled."""
    low, high = state[_LOW], state[_HIGH]
    middle = low + ((high - low) * chance >> 16)
    if state[_READING]:
        yes = state[_CODE] <= middle
    if yes:
        high = middle
    else:
        low = middle + 1
    while low >> _TOP_BYTE == high >> _TOP_BYTE:
        place = state[_PLACE]
        if state[_READING]:
            following = code[place + 5] if place + 5 < code.size else 0
            state[_CODE] = state[_CODE] << 8 & _MASK | following
        elif place < code.size:
            code[place] = low >> _TOP_BYTE
        state[_PLACE] = place + 1
        low, high = low << 8 & _MASK, high << 8 & _MASK | 255
    state[_LOW], state[_HIGH] = low, high
    return yes


@part
def bit_length(value: int) -> int:
    """Return the bits that a value from 0 up takes."""
    length = 0
    while value >> length:
        length += 1
    return length


@part
def isqrt(square: int) -> int:
    """Return ⌊√square⌋. The floating root is only a first guess, so its rounding cannot matter."""
    root = int(np.sqrt(square))
    return root - (root * root > square) + ((root + 1) * (root + 1) <= square)
