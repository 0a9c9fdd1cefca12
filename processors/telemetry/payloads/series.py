"""Arrays as parts of payloads, and payloads that fill a packet. Every array comes back exactly."""

import zlib
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import msgpack
import numpy as np

from processors.telemetry.coding.running import MAX_COUNT, decode_counts, encode_counts
from processors.telemetry.packets import OVERHEAD_BYTES, PACKET_BYTES
from tofcore.instrument import MAX_BINS

PAYLOAD_BYTES = PACKET_BYTES - OVERHEAD_BYTES
Series = tuple[int, int, bytes]
"""Form, number of values, code."""

_COUNTS = 0
_DECIMALS = range(1, 8)
"""Floats that are counts of 1, 0.1, … 0.000001."""
_RAW = {8: np.dtype(">f8"), 9: np.dtype(">i8")}
_WORST_BYTES_PER_COUNT = 80


def size_of(payloads: Iterable[bytes]) -> int:
    """Return the bytes that payloads take as packets."""
    return sum(len(payload) + OVERHEAD_BYTES for payload in payloads)


def form_of(values: np.ndarray) -> int:
    """Return the most compact form that holds all of these values."""
    codable = not values.size or (values.min() >= 0 and values.max() <= MAX_COUNT)
    if values.dtype.kind in "iu":
        return _COUNTS if codable else 9
    for form in _DECIMALS if codable and values.max(initial=0) < 2**40 else ():
        if np.array_equal(_as_counts(values, form) / _scale(form), values):
            return form
    return 8


def as_series(values: np.ndarray) -> Series:
    """Return all the values as one series."""
    return next(cut_series(values, _WORST_BYTES_PER_COUNT * (values.size + 1)))


def cut_series(values: np.ndarray, max_bytes: int) -> Iterator[Series]:
    """Yield the values in order, as series whose code takes at most `max_bytes`."""
    form, first = form_of(values), 0
    counts = values if form in _RAW else _as_counts(values, form)
    while True:
        if form in _RAW:
            taken, code = _deflate(values[first:], _RAW[form], max_bytes)
        else:
            taken, code = encode_counts(counts[first:], max_bytes)
        yield form, taken, code
        if (first := first + taken) == values.size:
            return


def read_series(series: Any, most: int = MAX_BINS) -> np.ndarray:
    """Return the values of a series, which may hold no more than `most`."""
    form, size, code = series
    if not 0 <= size <= most:
        raise ValueError(f"a series of {size} values")
    if form in _RAW:
        raw = np.frombuffer(zlib.decompressobj(-15).decompress(code, 8 * size + 1), _RAW[form])
        if raw.size != size or not np.isfinite(raw).all():
            raise ValueError("a series does not hold its values")
        return raw.astype(raw.dtype.newbyteorder("="))
    if form != _COUNTS and form not in _DECIMALS:
        raise ValueError(f"a series of form {form}")
    counts = decode_counts(code, size)
    return counts if form == _COUNTS else counts / _scale(form)


def fill_packets(
    items: range, payload_of: Callable[[int, int], bytes], room_bytes: float
) -> tuple[list[bytes], bool]:
    """Return payloads for as many leading items as fit the room, and whether that is all.

    `payload_of(first, stop)` makes the payload of a range of items.
    """
    payloads: list[bytes] = []
    first = items.start
    while first < items.stop:
        limit = min(PAYLOAD_BYTES, room_bytes - OVERHEAD_BYTES)
        if (stop := _last_that_fits(payload_of, first, items.stop, limit)) == first:
            break
        payloads.append(payload_of(first, stop))
        room_bytes -= len(payloads[-1]) + OVERHEAD_BYTES
        first = stop
    return payloads, first == items.stop


def pack(*fields: Any) -> bytes:
    """Return a payload: a MessagePack array."""
    payload: bytes = msgpack.packb(fields, unicode_errors="replace")
    return payload


def unpack(payload: bytes) -> list[Any]:
    """Return the fields of a payload."""
    try:
        return list(msgpack.unpackb(payload))
    except msgpack.UnpackException as error:
        raise ValueError("not MessagePack") from error


def _last_that_fits(
    payload_of: Callable[[int, int], bytes], first: int, items: int, limit: float
) -> int:
    stops = range(first + 1, min(items, first + PAYLOAD_BYTES) + 1)
    # Bisection tries the stop that it returns, so that one fits even where sizes do not only rise.
    return first + bisect_left(stops, True, key=lambda stop: len(payload_of(first, stop)) > limit)


def _scale(form: int) -> float:
    return 10.0 ** (form - 1)


def _as_counts(values: np.ndarray, form: int) -> np.ndarray:
    counts = values if form == _COUNTS else np.rint(values * _scale(form))
    return np.require(counts, np.int64, "C")


def _deflate(values: np.ndarray, dtype: np.dtype, max_bytes: int) -> tuple[int, bytes]:
    """Deflate as many values as surely fit, then a quarter more for as long as they do."""
    taken = min(values.size, max(1, (max_bytes - 16) // 9))
    code = zlib.compress(values[:taken].astype(dtype).tobytes(), wbits=-15)
    while taken < values.size:
        more = min(values.size, taken + taken // 4 + 1)
        longer = zlib.compress(values[:more].astype(dtype).tobytes(), wbits=-15)
        if len(longer) > max_bytes:
            break
        taken, code = more, longer
    return taken, code
