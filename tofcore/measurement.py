"""What there is of one measurement: a spectrum, perhaps ion by ion, or only sums by mass."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from tofcore.peak_list import PeakList
from tofcore.spectrum import Conditions, Spectrum
from tofcore.timeline import Slices, slice_frames
from tofcore.timeline.framing import frames_of_ions, shots_per_frame
from tofcore.timeline.ion_list import IonList

NOT_POISSON = "counts a shot are not Poisson"
MAX_SINGLE_IONS = 25_000_000


@dataclass(frozen=True, slots=True, eq=False)
class SingleIons:
    """Single ions, and the spectrum that they add up to. The arrays have one entry for each ion."""

    spectrum: Spectrum
    bins: np.ndarray
    shot_index: np.ndarray | None = None
    """From 0 and never falling, where the file keeps the order of the shots."""
    pixel: np.ndarray | None = None
    """row · columns + column, with repeated scans folded onto one image; row 0 is the bottom.

    Without a `raster_shape`, the file's own pixel numbers.
    """
    raster_shape: tuple[int, int] | None = None
    """Rows and columns."""
    pixel_um: float | None = None
    first_shot: int = 0
    """In a stretch of a longer run, the shots before it; `shot_index` still begins at 0."""
    steps: np.ndarray | None = None
    """Where in its bin each ion came, as in `IonList`, if the bins are wider than the clock's."""

    @classmethod
    def listed(cls, spectrum: Spectrum, ions: IonList, first_shot: int = 0) -> Self:
        """Return the ions of a list, with their spectrum."""
        return cls(spectrum, ions.bins, ions.shot_index, first_shot=first_shot, steps=ions.steps)


@dataclass(frozen=True, slots=True, eq=False)
class PeakTable:
    """Values at single masses, in rising order, as a file lists them."""

    mz: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, slots=True, eq=False)
class MassImage:
    """Values at single masses, pixel by pixel. Pixel row · columns + column lies at `x` and `y`."""

    pixel: np.ndarray
    mz: np.ndarray
    values: np.ndarray | None
    """None where each entry is one ion."""
    x: np.ndarray
    y: np.ndarray
    unit: str


@dataclass(frozen=True, slots=True, eq=False)
class Scans:
    """Chosen ions against time, as in a depth profile: a row a scan, and a column an ion."""

    names: tuple[str, ...]
    mz: np.ndarray
    """NaN where neither the file nor the name tells."""
    values: np.ndarray
    total: np.ndarray
    """Of all ions, where the file has that; else of these."""
    times_s: np.ndarray | None
    """When each scan began, and when the last one ended."""
    readings: Mapping[str, np.ndarray]
    """What else was noted for each scan, such as the dose."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """What readers give and the analysis takes. It has a spectrum, or else a peak list."""

    conditions: Conditions
    spectrum: Spectrum | None = None
    single_ions: SingleIons | None = None
    peak_list: PeakList | None = None
    recorded_slices: Slices | None = None
    """The slices of a measurement that came as frames."""
    peak_table: PeakTable | None = None
    """What `peak_list` is the sums of, if it was made from a table of peaks."""
    image: MassImage | None = None
    scans: Scans | None = None
    """Likewise, if these two are what the spectrum or the peak list is the sum of."""
    is_open_ended: bool = False
    """Whether the bins end at the file's last row, for want of a stated number."""

    @classmethod
    def of(
        cls, spectrum: Spectrum, single_ions: SingleIons | None = None, slices: Slices | None = None
    ) -> Self:
        """Return the measurement of a spectrum."""
        return cls(spectrum, spectrum, single_ions, None, slices)

    @property
    def ion_list(self) -> IonList | None:
        """The single ions, if each has its shot."""
        ions = self.single_ions
        if not ions or ions.shot_index is None or not self.conditions.shots:
            return None
        return IonList(ions.shot_index, ions.bins, ions.steps)

    @cached_property
    def slices(self) -> Slices | None:
        """The counts in order of time, if that is known. Single ions are framed as in a replay."""
        ions, shots = self.ion_list, self.conditions.shots
        if self.recorded_slices is not None or not (ions and shots and self.single_ions):
            return self.recorded_slices
        step = shots_per_frame(self.conditions.instrument, shots)
        frames = frames_of_ions(ions, shots, step)
        return slice_frames(frames).later_by(self.single_ions.first_shot)

    def ion_by_ion(self, bins: np.ndarray, *more: Any, **named: Any) -> Self:
        """Return this with the single ions that its spectrum is the sum of."""
        assert self.spectrum is not None
        ions = SingleIons(self.spectrum, bins.astype(np.int64, copy=False), *more, **named)
        return replace(self, single_ions=ions)

    def described(self, **changes: Any) -> Self:
        """Return this with other conditions, such as a label."""
        conditions = replace(self.conditions, **changes)
        if not isinstance(conditions, Spectrum):
            return replace(self, conditions=conditions)
        ions = self.single_ions and replace(self.single_ions, spectrum=conditions)
        return replace(self, conditions=conditions, spectrum=conditions, single_ions=ions)

    @property
    def total_counts(self) -> int | float | None:
        """The sum over all bins or rows."""
        counted = self.spectrum or self.peak_list
        return counted.total_counts if counted else None


def detached(live: Measurement) -> Measurement:
    """Return a measurement with counts of its own, since a running exposure's grow in place."""
    assert live.spectrum is not None
    spectrum = replace(live.spectrum, counts=live.spectrum.counts.copy())
    ions = live.single_ions and replace(live.single_ions, spectrum=spectrum)
    return Measurement.of(spectrum, ions, live.recorded_slices)


def burst_warning(shot_index: np.ndarray, shots: int) -> str | None:
    """Say so if ions share shots more often than Poisson arrivals would.

    n ions thrown on N shots make n(n − 1)/2N pairs that share one. Fewer pairs are no cause for
    alarm: dead time does that.

    >>> burst_warning(np.arange(1000), 1000) is None
    True
    """
    ions = shot_index.size
    if ions < 2:
        return None
    ends = np.flatnonzero(np.diff(shot_index, prepend=-1, append=shots))
    squares = float(np.square(np.diff(ends), dtype=float).sum())
    pairs, expected = (squares - ions) / 2, ions * (ions - 1) / (2 * shots)
    dispersion = squares / ions - ions / shots
    if dispersion < 1.1 or pairs < expected + 5 * expected**0.5 + 5:
        return None
    return (
        f"{NOT_POISSON}: their variance is {dispersion:.1f} times their mean. "
        "Ions come in bursts, so counting errors are too small, and dead time takes more"
    )
