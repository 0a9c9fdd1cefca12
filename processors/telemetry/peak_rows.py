"""The onboard peak list as one payload: exact, or square-root companded."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from processors.telemetry.coder import MAX_COUNT
from processors.telemetry.series import as_series, pack, read_series, unpack
from tofcore import PeakList
from tofcore.peak_list import HIGH_MASS_EDGES, INTEGER_MASSES

_STEPS_SIGMA = (1, 2, 4, 8)
_VALUES = 2 * INTEGER_MASSES + HIGH_MASS_EDGES.size + 1
_NOMINAL_COUNTS = 1e6
"""Normalised values are companded as if they added up to this many counts."""


@dataclass(frozen=True, slots=True)
class ReceivedRows:
    """A peak list, and the step in 2·√value that it was rounded to: 0 if it is exact."""

    peak_list: PeakList
    step: float

    def greatest_error(self, value: float | np.ndarray) -> float | np.ndarray:
        """Return how far a received value can be from the one on board."""
        return self.step / 2 * value**0.5 + self.error_floor

    @property
    def error_floor(self) -> float:
        """The part of the error that does not grow with the value."""
        rounded = self.step > 0 and self.peak_list.inorganic.dtype.kind == "i"
        return self.step**2 / 16 + 0.5 * rounded


def peak_list_payloads(peak_list: PeakList, scaled: bool = False) -> Iterator[bytes]:
    """Yield the exact payload, then ever smaller and coarser ones.

    2·√count has a σ of 1 whatever the count, so one step is the same share of every row's noise.
    """
    halves = np.column_stack([peak_list.inorganic, peak_list.organic]).ravel()
    values = np.concatenate([halves, peak_list.high_mass, [peak_list.below_range]])
    yield pack(0, *as_series(values))
    if values.min() < 0 or not 0 < values.max() <= MAX_COUNT:
        return
    whole = values.dtype.kind == "i"
    unit = float(values.sum() / _NOMINAL_COUNTS) ** 0.5 if scaled and not whole else 1.0
    for step in _STEPS_SIGMA:
        levels = np.rint(2 * np.sqrt(values) / (step * unit)).astype(np.int64)
        yield pack(step if whole else step * unit, *as_series(levels))


def read_peak_list(payload: bytes) -> ReceivedRows:
    """Return the rows in a payload. A step that is an integer marks them as integers."""
    step, *series = unpack(payload)
    values = read_series(series, _VALUES).reshape(_VALUES)
    if step:
        values = (values * (step / 2)) ** 2
        if not (step > 0 and values.max() < 2 * MAX_COUNT):
            raise ValueError("companded values out of range")
        values = np.rint(values).astype(np.int64) if isinstance(step, int) else values
    halves, high_mass = np.split(values[:-1], [2 * INTEGER_MASSES])
    return ReceivedRows(PeakList(halves[0::2], halves[1::2], high_mass, values[-1].item()), step)
