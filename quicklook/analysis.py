"""The report on whatever a file holds."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from processors import Settings
from processors.interface import Data
from processors.registry import REPORTED
from processors.report import assemble_report, final_products
from processors.self_calibration import CalibrationFit
from tofcore import Instrument, Spectrum
from tofcore.events import Events
from tofcore.formats import Measurement, PeakListFile
from tofcore.output import iso_time

if TYPE_CHECKING:
    from streamer import Exposure

__all__ = ["analyze_exposure", "analyze_measurement"]

_SHARED = ("shots", "polarity", "values", "origin", "label", "position", "notes")


def analyze_measurement(
    measurement: Measurement, settings: Settings, source: str
) -> tuple[dict[str, Any], dict[str, Data]]:
    """Return the report, and the products by kind that it was made from."""
    if isinstance(measurement, PeakListFile):
        products = _peak_list_products(measurement, settings)
        spectrum = _as_one_bin(measurement)
    else:
        spectrum = measurement.spectrum if isinstance(measurement, Events) else measurement
        products = final_products(spectrum, settings)
    return assemble_report(spectrum, products, settings, source), products


def analyze_exposure(
    exposure: "Exposure", settings: Settings, source: str, names: Iterable[str] = REPORTED
) -> dict[str, Any]:
    """Return the report on an archived exposure, made afresh so that `settings` describe it."""
    spectrum = exposure.spectrum
    report = assemble_report(spectrum, final_products(spectrum, settings, names), settings, source)
    if exposure.end is None:
        report["warnings"].append(f"the exposure has not ended: it is {exposure.status}")
    elif exposure.end.reason not in ("complete", "decided"):
        report["warnings"].append(f"the exposure ended early: {exposure.end.reason}")
    return report | {"exposure": exposure.id, "time": iso_time(exposure.start.time)}


def _peak_list_products(file: PeakListFile, settings: Settings) -> dict[str, Data]:
    from processors.classification import classify_peak_list

    return {
        "peak-list": {
            "calibration": CalibrationFit(file.calibration).as_dict(),
            "peak_list": file.peak_list.as_dict(),
            "warnings": ["a peak list has no spectrum to find peaks in or to refit the scale on"],
        },
        "classify": classify_peak_list(file.peak_list, file.polarity, settings, values=file.values),
    }


def _as_one_bin(file: PeakListFile) -> Spectrum:
    """Return a peak list's facts and total in the form that a report takes them in."""
    facts = {name: getattr(file, name) for name in _SHARED}
    return Spectrum(np.array([file.peak_list.total_counts]), Instrument(bins=1), **facts)
