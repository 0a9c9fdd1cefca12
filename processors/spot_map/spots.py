"""Counts by spot and mass window: one exposure of a raster, or all the pixels of an image."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from processors.interface import Data
from processors.spot_map.windows import WINDOWS, window_of
from tofcore import Calibration, InputError, Spectrum
from tofcore.spectrum import Polarity

if TYPE_CHECKING:
    from tofcore.events import Events

MAP_VERSION = 1
_SPOTS_A_SIDE = 64
_FACTS = ("raster", "unit", "polarity", "split_slope", "shots")
_ARRAYS = {"x": np.float64, "y": np.float64, "window": np.uint16, "counts": np.float64}


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Spots:
    """A sparse table: spot `spot[i]`, at `x` and `y`, has `counts[i]` in `window[i]`."""

    raster: str
    unit: str
    """Of `x` and `y`: `µm` or `pixel`."""
    polarity: Polarity | None
    split_slope: float
    shots: int | None
    """On each spot."""
    cell: tuple[int, int] | None = None
    """The row and column of a single spot, where the source states them."""
    x: np.ndarray
    y: np.ndarray
    spot: np.ndarray
    window: np.ndarray
    counts: np.ndarray

    def counts_in(self, first_window: int, last_window: int) -> np.ndarray:
        """Return each spot's counts in a range of windows."""
        inside = (self.window >= first_window) & (self.window <= last_window)
        return np.bincount(self.spot[inside], self.counts[inside], minlength=len(self.x))

    def as_dict(self) -> dict[str, Any]:
        """Return a single spot as the `spot` of a `map` product."""
        return {
            "version": MAP_VERSION,
            "cell": self.cell and list(self.cell),
            **{name: getattr(self, name) for name in _FACTS},
            **{name: getattr(self, name).tolist() for name in _ARRAYS},
        }

    @classmethod
    def from_dict(cls, data: Data) -> "Spots":
        """Read the `spot` of a `map` product."""
        if data["version"] > MAP_VERSION:
            raise InputError(f"the map has version {data['version']}; upgrade cosima-quicklook")
        fields: dict[str, Any] = {name: data[name] for name in _FACTS}
        fields |= {name: np.array(data[name], dtype) for name, dtype in _ARRAYS.items()}
        spot = np.broadcast_to(np.uint32(0), len(data["window"]))
        return cls(cell=data["cell"] and tuple(data["cell"]), spot=spot, **fields)


def exposure_spot(spectrum: Spectrum, calibration: Calibration) -> Spots:
    """Return the one spot of a spectrum that has a position."""
    if (position := spectrum.position) is None:
        raise InputError("the spectrum has no position")
    split_slope = spectrum.instrument.split_slope
    bins = np.flatnonzero(spectrum.counts)
    sums = np.bincount(window_of(calibration.mz(bins), split_slope), spectrum.counts[bins])
    window = np.flatnonzero(sums)
    row, column = position.row, position.column
    return Spots(
        raster=position.raster or "",
        unit="µm",
        polarity=spectrum.polarity,
        split_slope=split_slope,
        shots=spectrum.shots,
        cell=None if row is None or column is None else (row, column),
        x=np.array([position.x_um]),
        y=np.array([position.y_um]),
        spot=np.zeros(len(window), np.uint32),
        window=window.astype(np.uint16),
        counts=sums[window].astype(spectrum.counts.dtype),
    )


def pixel_spots(events: "Events", calibration: Calibration, binning: int | None = None) -> Spots:
    """Return an image's spots, each the sum of `binning` × `binning` pixels.

    By default there are at most 64 spots a side. Where the image's size is no multiple of
    `binning`, the last row and column sum fewer pixels.
    """
    if events.pixel is None or events.raster_shape is None:
        raise InputError("the ions have no pixels")
    spectrum, (height, width) = events.spectrum, events.raster_shape
    binning = binning or -(-max(height, width) // _SPOTS_A_SIDE)
    rows, columns = -(-height // binning), -(-width // binning)
    row, column = np.divmod(events.pixel.astype(np.int64), width)
    spot = row // binning * columns + column // binning
    window = window_of(calibration.mz(events.bins), spectrum.instrument.split_slope)
    pairs, counts = np.unique(spot * WINDOWS + window, return_counts=True)
    y, x = np.indices((rows, columns)).reshape(2, -1) * binning + (binning - 1) / 2
    pixel_um = events.pixel_um
    return Spots(
        raster=spectrum.label,
        unit="µm" if pixel_um else "pixel",
        polarity=spectrum.polarity,
        split_slope=spectrum.instrument.split_slope,
        shots=None,
        x=x * (pixel_um or 1),
        y=y * (pixel_um or 1),
        spot=(pairs // WINDOWS).astype(np.uint32),
        window=(pairs % WINDOWS).astype(np.uint16),
        counts=counts,
    )
