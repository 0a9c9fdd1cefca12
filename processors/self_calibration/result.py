"""A mass scale with its uncertainty and the lines that it rests on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from processors.results.peaks import CalibrationLine, MassScale
from tofcore import Calibration, Spectrum
from tofcore.spectrum import Polarity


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
    contradicted_by: "CalibrationFit | None" = None
    """The refit that shows a scale to be wrong which the user keeps."""

    @property
    def refitted(self) -> bool:
        """Whether the scale comes from the spectrum's own lines."""
        return bool(self.lines)

    @property
    def best(self) -> "CalibrationFit":
        """The scale on which to look for an ion: this one, or the refit that contradicts it."""
        return self.contradicted_by or self

    def polarity_of(self, spectrum: Spectrum) -> Polarity:
        """Return the polarity that the spectrum states, or that its lines show, or positive."""
        return spectrum.polarity or self.polarity or "positive"

    def mz_sigma(self, mz: np.ndarray) -> np.ndarray:
        """Return the error that the scale adds to masses; 0 where that is unknown."""
        if self.calibration and (better := self.contradicted_by) and better.calibration:
            off = better.calibration.mz(self.calibration.time_bins(np.abs(mz))) - np.abs(mz)
            widened: np.ndarray = np.hypot(off, better.mz_sigma(mz))
            return widened
        if self.calibration is None or self.covariance is None:
            return np.zeros_like(mz, dtype=float)
        root = np.sqrt(np.abs(mz))
        (offset, both), (_, slope) = self.covariance
        sigma_bins = np.sqrt(offset + 2 * both * root + slope * root**2)
        mz_sigma: np.ndarray = sigma_bins * 2 * root / self.calibration.slope
        return mz_sigma

    def as_dict(self) -> dict[str, Any] | None:
        """Return the report's `calibration`, as plain data."""
        return section.to_dict() if (section := self.section()) else None

    def section(self) -> MassScale | None:
        """Return the report's `calibration`."""
        if self.calibration is None:
            return None
        residuals = [line.residual_ppm for line in self.lines]
        sigmas = (
            [None] * 2 if self.covariance is None else (self.covariance.diagonal() ** 0.5).tolist()
        )
        return MassScale(
            offset=self.calibration.offset,
            slope=self.calibration.slope,
            offset_sigma=sigmas[0],
            slope_sigma=sigmas[1],
            refitted=self.refitted,
            residual_ppm=float(np.sqrt(np.mean(np.square(residuals)))) if residuals else None,
            lines=list(self.lines),
        )
