"""The shapes of lines in flight time, and their width against mass."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from tofcore.calibration import Value
from tofcore.instrument import Instrument

FAMILIES = ("gaussian", "gauss-lorentz", "chen", "tailed")
FWHM_PER_SIGMA = 2 * math.sqrt(2 * math.log(2))
CHEN_FWHM = 1.465276
"""The width of exp(−1/u²)/u², whose top is at u = 1 (Chen 2006, eq. 4.16)."""
TABLE_WIDTHS = 2.0
"""Shapes are tabulated evenly in u / (TABLE_WIDTHS + |u|), with u in widths from the centre."""
_ROWS = 1024
_erfc = np.vectorize(math.erfc)
_NUMBERS = (
    "fwhm_bins",
    "fwhm_growth",
    "origin_bins",
    "lorentzian_fraction",
    "tail_fraction",
    "tail_fwhm",
)


class Bell(NamedTuple):
    """One term of a measured shape: a Gaussian or a Lorentzian, in widths of the whole line."""

    share: float
    centre: float
    fwhm: float
    lorentzian: bool = False

    def share_before(self, widths: np.ndarray) -> np.ndarray:
        """Return the share of the whole line that this term puts before so many widths."""
        own = (widths - self.centre) / self.fwhm
        return self.share * (_lorentzian(own) if self.lorentzian else _read(_gaussian(), own))


Bells = tuple[Bell, ...]


@dataclass(frozen=True, slots=True)
class LineShape:
    """A tabulated core that may give some area to a second shape and to a late tail.

    The core is a Gaussian, Chen's shape or a sum of `bells`. The second shape is a Lorentzian as
    wide as the core or, where lines come in two shapes, the sum of `second_bells`. The tail is the
    Gaussian convolved with an exponential of `tail_fwhm` widths, and holds `tail_fraction` of the
    whole line.

    >>> LineShape(2.5).shares(np.array([8.75, 11.25]), time_bins=10.0).round(3).tolist()
    [0.761]
    """

    fwhm_bins: float
    fwhm_growth: float = 0.0
    """Width in bins for each bin of flight since `origin_bins`, added in quadrature."""
    origin_bins: float = 0.0
    lorentzian_fraction: float = 0.0
    tail_fraction: float = 0.0
    tail_fwhm: float = 3.0
    chen: bool = False
    bells: Bells = ()
    second_bells: Bells = ()
    second_fraction: float = 0.0
    """Takes the place of `lorentzian_fraction` where there are `second_bells`."""

    @classmethod
    def of_profile(cls, instrument: Instrument) -> "LineShape | None":
        """Return the shape that a profile states, if it states a width."""
        if instrument.fwhm_bins is None:
            return None
        origin_bins = instrument.calibration_offset or 0.0
        return cls(
            instrument.fwhm_bins,
            instrument.fwhm_growth,
            origin_bins,
            instrument.lorentzian_fraction,
        )

    @property
    def family(self) -> str:
        """The simplest of `FAMILIES` that holds this shape, or `table`."""
        if self.bells:
            return "table"
        if self.chen or self.tail_fraction:
            return "chen" if self.chen else "tailed"
        return "gauss-lorentz" if self.lorentzian_fraction else "gaussian"

    @property
    def has_wings(self) -> bool:
        """Whether a line reaches further than a few widths."""
        return self.family != "gaussian"

    def fwhm_bins_at(self, time_bins: Value) -> Value:
        """Return the width of the core at a flight time."""
        return width_law(self.fwhm_bins, self.fwhm_growth, time_bins - self.origin_bins)

    @property
    def core(self) -> np.ndarray:
        """The tables of the core and the second shape, side by side, which the fitter mixes."""
        return _core_tables(self.chen, self.bells, self.second_bells)

    @property
    def second_share(self) -> float:
        """The share of the second shape, whichever that is."""
        return self.second_fraction if self.second_bells else self.lorentzian_fraction

    def with_second_share(self, share: float) -> "LineShape":
        """Return the shape with another share of the second one."""
        if self.second_bells:
            return replace(self, second_fraction=share)
        return replace(self, lorentzian_fraction=share)

    @property
    def table(self) -> np.ndarray:
        """The table of the whole shape."""
        return _whole_table(replace(self, fwhm_bins=1.0, fwhm_growth=0.0, origin_bins=0.0))

    def shares(self, edges: np.ndarray, time_bins: float) -> np.ndarray:
        """Return the share of a line at `time_bins` that falls between each edge and the next."""
        before = self.share_before((edges - time_bins) / self.fwhm_bins_at(time_bins))
        shares: np.ndarray = np.maximum(np.diff(before), 0.0)
        return shares

    def share_before(self, widths: np.ndarray) -> np.ndarray:
        """Return the share of a line that comes before so many widths from its centre."""
        before = _read(_core_table(self.chen, self.bells), widths)
        if self.second_share:
            before += self.second_share * (_read(_second_table(self.second_bells), widths) - before)
        if self.tail_fraction:
            gaussian, decay = _gaussian(), 1 / (self.tail_fwhm * FWHM_PER_SIGMA)
            late = _read(gaussian, widths - decay / FWHM_PER_SIGMA)
            late *= np.exp(np.minimum(decay * (decay / 2 - widths * FWHM_PER_SIGMA), 50))
            before += self.tail_fraction * (_read(gaussian, widths) - late - before)
        return before

    def as_dict(self) -> dict[str, Any]:
        """Return the shape as the report gives it."""
        data: dict[str, Any] = {"family": self.family}
        data |= {key: float(getattr(self, key)) for key in _NUMBERS}
        if self.bells:
            data |= {"bells": list(self.bells), "second_bells": list(self.second_bells)}
        return data


def width_law(fwhm: float, growth: float, flight: Value) -> Value:
    """Return the width of a line after a flight, in any one unit of time."""
    return (fwhm * fwhm + (growth * flight) ** 2) ** 0.5


def tabulate(share_before: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Return a cumulative shape as the table that all fits read: a cubic in each row."""
    places = np.linspace(-1, 1, 3 * _ROWS + 1) * (1 - 1e-12)
    shares = share_before(TABLE_WIDTHS * places / (1 - np.abs(places)))
    first = shares[:-1:3]
    rises = np.array([shares[step::3] - first for step in (1, 2, 3)])
    powers = (np.arange(1, 4)[:, None] / 3) ** np.arange(1, 4)
    return np.ascontiguousarray(np.column_stack([first, np.linalg.solve(powers, rises).T]))


