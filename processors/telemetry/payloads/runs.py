"""The whole spectrum, or sums of its bins, as runs of neighbouring values that fill a packet."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from processors.telemetry.coding.halving import (
    FLOOR_UNIT,
    WIDTH_UNIT,
    Hints,
    decode_stretch,
    encode_stretch,
)
from processors.telemetry.coding.shares import of_level
from processors.telemetry.payloads.peak_rows import are_counts, values_of
from processors.telemetry.payloads.series import (
    PAYLOAD_BYTES,
    cut_series,
    pack,
    read_series,
    size_of,
    unpack,
)
from tofcore import Calibration, PeakList
from tofcore.instrument import MAX_BINS
from tofcore.line_shape import FWHM_PER_SIGMA, LineShape
from tofcore.peak_list import HIGH_MASS_EDGES, INTEGER_MASSES

_HALVED = 10
"""The form of a run that is coded by halving; those of a series come before it."""
_FIELDS_WITHOUT_SCALE = 8
_FIELD_BYTES = 26
"""The most that the fields around a series' code take."""
_SCALE_BITS, _SPLIT_BITS = 16, 24
_MOST_LEVEL = 8 * 38
_FULL_BYTES, _MOST_TRIES = 4, 12
_BLOCK_SIGMAS = 20


class NeedsPeakList(Exception):
    """A run was coded against the exact peak list, which is not here."""


@dataclass(frozen=True, slots=True, eq=False)
class Run:
    """Neighbouring values from `first_bin` on, each the sum of `factor` bins."""

    first_bin: int
    factor: int
    values: np.ndarray


class Guide(NamedTuple):
    """An exact peak list, and in whole numbers the scale that says where its rows lie."""

    rows: PeakList
    offset: int
    slope: int
    split: int

    @classmethod
    def of(cls, rows: PeakList, scale: Calibration, split_slope: float) -> "Guide | None":
        """Return the guide, unless the scale is past what a packet can say."""
        offset, slope = (round(one * 2**_SCALE_BITS) for one in (scale.offset, scale.slope))
        split = round(split_slope * 2**_SPLIT_BITS)
        return cls(rows, offset, slope, split) if max(abs(offset), slope) < 2**63 else None

    def first_bins(self) -> np.ndarray:
        """Return the first bin of each row."""
        half, whole = 1 << _SPLIT_BITS - 1, 1 << _SPLIT_BITS
        masses = range(1, INTEGER_MASSES + 1)
        edges = [edge for m in masses for edge in (m * whole - half, m * (whole + self.split))]
        edges += [round(2 * edge) * half for edge in HIGH_MASS_EDGES.tolist()]
        times = (self.offset + math.isqrt(self.slope**2 * one >> _SPLIT_BITS) for one in edges)
        firsts = [min(max(-(-time >> _SCALE_BITS), 0), MAX_BINS) for time in times]
        return np.maximum.accumulate(np.array(firsts, np.int64))


