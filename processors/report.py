"""Running processors over a finished measurement, by the code that runs them live."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from processors.analysis import Analysis
from processors.interface import Context, Data, Processor
from processors.registry import kind_of, load_processor, reported
from processors.results.report import Report
from processors.settings import Settings
from tofcore import InputError, Spectrum
from tofcore.caveat import Caveat
from tofcore.files.writing import iso_time
from tofcore.instrument import check_possible
from tofcore.measurement import Measurement

if TYPE_CHECKING:
    from streamer import Exposure

_ENOUGH = ("decided", "precise")


def analyze(
    spectrum: Spectrum, settings: Settings | None = None, source: str = ""
) -> dict[str, Any]:
    """Return the report on a finished spectrum, as plain data."""
    return report_on(Analysis(spectrum, settings), source).to_dict()


def report_on(
    analysis: Analysis, source: str = "", products: dict[str, Data] | None = None
) -> Report:
    """Return the report that these final products make, by default those of all its processors."""
    products = products_of(analysis) if products is None else products
    total_counts = analysis.measurement.total_counts
    report = Report.assemble(analysis.conditions, total_counts, products, analysis.settings, source)
    if analysis.measurement.scans:  # whose amounts are those of a scan
        report.caveats = [one for one in report.caveats if one.kind != "shots_unknown"]
    return report


def exposure_report_on(
    exposure: "Exposure",
    products: Mapping[str, Data],
    settings: Settings,
    source: str,
    part: Measurement | None = None,
) -> Report:
    """Return the report that final products make, with when and how their exposure ended.

    `part` is what they were made from, if that is only a stretch of the exposure.
    """
    taken = part or Measurement.of(exposure.spectrum)
    report = Report.assemble(taken.conditions, taken.total_counts, products, settings, source)
    report.exposure, report.time = exposure.id, iso_time(exposure.start.time)
    report.end_reason = reason = exposure.end.reason if exposure.end else None
    report.planned_shots = planned = exposure.start.planned_shots
    if reason is None:
        why = f"the exposure has not ended: it is {exposure.status}"
        report.caveats.append(Caveat("incomplete", why))
    elif reason not in ("complete", *_ENOUGH):
        report.caveats.append(Caveat("incomplete", f"the exposure ended early: {reason}"))
    elif reason in _ENOUGH and planned and exposure.shots is not None:
        report.shots_saved = planned - exposure.shots
    return report


def final_products(
    measured: Spectrum | Measurement, settings: Settings, names: Iterable[str] | None = None
) -> dict[str, Data]:
    """Return the products of processors on a finished spectrum, by default a report's."""
    return products_of(Analysis(measured, settings), names)


def products_of(
    analysis: Analysis, names: Iterable[str | type[Processor]] | None = None
) -> dict[str, Data]:
    """Return the final products of processors, which all share the one analysis."""
    if analysis.measurement.spectrum is None:
        return _products_of_peak_list(analysis)
    check_possible(analysis.recorded.instrument)
    _check_correction(analysis)
    products = {}
    for name in reported(analysis.settings) if names is None else names:
        processor = load_processor(name)()
        context = Context(analysis.recorded, analysis.settings, finished=analysis)
        processor.start(context)
        if (product := processor.finish(context)) is not None:
            products[kind_of(type(processor))] = product
    return products


def _check_correction(analysis: Analysis) -> None:
    if name := analysis.settings.correction:
        from processors.dead_time.supplied import load_correction

        if load_correction(name).needs_ions and analysis.measurement.ion_list is None:
            raise InputError(f"--correction {name} takes `ions`, and this has no single ions")


def _products_of_peak_list(analysis: Analysis) -> dict[str, Data]:
    from processors.peak_list import product_without_spectrum

    products: dict[str, Data] = {"classify": analysis.classification.as_product("classification")}
    # Onboard lists come by the thousand, and a mixture takes ten times as long as all else here.
    if analysis.measurement.peak_table and analysis.observation.counts is not None:
        products["mixture"] = analysis.mixture.as_product("mixture")
    if analysis.scan_course:
        from processors.monitor.processor import product_of_scans

        products["monitor"] = product_of_scans(analysis)
    if analysis.settings.blank:
        from processors.blank.processor import blank_product

        products["blank"] = blank_product(analysis)
        unspent = replace(analysis.settings, blank=None, false_alarm=Settings().false_alarm)
        analysis = Analysis(analysis.measurement, unspent)  # which calls the other options unused
    return {"peak-list": product_without_spectrum(analysis)} | products
