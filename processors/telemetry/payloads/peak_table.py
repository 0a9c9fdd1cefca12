"""Fitted peaks as payloads. Each value is rounded to a quarter of its own σ, and σ to 4.4 %."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from copy import copy
from itertools import groupby
from typing import Any

import numpy as np

from processors.results.peaks import Peak
from processors.telemetry.payloads.series import (
    PAYLOAD_BYTES,
    as_series,
    fill_packets,
    pack,
    read_series,
    size_of,
    unpack,
)

_NAMES = ("mz", "mz_sigma", "counts", "counts_sigma", "ions", "ions_sigma")
_GIVEN, _NO_SIGMA, _NO_VALUE = range(3)
_LEVELS_PER_OCTAVE = 8
_STEPS_PER_SIGMA = 4
_FINEST_SHARE = 2.0**-24
"""Of the value: the stand-in for a σ that is unknown or smaller."""
_LEAST_SIGMA = 2.0**-200


class PeakTable:
    """Peaks in the order in which they should go; each packet holds its own in order of mass."""

    def __init__(self, peaks: Sequence[Peak], held: Collection[int] = ()) -> None:
        """`held` are the places in that order of those that the ground has."""
        self._peaks = [
            Peak(**{name: getattr(peak, name) for name in (*_NAMES, "flags")})
            for peak in peaks
            if peak.mz is not None
        ]
        self._made: dict[tuple[int, int], bytes] = {}
        runs = groupby(range(len(self._peaks)), held.__contains__)
        places = [list(run) for is_held, run in runs if not is_held]
        self._lacking = [range(one[0], one[-1] + 1) for one in places]
        self.in_full = self._fill(math.inf)[0]

    def less(self, held: Collection[int]) -> "PeakTable":
        """Return the table without the peaks at these places."""
        return PeakTable(self._peaks, held) if held else self

    def stowed(self) -> "PeakTable":
        """Return a copy without the payloads that were tried so far."""
        light = copy(self)
        light._made = {}
        return light

    def payloads(self, room_bytes: float) -> tuple[list[bytes], bool]:
        """Return the payloads that fit, and whether they hold every peak."""
        return (
            (self.in_full, True) if size_of(self.in_full) <= room_bytes else self._fill(room_bytes)
        )

    def _fill(self, room_bytes: float) -> tuple[list[bytes], bool]:
        payloads: list[bytes] = []
        for run in self._lacking:
            more, is_done = fill_packets(run, self._payload, room_bytes - size_of(payloads))
            payloads += more
            if not is_done:
                return payloads, False
        return payloads, True

    def _payload(self, first: int, stop: int) -> bytes:
        if (first, stop) not in self._made:
            self._made[first, stop] = self._make_payload(first, stop)
        return self._made[first, stop]

    def _make_payload(self, first: int, stop: int) -> bytes:
        peaks = sorted(self._peaks[first:stop], key=lambda peak: peak.mz or 0)
        flags = sorted({flag for peak in peaks for flag in peak.flags})
        masks = [sum(1 << flags.index(flag) for flag in set(peak.flags)) for peak in peaks]
        mz, _ = _column(peaks, "mz", None)
        counts, sent_counts = _column(peaks, "counts", [0.0] * len(peaks))
        ions, _ = _column(peaks, "ions", sent_counts)
        return pack(mz, counts, ions, flags, as_series(np.array(masks)), first)


def places_in(payload: bytes) -> range:
    """Return the places of a payload's peaks in the order of sending; version 1 did not say."""
    _, _, _, _, (_, size, _), *first = unpack(payload)
    return range(first[0], first[0] + size) if first else range(0)


def joined(peaks: Sequence[Peak], more: Sequence[Peak]) -> list[Peak]:
    """Return both lists with no peak twice. Its mass may be rounded otherwise in another packet."""
    known = defaultdict(list)
    for peak in peaks:
        known[peak.counts, peak.counts_sigma].append(peak.mz or 0.0)

    def is_new(peak: Peak) -> bool:
        mz = peak.mz or 0.0
        reach = max(peak.mz_sigma or 0.0, _FINEST_SHARE * abs(mz)) / 2
        return all(abs(mz - one) > reach for one in known[peak.counts, peak.counts_sigma])

    return [*peaks, *filter(is_new, more)]


def read_peaks(payload: bytes) -> list[Peak]:
    """Return the peaks in a payload, as yet with no species."""
    mz, counts, ions, flags, masks, *_ = unpack(payload)
    mz, counts = _read_column(mz, None), _read_column(counts, [0.0] * PAYLOAD_BYTES)
    ions = _read_column(ions, [value or 0.0 for value, _ in counts])
    rows = list(zip(mz, counts, ions, read_series(masks, PAYLOAD_BYTES).tolist(), strict=True))
    if any(one_mz[0] is None or one_counts[0] is None for one_mz, one_counts, *_ in rows):
        raise ValueError("a peak with no mass or counts")
    return [
        Peak(
            **dict(zip(_NAMES, (*one_mz, *one_counts, *one_ions), strict=True)),
            flags=[str(flag) for bit, flag in enumerate(flags) if mask >> bit & 1],
        )
        for one_mz, one_counts, one_ions, mask in rows
    ]


def _column(
    peaks: Sequence[Peak], name: str, bases: Sequence[float] | None
) -> tuple[list[Any], list[float]]:
    """Return one quantity's fields, and the values that the ground will read.

    Each value goes as a number of steps from its base, or else from the value before it.
    """
    rows, sent, last = [], [], 0.0
    for index, peak in enumerate(peaks):
        base = last if bases is None else bases[index]
        value, sigma = getattr(peak, name), getattr(peak, f"{name}_sigma")
        state = _NO_VALUE if value is None else _NO_SIGMA if sigma is None else _GIVEN
        level = steps = 0
        if value is not None:
            finest = _FINEST_SHARE * max(abs(value), abs(base))
            level = round(_LEVELS_PER_OCTAVE * math.log2(max(sigma or 0, finest, _LEAST_SIGMA)))
            steps = round((value - base) / _sigma(level) * _STEPS_PER_SIGMA)
        last = base + steps * _sigma(level) / _STEPS_PER_SIGMA
        rows.append((state, level, steps))
        sent.append(last)
    states, levels, all_steps = np.array(rows).T
    least_level, least_steps = int(levels.min()), int(all_steps.min())
    series = map(as_series, (states, levels - least_level, all_steps - least_steps))
    return [least_level, least_steps, *series], sent


def _read_column(fields: Any, bases: Sequence[float] | None) -> list[tuple[Any, Any]]:
    least_level, least_steps, *series = fields
    columns = (read_series(one, PAYLOAD_BYTES).tolist() for one in series)
    pairs, last = [], 0.0
    for index, (state, level, steps) in enumerate(zip(*columns, strict=True)):
        sigma = _sigma(level + least_level)
        last = (last if bases is None else bases[index]) + (
            (steps + least_steps) * sigma / _STEPS_PER_SIGMA
        )
        if not math.isfinite(last):
            raise ValueError("a value out of range")
        pairs.append((None if state == _NO_VALUE else last, sigma if state == _GIVEN else None))
    return pairs


def _sigma(level: int) -> float:
    return 2.0 ** (level / _LEVELS_PER_OCTAVE)
