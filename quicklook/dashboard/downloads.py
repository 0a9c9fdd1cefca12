"""An exposure as a file: its spectrum, or its report as data or as a page."""

import re
import tempfile
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from processors.registry import REPORTED
from processors.report import exposure_report_on
from processors.results.report import Report
from processors.settings import Settings
from quicklook.dashboard.live.follower import shown_of
from quicklook.dashboard.page import write_shown
from quicklook.show.source_text import how_far
from streamer import Exposure
from tofcore.caveat import Caveat
from tofcore.files.writing import write_json

_ONE_AT_A_TIME = threading.Lock()


def file_of(exposure: Exposure, extension: str) -> tuple[str, str, bytes]:
    """Return the name, the media type and the bytes of one of the `FORMATS`."""
    media_type, write = FORMATS[extension]
    label = re.sub(r"[^\w-]+", "_", exposure.start.label, flags=re.ASCII)[:80].strip("_")
    name = f"{exposure.number}_{label or 'exposure'}.{extension}"
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory() as folder:
        write(exposure, path := Path(folder, name))
        return name, media_type, path.read_bytes()


def report_of(exposure: Exposure) -> Report:
    """Return what the processors have published. The hub does not know their settings."""
    products = {kind: one.data for kind, one in exposure.products.items() if kind != "map"}
    report = exposure_report_on(exposure, products, Settings(), f"exposure {exposure.id}")
    report.settings = {}
    for kind in dict.fromkeys([*REPORTED, *products]):
        if (product := exposure.products.get(kind)) is None:
            report.caveats.append(Caveat("incomplete", f"the {kind} processor has given nothing"))
        elif not product.final:
            why = f"the {kind} product is a live one, up to {how_far(product.frame, product.shots)}"
            report.caveats.append(Caveat("incomplete", why))
    return report


def _write_spectrum(exposure: Exposure, path: Path) -> None:
    from tofcore.formats import write_spectrum

    write_spectrum(exposure.spectrum, path, source=f"exposure {exposure.id}")


def _write_report(exposure: Exposure, path: Path) -> None:
    write_json(path, report_of(exposure).to_dict())


def _write_page(exposure: Exposure, path: Path) -> None:
    shown, measurement = shown_of(exposure), exposure.measurement
    gaps = [one for one in report_of(exposure).caveats if one.kind == "incomplete"]
    conditions = replace(shown.conditions, notes=(*gaps, *shown.conditions.notes))
    write_shown(path, replace(shown, measurement=replace(measurement, conditions=conditions)))


FORMATS: dict[str, tuple[str, Callable[[Exposure, Path], None]]] = {
    "csv": ("text/csv; charset=utf-8", _write_spectrum),
    "json": ("application/json", _write_report),
    "html": ("text/html; charset=utf-8", _write_page),
}