def _read(table: np.ndarray, widths: np.ndarray) -> np.ndarray:
    widths = np.clip(widths, -1e9, 1e9)
    row, along = np.divmod(len(table) / 2 * (1 + widths / (TABLE_WIDTHS + np.abs(widths))), 1)
    a, b, c, d = np.moveaxis(table.take(row.astype(np.int64), axis=0, mode="clip"), -1, 0)
    shares: np.ndarray = a + along * (b + along * (c + along * d))
    return shares


def _lorentzian(widths: np.ndarray) -> np.ndarray:
    shares: np.ndarray = 0.5 + np.arctan(2 * widths) / np.pi
    return shares


@cache
def _gaussian() -> np.ndarray:
    # Nothing comes before ten σ, so that a tail's exponential has no rounding to blow up.
    sigmas = FWHM_PER_SIGMA / math.sqrt(2)
    return tabulate(lambda widths: _erfc(-widths * sigmas) / 2 * (widths > -10 / FWHM_PER_SIGMA))


@lru_cache(maxsize=16)
def _core_table(chen: bool, bells: Bells) -> np.ndarray:
    if bells:
        return tabulate(lambda widths: np.sum([one.share_before(widths) for one in bells], axis=0))
    if chen:
        return tabulate(lambda widths: _erfc(1 / np.maximum(1 + CHEN_FWHM * widths, 0.1)))
    return _gaussian()


def _second_table(bells: Bells) -> np.ndarray:
    return _core_table(False, bells or (Bell(1.0, 0.0, 1.0, True),))


@lru_cache(maxsize=16)
def _core_tables(chen: bool, bells: Bells, second_bells: Bells) -> np.ndarray:
    return np.hstack([_core_table(chen, bells), _second_table(second_bells)])


@lru_cache(maxsize=16)
def _whole_table(shape: LineShape) -> np.ndarray:
    return tabulate(shape.share_before)
