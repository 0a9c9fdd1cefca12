"""A mass scale with its uncertainty and the lines that it rests on."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from tofcore import Calibration, Spectrum
from tofcore.spectrum import Polarity


@dataclass(frozen=True, slots=True)
class CalibrationLine:
    """A known line that the scale was fitted on; the residual is measured less true mass."""

    formula: str
    mz: float
    counts: float
    residual_ppm: float


@dataclass(frozen=True, slots=True, eq=False)
class CalibrationFit:
    """The scale to use: refitted if it has `lines`, else the given one, or None."""

    calibration: Calibration | None
    warnings: tuple[str, ...] = ()
    lines: tuple[CalibrationLine, ...] = ()
    covariance: np.ndarray | None = None
    """Of offset and slope; None for a scale that was kept as given."""
    polarity: Polarity | None = None
    """That of the lines, which tells it where the spectrum does not."""
    scatter_bins: float = 0.0
    """How far the lines lie from the scale, beyond their counting errors."""
    fwhm_bins: float | None = None
    """The typical width of the clear peaks, if any were looked for and found."""

    @property
    def refitted(self) -> bool:
        """Whether the scale comes from the spectrum's own lines."""
        return bool(self.lines)

    def polarity_of(self, spectrum: Spectrum) -> Polarity:
        """Return the polarity that the spectrum states, or that its lines show, or positive."""
        return spectrum.polarity or self.polarity or "positive"

    def mz_sigma(self, mz: np.ndarray) -> np.ndarray:
        """Return the error that the scale adds to masses; none if it was kept as given."""
        if self.calibration is None or self.covariance is None:
            return np.zeros_like(mz, dtype=float)
        root = np.sqrt(np.abs(mz))
        (offset, both), (_, slope) = self.covariance
        sigma_bins = np.sqrt(offset + 2 * both * root + slope * root**2)
        mz_sigma: np.ndarray = sigma_bins * 2 * root / self.calibration.slope
        return mz_sigma

    def as_dict(self) -> dict[str, Any] | None:
        """Return the report's `calibration`."""
        if self.calibration is None:
            return None
        residuals = [line.residual_ppm for line in self.lines]
        sigmas = (
            [None] * 2 if self.covariance is None else (self.covariance.diagonal() ** 0.5).tolist()
        )
        return {
            "offset": self.calibration.offset,
            "slope": self.calibration.slope,
            "offset_sigma": sigmas[0],
            "slope_sigma": sigmas[1],
            "refitted": self.refitted,
            "residual_ppm": float(np.sqrt(np.mean(np.square(residuals)))) if residuals else None,
            "lines": [asdict(line) for line in self.lines],
        }
