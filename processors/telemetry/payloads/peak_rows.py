"""The onboard peak list as one payload: exact, or square-root companded."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from processors.telemetry.coding.rows import ROWS, decode_rows, encode_rows
from processors.telemetry.coding.running import MAX_COUNT
from processors.telemetry.coding.shares import MAX_TOTAL
from processors.telemetry.payloads.series import as_series, pack, read_series, unpack
from tofcore import PeakList
from tofcore.formats.values import ROUNDED_ROWS
from tofcore.peak_list import INTEGER_MASSES

_STEPS_SIGMA = (1, 2, 4, 8)
NOMINAL_COUNTS = 1e6
"""Normalised values are treated as if they added up to this many counts."""


@dataclass(frozen=True, slots=True)
class ReceivedRows:
    """A peak list, and the step in 2·√value that it was rounded to: 0 if it is exact."""

    peak_list: PeakList
    step: float

    def greatest_error(self, value: float | np.ndarray) -> float | np.ndarray:
        """Return how far a received value can be from the one on board."""
        return self.step / 2 * value**0.5 + self.error_floor

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader must know of the rounding."""
        bound = f"{self.step / 2:.3g}·√n + {self.error_floor:.3g}"
        return (f"{ROUNDED_ROWS}: a row of n is right to within {bound}",) if self.step else ()

    @property
    def error_floor(self) -> float:
        """The part of the error that does not grow with the value."""
        rounded = self.step > 0 and self.peak_list.inorganic.dtype.kind == "i"
        return self.step**2 / 16 + 0.5 * rounded


def values_of(peak_list: PeakList) -> np.ndarray:
    """Return the rows in order of mass, and last what is below range."""
    halves = np.column_stack([peak_list.inorganic, peak_list.organic]).ravel()
    return np.concatenate([halves, peak_list.high_mass, [peak_list.below_range]])


def are_counts(values: np.ndarray) -> bool:
    """Say whether values are whole, none below 0, and few enough to be coded from their sum."""
    is_whole = values.dtype.kind in "iu" and values.min() >= 0
    return bool(is_whole and values.sum(dtype=float) <= MAX_TOTAL)


def peak_list_payloads(peak_list: PeakList, scaled: bool = False) -> Iterator[bytes]:
    """Yield the exact payload, then ever smaller and coarser ones.

    2·√count has a σ of 1 whatever the count, so one step is the same share of every row's noise.
    """
    values = values_of(peak_list)
    by_prior = [pack(encode_rows(values))] if are_counts(values) else []
    yield (last := min([pack(0, *as_series(values)), *by_prior], key=len))
    if values.min() < 0 or not 0 < values.max() <= MAX_COUNT:
        return
    whole = values.dtype.kind == "i"
    unit = float(values.sum() / NOMINAL_COUNTS) ** 0.5 if scaled and not whole else 1.0
    for step in _STEPS_SIGMA:
        levels = np.rint(2 * np.sqrt(values) / (step * unit)).astype(np.int64)
        payload = pack(step if whole else step * unit, *as_series(levels))
        if len(payload) < len(last):
            yield (last := payload)


def read_peak_list(payload: bytes) -> ReceivedRows:
    """Return the rows in a payload. A step that is an integer marks them as integers."""
    first, *series = unpack(payload)
    step = first if series else 0
    values = read_series(series, ROWS).reshape(ROWS) if series else decode_rows(first)
    if step:
        values = (values * (step / 2)) ** 2
        if not (step > 0 and values.max() < 2 * MAX_COUNT):
            raise ValueError("companded values out of range")
        values = np.rint(values).astype(np.int64) if isinstance(step, int) else values
    halves, high_mass = np.split(values[:-1], [2 * INTEGER_MASSES])
    return ReceivedRows(PeakList(halves[0::2], halves[1::2], high_mass, values[-1].item()), step)
