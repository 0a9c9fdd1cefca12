"""The mass scale, the fitted peaks, and what their fits assumed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from processors.results.record import Record
from tofcore import Calibration
from tofcore.line_shape import Bell, LineShape

# What every fit has, and only peaks that came by telemetry lack.
if TYPE_CHECKING:
    Fitted = float | Any
else:
    Fitted = float | None


@dataclass(frozen=True)
class CalibrationLine(Record):
    """A known line that the scale was fitted on; the residual is measured less true mass."""

    formula: str
    mz: float
    counts: float
    residual_ppm: float


@dataclass(kw_only=True)
class MassScale(Record):
    """bin = offset + slope·√(m/z). The errors of a scale that was kept as given are unknown."""

    offset: float
    slope: float
    offset_sigma: float | None = None
    slope_sigma: float | None = None
    refitted: bool = False
    residual_ppm: float | None = None
    lines: list[CalibrationLine] = field(default_factory=list)

    @property
    def calibration(self) -> Calibration:
        """The scale itself."""
        return Calibration(self.offset, self.slope)


@dataclass(frozen=True)
class Family(Record):
    """The mass scale of the substrate's lines or of the grain's, and how many peaks lie on it."""

    name: str
    offset: float
    slope: float
    offset_sigma: float
    slope_sigma: float
    peaks: int


@dataclass
class Candidate(Record):
    """An ion that a peak may be. `score` is its share of the odds."""

    formula: str
    delta_mz: float | None = None
    score: float | None = None


@dataclass
class Peak(Record):
    """A fitted line. `counts` were recorded; `ions` arrived, before dead time."""

    counts: float
    counts_sigma: Fitted = None
    time_bins: Fitted = None
    top_bins: Fitted = None
    time_sigma_bins: Fitted = None
    fwhm_bins: Fitted = None
    background: Fitted = None
    """Under the peak, in ions per bin."""
    ions: float | None = None
    ions_sigma: float | None = None
    flags: list[str] = field(default_factory=list)
    lorentzian_fraction: float | None = None
    tail_fraction: float | None = None
    tail_fwhm: float | None = None
    mz: float | None = None
    mz_sigma: float | None = None
    organic: bool | None = None
    species: list[Candidate] = field(default_factory=list)
    share: float | None = None
    """Its `counts` over all of the spectrum's."""
    id: int | None = None
    first_seen_shots: int | None = None
    name: str | None = None
    """The first of `species`, where that is more likely right than wrong."""
    family: str | None = None
    """Where there are two mass scales, that of `mz`."""
    second_fraction: float | None = None
    """Where there are two line shapes, the share of the second."""
    hidden: float | None = None
    """With the flag `interference`, how much of the amount may be another ion's."""
    echo_share: float | None = None
    """The share of what was fitted that is another line's echo, and was taken off."""
    time_ns: float | None = None
    """The flight time of its top, where the width of a bin is known."""

    @property
    def amount(self) -> tuple[float, float | None]:
        """The ions and their error; where dead time is not corrected, those of the counts."""
        if self.ions is None:
            return self.counts, self.counts_sigma
        return self.ions, self.ions_sigma

    def own_shape(self, common: "Shape") -> LineShape:
        """Return the shape that the line was fitted with."""
        tail = self.tail_fraction or 0.0, self.tail_fwhm or 1.0
        tables = tuple(common.bells or ()), tuple(common.second_bells or ())
        wings, is_chen = self.lorentzian_fraction or 0.0, common.family == "chen"
        second = self.second_fraction or 0.0
        return LineShape(self.fwhm_bins, 0.0, 0.0, wings, *tail, is_chen, *tables, second)

    def curve(self, common: "Shape", edges: np.ndarray) -> np.ndarray:
        """Return the fit's `amount` between edges, without its background."""
        return self.amount[0] * self.own_shape(common).shares(edges, self.time_bins)

    def to_dict(self) -> dict[str, Any]:
        """Written out for speed: a live product has hundreds of peaks, many times a second."""
        data = vars(self).copy()
        data["flags"], data["species"] = [*self.flags], [vars(one).copy() for one in self.species]
        if self.lorentzian_fraction is None:
            del data["lorentzian_fraction"]
        if self.second_fraction is None:
            del data["second_fraction"]
        if self.hidden is None:
            del data["hidden"]
        if self.echo_share is None:
            del data["echo_share"]
        if self.family is None:
            del data["family"]
        if self.tail_fraction is None:
            del data["tail_fraction"], data["tail_fwhm"]
        return data


def column_of(peaks: Sequence[Peak], key: str) -> np.ndarray:
    """Return one number of each peak."""
    return np.array([getattr(peak, key) for peak in peaks], float)


@dataclass(kw_only=True)
class Shape(Record):
    """The line shape that the fits used, and whether it is the profile's, measured or assumed."""

    family: str
    fwhm_bins: float
    fwhm_growth: float
    origin_bins: float
    lorentzian_fraction: float
    tail_fraction: float
    tail_fwhm: float
    source: str
    fwhm_spread: float
    bells: list[Bell] | None = None
    """The terms of the family `table`: share, centre, width, and whether it is a Lorentzian."""
    second_bells: list[Bell] | None = None

    _only_with: ClassVar = {"bells": ("second_bells",)}

    @property
    def line_shape(self) -> LineShape:
        """The shape itself."""
        width = self.fwhm_bins, self.fwhm_growth, self.origin_bins
        wings = self.lorentzian_fraction, self.tail_fraction, self.tail_fwhm
        tables = tuple(self.bells or ()), tuple(self.second_bells or ())
        return LineShape(*width, *wings, self.family == "chen", *tables)


@dataclass(kw_only=True)
class DeadTime(Record):
    """Whether the peaks' ions allow for dead time, or the reason why not."""

    corrected: bool
    reason: str | None = None
    worst_loss: float | None = None


@dataclass(kw_only=True)
class Watched(Record):
    """How well a watched ion is known, and how many more shots its wanted precision takes."""

    formula: str
    precision: float | None = None
    wanted_precision: float
    more_shots: int | None = None
    ions: float | None = None
    ions_sigma: float | None = None
    interferences: list[str] = field(default_factory=list)
    """The ions that were fitted along, and taken off."""
    value: float | None = None
    """Of a ratio, which has no `ions`."""
    sigma: float | None = None

    _only_with: ClassVar = {"value": ("sigma",)}
