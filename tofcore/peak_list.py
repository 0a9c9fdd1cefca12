"""COSIMA's onboard peak list: 330 rows that together hold every count."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

INTEGER_MASSES = 300
HIGH_MASS_EDGES = (
    np.r_[np.arange(300, 400, 10), np.arange(400, 600, 20), np.arange(600, 1001, 50), 1200] + 0.5
)
"""The lower edges of the 30 high-mass rows; the last row has no upper edge."""


@dataclass(frozen=True, slots=True, eq=False)
class PeakList:
    """Counts below and above each integer mass from 1 to 300, then 30 totals, then the rest."""

    inorganic: np.ndarray
    organic: np.ndarray
    high_mass: np.ndarray
    below_range: int | float

    @property
    def total_counts(self) -> int | float:
        """The sum of all rows, which equals the spectrum's total."""
        rows: int | float = (
            self.inorganic.sum() + self.organic.sum() + self.high_mass.sum()
        ).item()
        return rows + self.below_range

    def as_dict(self) -> dict[str, Any]:
        """Return the report's `peak_list`."""
        return {
            "inorganic": self.inorganic.tolist(),
            "organic": self.organic.tolist(),
            "high_mass": self.high_mass.tolist(),
            "below_range": self.below_range,
        }

    @classmethod
    def of_sums(cls, sums: np.ndarray) -> "PeakList":
        """Take one row of sums: below range, inorganic, organic, then high masses."""
        return cls(sums[1:301], sums[301:601], sums[601:], sums[0].item())

    @classmethod
    def from_dict(cls, rows: Mapping[str, Any]) -> "PeakList":
        """Read the report's `peak_list`."""
        return cls(
            np.array(rows["inorganic"]),
            np.array(rows["organic"]),
            np.array(rows["high_mass"]),
            rows["below_range"],
        )
