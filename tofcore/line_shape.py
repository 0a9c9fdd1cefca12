"""The shapes of lines in flight time, and their width against mass."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from tofcore.calibration import Value
from tofcore.instrument import Instrument

FAMILIES = ("gaussian", "gauss-lorentz", "chen", "tailed")
FWHM_PER_SIGMA = 2 * math.sqrt(2 * math.log(2))
CHEN_FWHM = 1.465276
"""The width of exp(−1/u²)/u², whose top is at u = 1 (Chen 2006, eq. 4.16)."""


@dataclass(frozen=True, slots=True)
class LineShape:
    """A Gaussian core, or Chen's, that may give some of its area to wings and to a late tail.

    The wings are a Lorentzian as wide as the core. The tail is the Gaussian convolved with an
    exponential of `tail_fwhm` widths, and holds `tail_fraction` of the whole line.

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
        """The simplest of `FAMILIES` that holds this shape."""
        if self.chen or self.tail_fraction:
            return "chen" if self.chen else "tailed"
        return "gauss-lorentz" if self.lorentzian_fraction else "gaussian"

    @property
    def has_wings(self) -> bool:
        """Whether a line reaches further than a few widths."""
        return self.family != "gaussian"

    def fwhm_bins_at(self, time_bins: Value) -> Value:
        """Return the width of the core at a flight time."""
        return (self.fwhm_bins**2 + (self.fwhm_growth * (time_bins - self.origin_bins)) ** 2) ** 0.5

    def shares(self, edges: np.ndarray, time_bins: float) -> np.ndarray:
        """Return the share of a line at `time_bins` that falls between each edge and the next."""
        from scipy.special import erfc, log_ndtr, ndtr

        widths = (edges - time_bins) / self.fwhm_bins_at(time_bins)
        sigmas = widths * FWHM_PER_SIGMA
        gaussian = ndtr(sigmas)
        before = erfc(1 / np.maximum(1 + CHEN_FWHM * widths, 1e-3)) if self.chen else gaussian
        if self.lorentzian_fraction:
            lorentzian = 0.5 + np.arctan(2 * widths) / np.pi
            before = before + self.lorentzian_fraction * (lorentzian - before)
        if self.tail_fraction:
            decay = 1 / (self.tail_fwhm * FWHM_PER_SIGMA)
            late = np.exp(decay * (decay / 2 - sigmas) + log_ndtr(sigmas - decay))
            before = before + self.tail_fraction * (gaussian - late - before)
        shares: np.ndarray = np.maximum(np.diff(before), 0.0)
        return shares

    def as_dict(self) -> dict[str, Any]:
        """Return the shape as the report gives it."""
        numbers = {key: float(value) for key, value in asdict(self).items() if key != "chen"}
        return {"family": self.family, **numbers}


def peak_curve(peak: Mapping[str, Any], family: str, edges: np.ndarray) -> np.ndarray:
    """Return a reported peak's fit between edges, without its background.

    It is in ions where the peak has them: times the live share, that gives the recorded counts.
    """
    own = {
        key: peak[key]
        for key in ("lorentzian_fraction", "tail_fraction", "tail_fwhm")
        if key in peak
    }
    shape = LineShape(peak["fwhm_bins"], chen=family == "chen", **own)
    area: float = peak["counts"] if peak["ions"] is None else peak["ions"]
    return area * shape.shares(edges, peak["time_bins"])
