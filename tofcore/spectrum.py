"""A histogram of flight times, with what is known of how it was taken."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np

from tofcore.calibration import Calibration
from tofcore.instrument import Instrument

if TYPE_CHECKING:
    from tofcore.timeline.ion_list import IonList

Polarity = Literal["positive", "negative"]
Origin = Literal["simulated", "measured", "unknown"]
Values = Literal["counts", "corrected", "scaled"]
"""Raw counts; counts already corrected for dead time; or normalised or subtracted values."""
NO_VALUES: Mapping[str, float] = MappingProxyType({})
FIRST_BIN_NS = "first_bin_ns"
"""The key in `metadata` of bin 0's flight time, where that is not 0."""
FOLLOW = "follow"
"""The key in `metadata` under which a followed file's exposure says where in the file it is."""


@dataclass(frozen=True, slots=True)
class Position:
    """Where the beam was. The spots of one `raster` share its name and have a row and column."""

    x_um: float
    y_um: float
    raster: str | None = None
    row: int | None = None
    column: int | None = None


@dataclass(frozen=True, eq=False)
class Conditions:
    """What is known of how a measurement was taken."""

    instrument: Instrument
    shots: int | None = None
    polarity: Polarity | None = None
    values: Values = "counts"
    origin: Origin = "unknown"
    label: str = ""
    position: Position | None = None
    notes: tuple[str, ...] = ()
    """What a reader or a source wants the user to know; they end up in the warnings."""
    metadata: Mapping[str, Any] = field(default_factory=dict)
    """The user's own keys and values, as plain data."""

    def as_keywords(self) -> dict[str, Any]:
        """Return the conditions by name."""
        return keywords_in(self)


def first_bin_ns(metadata: Mapping[str, Any]) -> float:
    """Return the flight time of bin 0."""
    try:
        time_ns = float(metadata.get(FIRST_BIN_NS, 0))
    except (TypeError, ValueError, OverflowError):
        return 0.0
    return time_ns if abs(time_ns) < 1e15 else 0.0


def keywords_in(holder: object) -> dict[str, Any]:
    """Return those of the conditions that a message or a stored record has as attributes."""
    names = (one.name for one in fields(Conditions))
    return {name: getattr(holder, name) for name in names if hasattr(holder, name)}


def bare_profile(scale: Calibration | None = None) -> Instrument:
    """Return the profile of sums by mass, of whose bins at most the mass scale is known."""
    offset, slope = (scale.offset, scale.slope) if scale else (None, None)
    return Instrument(bins=1, calibration_offset=offset, calibration_slope=slope)


class _Gains(NamedTuple):
    shots: int | None
    bins: np.ndarray
    counts: np.ndarray


class Frame(_Gains):
    """Some consecutive shots: how many, the bins that gained counts, and what they gained.

    It unpacks into those three. `housekeeping` holds any values that were read beside them, and
    `ions` the same counts one by one, if the source lists them.
    """

    housekeeping = NO_VALUES
    ions: "IonList | None" = None

    def beside(self, housekeeping: Mapping[str, float]) -> Self:
        """Return the frame with housekeeping values."""
        frame = type(self)(*self)
        if housekeeping:
            frame.housekeeping = housekeeping
        if self.ions is not None:
            frame.ions = self.ions
        return frame

    @classmethod
    def of_ions(cls, shots: int, ions: "IonList") -> Self:
        """Return the frame that single ions add up to, and which carries them."""
        frame = cls(shots, *np.unique(ions.bins, return_counts=True))
        frame.ions = ions
        return frame


@dataclass(frozen=True, eq=False)
class _Counts:
    counts: np.ndarray


@dataclass(frozen=True, eq=False)
class Spectrum(Conditions, _Counts):
    """`counts`, then their conditions.

    There is one value for each of `instrument.bins`: int64 for raw counts, else int64 or float64.
    """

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
