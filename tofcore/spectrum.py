"""A histogram of flight times, with what is known of how it was taken."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tofcore.instrument import Instrument

Polarity = Literal["positive", "negative"]
Origin = Literal["simulated", "measured", "unknown"]
Values = Literal["counts", "corrected", "scaled"]
"""Raw counts; counts already corrected for dead time; or normalised or subtracted values."""


@dataclass(frozen=True, slots=True)
class Position:
    """Where the beam was. The spots of one `raster` share its name and have a row and column."""

    x_um: float
    y_um: float
    raster: str | None = None
    row: int | None = None
    column: int | None = None


@dataclass(frozen=True, slots=True, eq=False, weakref_slot=True)
class Spectrum:
    """One value for each of `instrument.bins`: int64 for raw counts, else int64 or float64.

    `notes` are what its reader or source wants the user to know; they end up in the warnings.
    """

    counts: np.ndarray
    instrument: Instrument
    shots: int | None = None
    polarity: Polarity | None = None
    values: Values = "counts"
    origin: Origin = "unknown"
    label: str = ""
    position: Position | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.counts.shape != (self.instrument.bins,):
            raise ValueError(
                f"counts has shape {self.counts.shape}, for {self.instrument.bins} bins"
            )

    @property
    def total_counts(self) -> int | float:
        """The sum over all bins."""
        total: int | float = self.counts.sum().item()
        return total
