"""The report on one exposure or file, put together from the processors' final products."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

from processors.interface import Context, Data, has_failed
from processors.registry import REPORTED, kind_of, load_processor, reported
from processors.settings import Settings
from tofcore import Spectrum
from tofcore.files.writing import provenance
from tofcore.instrument import check_possible

REPORT_VERSION = 1
_SECTIONS = ("calibration", "peak_list", "peaks", "classification", "mixture")


def analyze(
    spectrum: Spectrum, settings: Settings | None = None, source: str = ""
) -> dict[str, Any]:
    """Return the report on a finished spectrum, by the code that makes it live."""
    settings = settings or Settings()
    return assemble_report(spectrum, final_products(spectrum, settings), settings, source)


def final_products(
    spectrum: Spectrum, settings: Settings, names: Iterable[str] | None = None
) -> dict[str, Data]:
    """Run processors over a finished spectrum, by default a report's; return their products."""
    check_possible(spectrum.instrument)
    products = {}
    for name in reported(settings) if names is None else names:
        processor, context = load_processor(name)(), Context(spectrum, settings)
        processor.start(context)
        if (product := processor.finish(context)) is not None:
            products[kind_of(type(processor))] = product
    return products


def assemble_report(
    spectrum: Spectrum, products: Mapping[str, Data], settings: Settings, source: str
) -> dict[str, Any]:
    """Merge the built-in products into one report; any others go under `products`."""
    report: dict[str, Any] = {
        "report_version": REPORT_VERSION,
        **provenance(source, settings.as_dict()),
        "label": spectrum.label,
        "origin": spectrum.origin,
        "instrument": spectrum.instrument.name,
        "polarity": spectrum.polarity,
        "position": asdict(spectrum.position) if spectrum.position else None,
        "shots": spectrum.shots,
        "total_counts": spectrum.total_counts,
        "warnings": [],
        **dict.fromkeys(_SECTIONS),
    }
    warnings = list(spectrum.notes)
    if spectrum.shots is None:
        warnings.append("the number of shots is unknown; --shots gives it")
    products = {kind: without_view(data) for kind, data in products.items()}
    for kind in REPORTED:
        product = dict(products.get(kind, {}))
        product.pop("failed", None)
        warnings += product.pop("warnings", [])
        report |= product
    if others := {kind: data for kind, data in products.items() if kind not in REPORTED}:
        report["products"] = others
        warnings += [data["warnings"][0] for data in others.values() if has_failed(data)]
    report["warnings"] = list(dict.fromkeys(warnings))
    return report


def without_view(product: Data) -> Data:
    """Return a product less what is only there for live displays."""
    return {key: value for key, value in product.items() if key != "view"}
