"""The bins around each line, for a budget that does not hold them all."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from processors.results.peaks import Peak
from processors.telemetry.payloads.runs import Run
from processors.telemetry.payloads.series import (
    PAYLOAD_BYTES,
    as_series,
    fill_packets,
    pack,
    read_series,
    unpack,
)
from tofcore.instrument import MAX_BINS

_HALF_WIDTH_FWHM = 2.0
_LONGEST_WINDOW_BINS = 96
"""Longer windows are cut, so that one always fits a packet."""


class Windows:
    """The bins within two widths of each peak, strongest first, with no bin twice."""

    def __init__(self, counts: np.ndarray, peaks: Sequence[Peak]) -> None:
        self._counts = counts
        self._spans: list[tuple[int, int]] = []
        self._payload = cache(self._make_payload)
        taken = np.zeros(counts.size, bool)
        for peak in peaks:
            reach = _HALF_WIDTH_FWHM * peak.fwhm_bins
            first = max(0, round(peak.time_bins - reach))
            near = taken[first : max(0, round(peak.time_bins + reach) + 1)]
            edges = first + np.flatnonzero(np.diff(near, prepend=True, append=True))
            near[:] = True
            for start, stop in edges.reshape(-1, 2).tolist():
                cuts = range(start, stop, _LONGEST_WINDOW_BINS)
                self._spans += [(cut, min(cut + _LONGEST_WINDOW_BINS, stop)) for cut in cuts]

    def payloads(self, room_bytes: float) -> tuple[list[bytes], bool]:
        """Return the payloads that fit, and whether they hold every window."""
        return fill_packets(range(len(self._spans)), self._payload, room_bytes)

    def _make_payload(self, first: int, stop: int) -> bytes:
        edges = np.array(sorted(self._spans[first:stop]))
        gaps, lengths = np.diff(edges.ravel(), prepend=0).reshape(-1, 2).T
        values = np.concatenate([self._counts[start:end] for start, end in edges])
        return pack(*map(as_series, (gaps, lengths, values)))


def read_windows(payload: bytes) -> list[Run]:
    """Return the windows in a payload."""
    gaps, lengths, values = unpack(payload)
    gaps, lengths = read_series(gaps, PAYLOAD_BYTES), read_series(lengths, PAYLOAD_BYTES)
    values = read_series(values, PAYLOAD_BYTES * _LONGEST_WINDOW_BINS)
    edges = np.column_stack([gaps, lengths]).ravel().cumsum(dtype=float)
    if lengths.sum() != values.size or not (np.diff([0, *edges, MAX_BINS]) >= 0).all():
        raise ValueError("windows outside their spectrum")
    pieces = np.split(values, lengths.cumsum()[:-1])
    return [Run(int(first), 1, piece) for first, piece in zip(edges[::2], pieces, strict=True)]
