"""The report on whatever a file holds, or on an exposure, as plain data."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from processors import Settings
from processors.analysis import Analysis
from processors.interface import Data
from processors.report import exposure_report_on, final_products, products_of, report_on
from tofcore.formats import Measurement

if TYPE_CHECKING:
    from streamer import Exposure

__all__ = ["analyze_exposure", "analyze_measurement", "exposure_report"]


def analyze_measurement(
    measurement: Measurement, settings: Settings, source: str
) -> tuple[dict[str, Any], dict[str, Data]]:
    """Return the report, and the products by kind that it was made from."""
    products = products_of(analysis := Analysis(measurement, settings))
    return report_on(analysis, source, products).to_dict(), products


def analyze_exposure(
    exposure: "Exposure", settings: Settings, source: str, names: Iterable[str] | None = None
) -> dict[str, Any]:
    """Return the report on an archived exposure, made afresh so that `settings` describe it."""
    products = final_products(exposure.measurement, settings, names)
    return exposure_report(exposure, products, settings, source)


def exposure_report(
    exposure: "Exposure", products: Mapping[str, Data], settings: Settings, source: str
) -> dict[str, Any]:
    """Return the report that final products make, with when and how their exposure ended."""
    return exposure_report_on(exposure, products, settings, source).to_dict()
