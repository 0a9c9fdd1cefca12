"""Counts on the wire and in the archive: the bins that hold any, and how many each holds."""

from typing import Any

import numpy as np

from tofcore import InputError
from tofcore.timeline.slices import sum_by_key

MAX_TOTAL = 2**53
"""The most counts or shots in an exposure. Up to here a float holds every whole number."""

Packed = tuple[bytes, bytes]
"""Rising bins as uint32, and their counts as uint8, 16, 32 or 64; all little-endian."""

_TYPES = {width: np.dtype(f"<u{width}") for width in (1, 2, 4, 8)}


def pack_counts(bins: np.ndarray, counts: np.ndarray) -> Packed:
    """Return tidy counts as bytes, in the narrowest type that holds them.

    >>> pack_counts(np.array([1, 256]), np.array([3, 4]))
    (b'\\x01\\x00\\x00\\x00\\x00\\x01\\x00\\x00', b'\\x03\\x04')
    """
    largest = int(counts.max(initial=0))
    width = next(width for width in _TYPES if largest < 256**width)
    return bins.astype("<u4").tobytes(), counts.astype(_TYPES[width]).tobytes()


def pack_histogram(histogram: np.ndarray) -> Packed:
    """Return a dense histogram as bytes."""
    bins = np.flatnonzero(histogram != 0)
    return pack_counts(bins, histogram[bins])


def unpack_counts(packed: Packed) -> tuple[np.ndarray, np.ndarray]:
    """Return bins and counts as int64."""
    bins, counts = view_counts(packed)
    return bins.astype(np.int64), counts.astype(np.int64)


def view_counts(packed: Packed) -> tuple[np.ndarray, np.ndarray]:
    """Return bins and counts in their own types, without a copy."""
    size, rest = divmod(len(packed[0]), 4)
    width = len(packed[1]) // size if size else 1
    if rest or width not in _TYPES or size * width != len(packed[1]):
        raise InputError("bins take 4 bytes each, and counts 1, 2, 4 or 8 for each bin")
    return np.frombuffer(packed[0], "<u4"), np.frombuffer(packed[1], _TYPES[width])


def check_counts(bins: np.ndarray, counts: np.ndarray, size: int) -> int:
    """Return the sum of tidy counts for a histogram of `size` bins; refuse any others."""
    if not bins.size:
        return 0
    if not _is_rising(bins):
        raise InputError("bins must rise, with none twice")
    _check_range(bins[0], bins[-1], size)
    if counts.min() < 1:
        raise InputError("counts must be positive")
    return _sum(counts)


def tidy_counts(bins: Any, counts: Any, size: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Return a user's counts with rising bins and no zeros, and their sum.

    >>> tidy_counts([7, 2, 7, 5], [1, 1, 2, 0], size=10)
    (array([2, 7]), array([1, 3]), 4)
    """
    bins, counts = whole_numbers(bins, "bins"), whole_numbers(counts, "counts")
    if bins.size != counts.size:
        raise InputError(f"{bins.size} bins do not match {counts.size} counts")
    if not bins.size:
        return bins, counts, 0
    if (least := counts.min()) < 0:
        raise InputError(f"counts cannot be negative, as {least} is")
    total = _sum(counts)
    if _is_rising(bins):
        _check_range(bins[0], bins[-1], size)
    else:
        _check_range(bins.min(), bins.max(), size)
        bins, counts = sum_by_key(bins, counts)
    if least == 0:
        bins, counts = bins[counts > 0], counts[counts > 0]
    return bins, counts, total


def whole_numbers(values: Any, name: str) -> np.ndarray:
    """Return a row of numbers as int64, if that loses nothing."""
    array = np.asarray(values)
    if array.ndim != 1 or array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be one row of whole numbers")
    if array.dtype.kind == "f" and not np.all((abs(array) <= MAX_TOTAL) & (array == array.round())):
        raise InputError(f"{name} must be whole numbers")
    return array.astype(np.int64, copy=False)


def _is_rising(bins: np.ndarray) -> bool:
    return bool((bins[1:] > bins[:-1]).all())


def _check_range(lowest: int, highest: int, size: int) -> None:
    if lowest < 0 or highest >= size:
        outside = lowest if lowest < 0 else highest
        raise InputError(f"bin {outside} is outside the instrument's 0 to {size - 1}")


def _sum(counts: np.ndarray) -> int:
    may_overflow = int(counts.max()) * counts.size >= 2**63
    total = sum(counts.tolist()) if may_overflow else int(counts.sum())
    if total > MAX_TOTAL:
        raise InputError(f"counts add up to more than the limit of {MAX_TOTAL:,}")
    return total