def run_payloads(
    counts: np.ndarray, factor: int = 1, shape: LineShape | None = None, guide: Guide | None = None
) -> list[bytes]:
    """Return the payloads of the spectrum, with `factor` bins summed into one.

    They are coded by halving, unless the values are no counts or a series takes less.
    """
    sums = counts if factor == 1 else np.add.reduceat(counts, np.arange(0, counts.size, factor))
    plain, first_bin = [], 0
    for series in cut_series(sums, PAYLOAD_BYTES - _FIELD_BYTES):
        plain.append(pack(counts.size, factor, first_bin, *series))
        first_bin += factor * series[1]
    if not are_counts(sums):
        return plain
    halver = _Halver(sums, counts.size, factor, shape, guide if factor == 1 else None)
    return min(plain, list(halver.payloads(sums.size // len(plain))), key=size_of)


def read_run(payload: bytes, most: int, exact_rows: PeakList | None) -> tuple[int, Run]:
    """Return the number of bins in the spectrum, and a run of no more than `most` values."""
    bins, factor, first_bin, form, size, code, *hints = unpack(payload)
    whole_numbers = all(isinstance(one, int) for one in (bins, factor, first_bin, size, *hints))
    if not (whole_numbers and 0 <= first_bin < bins <= MAX_BINS and 1 <= factor <= MAX_BINS):
        raise ValueError("a run outside its spectrum")
    most = min(most, -((first_bin - bins) // factor))
    if form != _HALVED:
        return bins, Run(first_bin, factor, read_series((form, size, code), most))
    floor, sigma, *scale = hints
    if not (0 < size <= most and 0 <= floor <= _MOST_LEVEL and 0 < sigma <= _MOST_LEVEL):
        raise ValueError("a run that cannot be")
    rows = _NO_ROWS
    if scale:
        if exact_rows is None:
            raise NeedsPeakList
        rows = _rows_of(Guide(exact_rows, *scale))
    values = decode_stretch(code, _hints(rows, first_bin, first_bin + size, floor, sigma))
    return bins, Run(first_bin, factor, values)


def needs_peak_list(payload: bytes) -> bool:
    """Say whether a run can be read only with the exact peak list."""
    return len(unpack(payload)) > _FIELDS_WITHOUT_SCALE


_Rows = tuple[np.ndarray, np.ndarray]
"""The first bin of each row, and its sum."""
_NO_ROWS: _Rows = np.zeros(0, np.int64), np.zeros(0, np.int64)


def _rows_of(guide: Guide) -> _Rows:
    return guide.first_bins(), values_of(guide.rows)[:-1].astype(np.int64, casting="safe")


def _hints(rows: _Rows, first: int, stop: int, floor: int, sigma: int) -> Hints:
    """Cut a stretch at the edges of rows. Its ends are parts of rows, whose sums are unknown."""
    first_bins, sums = rows
    has_bins = np.diff(first_bins, append=MAX_BINS + 1) > 0
    inner = np.flatnonzero(has_bins & (first_bins > first) & (first_bins < stop))
    at_mass = (inner % 2 == 1) & (inner < 2 * INTEGER_MASSES)
    return Hints(
        np.r_[first, first_bins[inner], stop] - first,
        np.r_[-1, sums[inner[:-1]], -1][: inner.size + 1],
        np.r_[False, at_mass],
        of_level(floor),
        of_level(sigma),
    )


class _Halver:
    """Finds stretches whose code fills a packet, and the hints that suit each."""

    def __init__(
        self,
        values: np.ndarray,
        bins: int,
        factor: int,
        shape: LineShape | None,
        guide: Guide | None,
    ) -> None:
        self._values, self._bins, self._factor = values, bins, factor
        self._shape, self._guide = shape or LineShape(1.0), guide
        self._rows = _rows_of(guide) if guide else _NO_ROWS

    def payloads(self, length: int) -> Iterator[bytes]:
        """Yield them in order; `length` is a first guess of how many values one holds."""
        first = 0
        while first < self._values.size:
            length, payload = self._longest(first, length)
            first += length
            yield payload

    def _longest(self, first: int, length: int) -> tuple[int, bytes]:
        """Interpolate between a length that fits and one that does not, until it is full."""
        left, aim = self._values.size - first, PAYLOAD_BYTES - _FULL_BYTES / 2
        fits, fits_bytes, best, fails, fails_bytes = 0, 0, b"", left + 1, 0
        tries = 0
        while fails - fits > 1 and not (fits and tries >= _MOST_TRIES):
            length, tries = min(max(length, fits + 1), fails - 1), tries + 1
            size, payload = self._payload(first, first + length)
            if size > PAYLOAD_BYTES:
                fails, fails_bytes = length, size
            else:
                fits, fits_bytes, best = length, size, payload
                if size >= PAYLOAD_BYTES - _FULL_BYTES:
                    break
            if not fails_bytes:
                length = math.ceil(fits * min(aim / fits_bytes, 8))
            else:  # kept off the ends, lest an empty tail make the steps tiny
                share = min(max((aim - fits_bytes) / (fails_bytes - fits_bytes), 0.1), 0.9)
                length = fits + round((fails - fits) * share)
        return fits, best

    def _payload(self, first: int, stop: int) -> tuple[int, bytes]:
        """Return a stretch's size in bytes, and its payload if that fits a packet."""
        values, factor = self._values[first:stop], self._factor
        sigma = self._shape.fwhm_bins_at(factor * (first + stop) / 2) / factor / FWHM_PER_SIGMA
        sigma = max(sigma, 0.25)
        levels = _level(_floor(values, sigma) * FLOOR_UNIT), _level(sigma * WIDTH_UNIT)
        hints = _hints(self._rows, first, stop, *levels)
        scale: tuple[Any, ...] = self._guide[1:] if self._guide and hints.sums.size > 2 else ()
        if not scale:  # it holds no whole row, so it need not rest on the peak list
            hints = _hints(_NO_ROWS, first, stop, *levels)
        size, code = encode_stretch(values, hints, PAYLOAD_BYTES)
        payload = pack(
            self._bins, factor, first * factor, _HALVED, values.size, code, *levels, *scale
        )
        return len(payload) + size - len(code), payload


def _floor(values: np.ndarray, sigma: float) -> float:
    """Return the mean of a bin, over the blocks that hold no line."""
    width = min(math.ceil(_BLOCK_SIGMAS * sigma), values.size)
    blocks = np.add.reduceat(values, np.arange(0, values.size, width))
    for _ in range(12):
        mean = blocks.mean()
        blocks = blocks[blocks < mean + 3 * math.sqrt(mean) + 0.9]
    return float(blocks.mean() / width)


def _level(value: float) -> int:
    return min(round(8 * math.log2(max(value, 1))), _MOST_LEVEL)
