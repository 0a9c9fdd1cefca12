"""Counts by spot and mass window: one exposure of a raster, or all the pixels of an image."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from processors.interface import Data
from processors.spot_map.windows import HIGHEST_MASS, WINDOWS, window_of
from tofcore import Calibration, InputError, PeakList, Position, Spectrum
from tofcore.measurement import MassImage
from tofcore.peak_list import HIGH_MASS_EDGES, INTEGER_MASSES
from tofcore.spectrum import Conditions, Origin, Polarity

if TYPE_CHECKING:
    from tofcore.measurement import SingleIons

MAP_VERSION = 1
_SPOTS_A_SIDE = 64
_MOST_PIXELS = 512 * 512
_FACTS = ("raster", "unit", "polarity", "origin", "split_slope", "shots")
_ARRAYS = {"x": np.float64, "y": np.float64, "window": np.uint16, "counts": np.float64}


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Spots:
    """A sparse table: spot `spot[i]`, at `x` and `y`, has `counts[i]` in `window[i]`.

    `spot` never falls.
    """

    raster: str
    unit: str
    """Of `x` and `y`: `µm` or `pixel`."""
    polarity: Polarity | None
    origin: Origin
    split_slope: float
    shots: int | None
    """On each spot."""
    highest_mass: int = HIGHEST_MASS
    is_split: bool = True
    """Whether the two halves of a mass are told apart, as whole-numbered masses are not."""
    cell: tuple[int, int] | None = None
    """The row and column of a single spot, where the source states them."""
    x: np.ndarray
    y: np.ndarray
    spot: np.ndarray
    window: np.ndarray
    counts: np.ndarray

    def widened(self, first_window: int, last_window: int) -> tuple[int, int]:
        """Return a range of windows with all that cannot be told from them."""
        return (
            (first_window, last_window) if self.is_split else (first_window & ~1, last_window | 1)
        )

    def counts_in(self, first_window: int, last_window: int) -> np.ndarray:
        """Return each spot's counts in a range of windows."""
        first_window, last_window = self.widened(first_window, last_window)
        inside = (self.window >= first_window) & (self.window <= last_window)
        return np.bincount(self.spot[inside], self.counts[inside], minlength=len(self.x))

    def peak_lists(self) -> Iterator[PeakList]:
        """Yield each spot's onboard peak list; what lies above the windows goes below its range."""
        halves = 2 * INTEGER_MASSES + 2
        high_rows = (2 * HIGH_MASS_EDGES[HIGH_MASS_EDGES < HIGHEST_MASS] + 1).astype(int)
        starts = np.searchsorted(self.spot, np.arange(len(self.x) + 1))
        for own in map(slice, starts[:-1], starts[1:]):
            sums = np.bincount(self.window[own], self.counts[own], WINDOWS).astype(np.int64)
            high_mass = np.append(np.add.reduceat(sums, high_rows), [0, 0])
            yield PeakList(sums[2:halves:2], sums[3:halves:2], high_mass, sums[0].item())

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
    facts = {"polarity": spectrum.polarity, "origin": spectrum.origin, "shots": spectrum.shots}
    return _one_spot(sums.astype(spectrum.counts.dtype), position, split_slope=split_slope, **facts)


def peak_list_spot(rows: PeakList, position: Position, **facts: Any) -> Spots:
    """Return the one spot of an onboard peak list, given its `polarity`, `origin` and `shots`."""
    rest = [rows.below_range + rows.high_mass.sum(), 0]
    sums = np.append(rest, np.column_stack([rows.inorganic, rows.organic]))
    facts["is_split"] = bool(rows.inorganic.any() or not rows.organic.any())
    return _one_spot(sums, position, split_slope=0.0, highest_mass=INTEGER_MASSES, **facts)


def _one_spot(sums: np.ndarray, position: Position, **facts: Any) -> Spots:
    window, row, column = np.flatnonzero(sums), position.row, position.column
    return Spots(
        raster=position.raster or "",
        unit="µm",
        cell=None if row is None or column is None else (row, column),
        x=np.array([position.x_um]),
        y=np.array([position.y_um]),
        spot=np.zeros(len(window), np.uint32),
        window=window.astype(np.uint16),
        counts=sums[window],
        **facts,
    )


def pixel_spots(
    events: "SingleIons", calibration: Calibration, binning: int | None = None
) -> Spots:
    """Return an image's spots, each the sum of `binning` × `binning` pixels.

    By default there are at most 64 spots a side. Where the image's size is no multiple of
    `binning`, the last row and column sum fewer pixels.
    """
    if events.pixel is None or events.raster_shape is None:
        raise InputError("the ions have no pixels")
    spectrum, (height, width) = events.spectrum, events.raster_shape
    step, unit = (events.pixel_um, "µm") if events.pixel_um else (1, "pixel")
    x, y = (step * np.arange(size, dtype=float) for size in (width, height))
    image = MassImage(events.pixel, calibration.mz(events.bins), None, x, y, unit)
    return image_spots(image, spectrum, binning)


def image_spots(image: MassImage, known: Conditions, binning: int | None = None) -> Spots:
    """Return the same of an image that lists masses."""
    height, width = image.y.size, image.x.size
    binning = binning or -(-max(height, width) // _SPOTS_A_SIDE)
    rows, columns = -(-height // binning), -(-width // binning)
    if rows * columns > _MOST_PIXELS:
        raise InputError(f"a map holds at most {_MOST_PIXELS:,} spots; raise --binning")
    row, column = np.divmod(image.pixel.astype(np.int64), width)
    spot = row // binning * columns + column // binning
    keys = spot * WINDOWS + window_of(image.mz, known.instrument.split_slope)
    if image.values is None:
        pairs, counts = np.unique(keys, return_counts=True)
    else:
        pairs, place = np.unique(keys, return_inverse=True)
        counts = np.bincount(place, image.values)
    x, y = np.meshgrid(*(_middles(lines, binning) for lines in (image.x, image.y)))
    return Spots(
        raster=known.label,
        unit=image.unit,
        polarity=known.polarity,
        origin=known.origin,
        split_slope=known.instrument.split_slope,
        shots=None,
        is_split=bool((image.mz % 1).any()),
        x=x.ravel(),
        y=y.ravel(),
        spot=(pairs // WINDOWS).astype(np.uint32),
        window=(pairs % WINDOWS).astype(np.uint16),
        counts=counts,
    )


def _middles(lines: np.ndarray, binning: int) -> np.ndarray:
    step = np.median(np.diff(lines)) if lines.size > 1 else 0.0
    middles: np.ndarray = lines[::binning] + step * (binning - 1) / 2
    return middles
