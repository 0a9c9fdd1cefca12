"""Self-calibration of a finished spectrum, and of one that grows."""

from processors.interface import Context
from processors.self_calibration.result import CalibrationFit
from processors.settings import Settings
from tofcore import Calibration, Spectrum

_REFRESH_GROWTH = 2.0


def self_calibrate(spectrum: Spectrum, settings: Settings) -> CalibrationFit:
    """Return the mass scale to use for a spectrum."""
    given = spectrum.instrument.calibration
    if given is None:
        return CalibrationFit(None, ("the spectrum has no mass scale",))
    return CalibrationFit(given)


class LiveCalibration:
    """The scale of one running exposure, fitted again each time that the exposure doubles."""

    def __init__(self) -> None:
        self._fit: CalibrationFit | None = None
        self._due = 0.0

    def fit(self, context: Context) -> CalibrationFit:
        """Return the latest fit: the same object until it is refreshed."""
        progress = context.spectrum.shots or context.frame
        if self._fit is None or progress > self._due:
            self._fit = self_calibrate(context.spectrum, context.settings)
            self._due = progress * _REFRESH_GROWTH
        return self._fit

    def current(self, context: Context) -> Calibration | None:
        """Return the latest scale."""
        return self.fit(context).calibration
