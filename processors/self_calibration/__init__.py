"""Finding the mass scale from the spectrum's own lines."""

from processors.self_calibration.calibrate import LiveCalibration, is_coarse, self_calibrate
from processors.self_calibration.result import CalibrationFit

__all__ = ["CalibrationFit", "LiveCalibration", "is_coarse", "self_calibrate"]
