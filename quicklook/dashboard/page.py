"""The dashboard's views of one file, as a page that needs no server and no network."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from bokeh.document import Document
from bokeh.embed import file_html
from bokeh.resources import Resources

from processors.interface import Data
from processors.spot_map import Raster, pixel_spots
from quicklook.dashboard.inspection import Inspection
from quicklook.dashboard.scene import Scene, Shown
from quicklook.dashboard.view import View
from tofcore.files.writing import SOFTWARE, atomic_path
from tofcore.measurement import Measurement


def write_html(
    path: Path,
    measurement: Measurement,
    products: Mapping[str, Data],
    force: bool = False,
    name: str = "spectrum",
) -> None:
    """Write the page for a measurement and its final products. `name` stands in for a label."""
    named = replace(measurement.conditions, label=measurement.conditions.label or name)
    shown = Shown(
        id=name,
        measurement=replace(measurement, conditions=named),
        tally=measurement.slices.tally if measurement.slices else None,
        total_counts=measurement.total_counts or 0,
        end_reason="complete",
        products=products,
    )
    write_shown(path, shown, force)


def write_shown(path: Path, shown: Shown, force: bool = False) -> None:
    """Write the page for one moment of an exposure. It has only the sections that hold anything."""
    measurement, listed = shown.measurement, shown.findings("peak-list")
    rasters: tuple[Raster, ...] = ()
    if (ions := measurement.single_ions) and ions.raster_shape and shown.calibration:
        rasters = (Raster((pixel_spots(ions, shown.calibration),)),)
    link, has_time = shown.products.get("telemetry"), len(shown.tally or ()) > 1
    filled = {
        "exposure": has_time or bool(listed.watch or listed.ratios),
        "sample": True,
        "detector": bool(shown.peaks),
        "maps": bool(rasters),
        "telemetry": bool(link),
    }
    sections = tuple(filter(filled.get, filled))
    if not has_time:  # the page opens with the first, and most of Exposure would be empty
        sections = tuple(dict.fromkeys(("sample", *sections)))
    inspections = {shown.id: Inspection(shown, measurement)}
    document = Document()
    with document.models.freeze():
        view = View(document, sections, live=False)
        view.show(
            Scene(live=False, shown=shown, inspections=inspections, rasters=rasters, link=link)
        )
    page = file_html(
        document,
        Resources("inline"),
        f"{shown.name} – {document.title}",
        template=document.template,
        template_variables={**document.template_variables, "footnote": SOFTWARE},
    )
    with atomic_path(path, force) as scratch:
        scratch.write_text(page, encoding="utf-8")
