"""The usual report, from a delivery alone. What did not come is null, with the reason."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any

from processors.analysis import Analysis
from processors.report import report_on
from processors.results.peaks import MassScale
from processors.results.report import Report
from processors.results.sample import Classification
from processors.self_calibration import CalibrationFit
from processors.settings import Settings
from processors.species.patterns import find_patterns
from processors.species.ranking import name
from processors.telemetry.ground.delivery import Delivery
from processors.telemetry.packets import Product, tag_text
from tofcore import InputError, ion_mz
from tofcore.caveat import Caveat
from tofcore.measurement import Measurement

NOT_STEADY = "the exposure was not steady, and the ground has only its sum: nothing is corrected"
_MOST_LISTED = 8
_WITH_IONS = ("calibration_lines", "ions", "watch_ions")


def ground_report(delivery: Delivery, settings: Settings | None = None, source: str = "") -> Report:
    """Return the report: by a new analysis if the spectrum came whole, else as made on board.

    Settings that are left at their defaults take the values that were used on board.
    """
    given = settings or Settings()
    settings = _merged(given, delivery)
    if delivery.spectrum is not None and delivery.setup is not None:
        report = report_on(Analysis(delivery.spectrum, settings), source)
        if delivery.setup.own_reference and settings.reference is None:
            report.classification, report.mixture = _onboard_class(delivery), None
            why = (
                "the instrument had its own reference set, so the classification is the onboard "
                "one and there is no mixture; --reference gives the set to the ground"
            )
            report.caveats.append(Caveat("telemetry", why))
        if delivery.setup.own_detector:
            why = (
                "on board, dead time was allowed for by single ions or by a correction of one's "
                "own; the ground has only the sum, so strong lines may differ"
            )
            report.caveats.append(Caveat("telemetry", why))
        if alarms := delivery.setup.alarms:
            report.caveats += [*(one.caveat for one in alarms), Caveat("telemetry", NOT_STEADY)]
    else:
        report = _from_products(delivery, settings, source)
    report.alarms = list(delivery.setup.alarms if delivery.setup else ()) or None
    report.caveats[:0] = (Caveat("telemetry", loss) for loss in losses(delivery))
    if flags := given.flags(settings_unusable_on(delivery)):
        why = f"too little of this spectrum came for {', '.join(flags)}"
        report.caveats.append(Caveat("option_unused", why))
    report.telemetry = contents(delivery)
    return report


def settings_unusable_on(delivery: Delivery) -> set[str]:
    """Return the settings that can change nothing in the report on what has come."""
    if delivery.can_be_analysed:
        return {"link", "limits", "time_corrections"}
    usable = {"reference": delivery.rows, "ions": delivery.peaks}
    return {field.name for field in fields(Settings) if not usable.get(field.name)}


def contents(delivery: Delivery) -> dict[str, Any]:
    """Return the report's `telemetry`: what was sent, and what came."""
    products = {
        str(product): {
            "packets": packets,
            "received": len(delivery.received[product]),
            "bytes": sum(packet.size_bytes for packet in delivery.received[product]),
        }
        for product, packets in delivery.sent.items()
    }
    rebinned = delivery.runs[Product.REBINNED]
    return {
        "number": delivery.number or None,
        "tag": tag_text(delivery.tag or 0),
        "packets": delivery.packets_sent,
        "received": delivery.packets_received,
        "products": products,
        "whole_spectrum": delivery.spectrum is not None,
        "peak_list_step": delivery.rows and delivery.rows.step,
        "peaks": len(delivery.peaks),
        "peaks_on_board": delivery.summary and delivery.summary.peaks_found,
        "window_bins": sum(run.values.size for run in delivery.runs[Product.WINDOWS]),
        "rebin_factor": rebinned[0].factor if rebinned else None,
    }


def why_not_whole(delivery: Delivery) -> str:
    """Return whether the spectrum was held back, or lost."""
    is_lost = Product.SPECTRUM in delivery.sent and not delivery.is_complete(Product.SPECTRUM)
    is_lost |= not delivery.summary or bool(delivery.locked) or delivery.has_every_bin
    return f"the spectrum {'did not come' if is_lost else 'was not sent'} whole"


def _merged(settings: Settings, delivery: Delivery) -> Settings:
    if delivery.setup is None:
        return settings
    onboard = delivery.setup.settings
    changes = {name: tuple(map(_as_on_board, getattr(onboard, name))) for name in _WITH_IONS}
    merged: dict[str, Any] = {**changes, **settings.changed(), "link": None}
    return replace(onboard, **merged)


def _as_on_board(entry: str) -> str:
    """Spell out a cluster such as `Si29`, which stored packets may name and users may not."""
    formula, colon, precision = entry.partition(":")
    try:
        for ion in formula.split("/"):
            ion_mz(ion)
    except InputError:
        formula = re.sub(r"(?<![0-9])([A-Z][a-z]?)(?=[0-9])", r"(\1)", formula)
    return formula + colon + precision


