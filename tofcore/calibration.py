"""The mass scale."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

Value = TypeVar("Value", float, np.ndarray)


@dataclass(frozen=True, slots=True)
class Calibration:
    """t = offset + slope·√(m/z), with t in bins. Bin i covers t from i − 0.5 to i + 0.5.

    >>> scale = Calibration(offset=4000.0, slope=1600.0)
    >>> scale.time_bins(100.0), scale.mz(20000.0)
    (20000.0, 100.0)
    """

    offset: float
    slope: float

    def time_bins(self, mz: Value) -> Value:
        """Return the flight time of a mass."""
        return self.offset + self.slope * mz**0.5

    def mz(self, time_bins: Value) -> Value:
        """Return the mass at a flight time; negative before the offset, so that it only rises."""
        root = (time_bins - self.offset) / self.slope
        return root * abs(root)

    def mz_per_bin(self, time_bins: Value) -> Value:
        """Return the width of one bin in mass."""
        return 2 * abs(time_bins - self.offset) / self.slope**2
