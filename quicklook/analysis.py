"""The report on whatever a file holds, or on an exposure."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from processors import Settings
from processors.interface import Data
from processors.report import assemble_report, final_products
from tofcore import Instrument, Spectrum
from tofcore.events import SingleIons
from tofcore.files.writing import iso_time
from tofcore.formats import Measurement, PeakListFile

if TYPE_CHECKING:
    from streamer import Exposure

__all__ = ["analyze_exposure", "analyze_measurement", "exposure_report"]

_SHARED = ("shots", "polarity", "values", "origin", "label", "position", "notes")


def analyze_measurement(
    measurement: Measurement, settings: Settings, source: str
) -> tuple[dict[str, Any], dict[str, Data]]:
    """Return the report, and the products by kind that it was made from."""
    if isinstance(measurement, PeakListFile):
        products = _peak_list_products(measurement, settings)
        report = assemble_report(_as_one_bin(measurement), products, settings, source)
        return report | {"values": measurement.values}, products
    spectrum = measurement.spectrum if isinstance(measurement, SingleIons) else measurement
    products = final_products(spectrum, settings)
    return assemble_report(spectrum, products, settings, source), products


def analyze_exposure(
    exposure: "Exposure", settings: Settings, source: str, names: Iterable[str] | None = None
) -> dict[str, Any]:
    """Return the report on an archived exposure, made afresh so that `settings` describe it."""
    products = final_products(exposure.spectrum, settings, names)
    return exposure_report(exposure, products, settings, source)


def exposure_report(
    exposure: "Exposure", products: Mapping[str, Data], settings: Settings, source: str
) -> dict[str, Any]:
    """Return the report that final products make, with when and how their exposure ended."""
    report = assemble_report(exposure.spectrum, products, settings, source)
    reason = exposure.end.reason if exposure.end else None
    if reason is None:
        report["warnings"].append(f"the exposure has not ended: it is {exposure.status}")
    elif reason not in ("complete", "decided"):
        report["warnings"].append(f"the exposure ended early: {reason}")
    planned, shots = exposure.start.planned_shots, exposure.shots
    saved = planned - shots if reason == "decided" and planned and shots is not None else 0
    return report | {
        "exposure": exposure.id,
        "time": iso_time(exposure.start.time),
        "end_reason": reason,
        "planned_shots": planned,
        "shots_saved": saved,
    }


def _peak_list_products(file: PeakListFile, settings: Settings) -> dict[str, Data]:
    from processors.classification import classify_peak_list
    from processors.self_calibration import CalibrationFit

    warnings = ["a peak list has no spectrum to find peaks in or to refit the scale on"]
    if flags := settings.flags(settings.changed().keys() - {"reference", "recalibrate"}):
        warnings.append(f"without a spectrum, there is no use for {', '.join(flags)}")
    return {
        "peak-list": {
            "calibration": CalibrationFit(file.calibration).as_dict(),
            "peak_list": file.peak_list.as_dict(),
            "warnings": warnings,
        },
        "classify": classify_peak_list(file.peak_list, file.polarity, settings, values=file.values),
    }


def _as_one_bin(file: PeakListFile) -> Spectrum:
    """Return a peak list's facts and total in the form that a report takes them in."""
    facts = {name: getattr(file, name) for name in _SHARED}
    one_bin = Instrument.model_validate({"bins": 1})
    return Spectrum(np.array([file.peak_list.total_counts]), one_bin, **facts)