def _from_products(delivery: Delivery, settings: Settings, source: str) -> Report:
    summary, rows, setup, known = (
        delivery.summary,
        delivery.rows,
        delivery.setup,
        delivery.conditions,
    )
    report = Report.assemble(known, delivery.total_counts, {}, settings, source)
    if summary and summary.scale:
        offset, slope, refitted = summary.scale
        report.calibration = MassScale(offset=offset, slope=slope, refitted=refitted)
    report.peak_list = rows.peak_list if rows else None
    if delivery.peaks or (summary and summary.peaks_found == 0):
        report.peaks = [peak.but() for peak in delivery.peaks]
        kept = not (report.calibration and report.calibration.refitted)
        name(report.peaks, known.polarity, settings.ions, scale_kept=kept)  # here it costs no bytes
    report.classification = _onboard_class(delivery)
    report.caveats = [Caveat("telemetry", gap) for gap in _gaps(delivery, report)]
    report.caveats += (Caveat("source", note) for note in known.notes)
    report.caveats += (Caveat("onboard", one) for one in (setup.warnings if setup else ()))
    if delivery.exact_list and report.calibration:  # companding would distort the proportions
        of_list = Analysis(Measurement(known, peak_list=delivery.exact_list), settings)
        of_list.scale = CalibrationFit(report.calibration.calibration)
        report.patterns = find_patterns(of_list)
    if rows and settings.reference:
        found = Analysis(Measurement(known, peak_list=rows.peak_list), settings).classification
        where = "the classification is made on the ground, from the peak list"
        report.classification = found.section
        report.caveats += [Caveat("telemetry", where), *found.caveats]
    return report


def _onboard_class(delivery: Delivery) -> Classification | None:
    verdict = delivery.summary and delivery.summary.verdict
    return verdict.as_section() if verdict else None


def _gaps(delivery: Delivery, report: Report) -> Iterator[str]:
    """Yield why each part of a report is null, short or rounded, losses apart."""
    summary, rows = delivery.summary, delivery.rows
    if summary is None:
        if Product.SUMMARY not in delivery.sent:
            yield "these packets are of a later pass: decode them together with the first"
        yield "without the summary there is no mass scale, classification or list of what was sent"
    elif summary.scale is None:
        yield "the spectrum had no mass scale on board, so there is no peak list and no mass"
    elif Product.PEAK_LIST not in delivery.sent:
        yield "the peak list was not sent"
    if summary and summary.shots is None:
        yield "the number of shots is unknown"
    if summary and summary.verdict is None:
        yield "no classification was made on board"
    if rows:
        yield from rows.notes
    found = summary and summary.peaks_found
    if summary and found is None:
        yield "no peaks were fitted on board"
    elif found and delivery.peaks:
        share = "all" if len(delivery.peaks) == found else f"only {len(delivery.peaks)} of the"
        yield (
            f"{share} {found} fitted peaks are here, sent strongest first; each value is right "
            "to within an eighth of its σ"
        )
    elif report.peaks is None and Product.PEAKS not in delivery.sent:
        yield f"none of the {found} fitted peaks was sent" if found else "no fitted peaks came"
    if delivery.setup is None:
        names = "" if summary and summary.listing else "label, position, "
        yield f"the setup ({names}profile and onboard warnings) is not here"
        if summary and summary.warnings:
            alarms = f", with {summary.alarms} for alarms" if summary.alarms else ""
            yield f"the onboard report has warnings that did not come: {summary.warnings}{alarms}"
    if delivery.spectrum is None:
        yield f"{why_not_whole(delivery)}, so there is no mixture, and the rest is as made on board"
    else:
        yield "every bin came, but without the setup they cannot be analysed as on board"


def losses(delivery: Delivery) -> Iterator[str]:
    """Yield what was sent and did not come, unless another pass has made up for it."""
    for product in (one for one in delivery.sent if not delivery.is_complete(one)):
        for batch in delivery.batches.values():
            if missing := batch.missing_parts(product):
                yield _loss(delivery, product, missing, batch.sent[product])
    unnamed = delivery.packets_sent - sum(delivery.sent.values())
    if unnamed and not delivery.can_be_analysed:
        yield (
            f"{delivery.packets_received} of {delivery.packets_sent} packets came; the product "
            f"of {unnamed} that {'is' if unnamed == 1 else 'are'} missing or corrupt is unknown"
        )
    if delivery.locked:
        yield (
            f"{delivery.locked} of the spectrum's packets cannot be read without the exact peak "
            "list: decode them together with the pass that has it, or ask for it again"
        )
    if delivery.has_every_bin and delivery.spectrum is None:
        yield "the spectrum fails its checksum although each of its packets passed, and is not used"


def _loss(delivery: Delivery, product: Product, missing: list[int], packets: int) -> str:
    if packets == 1:
        return f"the {product} packet is missing or corrupt"
    text = f"{len(missing)} of {packets} {product} packets {'is' if len(missing) == 1 else 'are'}"
    text += f" missing or corrupt: number {listed([str(part + 1) for part in missing])}"
    if product is Product.SPECTRUM and not delivery.locked and (gaps := delivery.missing_bins()):
        text += f", with bins {listed([f'{first} to {last}' for first, last in gaps])}"
    return text


def listed(items: Sequence[str]) -> str:
    """Return the first few with commas, and how many more there are."""
    more = len(items) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")
