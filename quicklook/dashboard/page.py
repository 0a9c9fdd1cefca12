"""The dashboard's views of one file, as a page that needs no server and no network."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from bokeh.document import Document
from bokeh.embed import file_html
from bokeh.resources import Resources

from processors.interface import Data
from processors.spot_map import Raster, pixel_spots
from quicklook.dashboard.scene import Scene, Shown
from quicklook.dashboard.view import View
from tofcore import Instrument, Spectrum
from tofcore.events import SingleIons
from tofcore.files.writing import SOFTWARE, atomic_path
from tofcore.formats import Measurement, PeakListFile


def write_html(
    path: Path,
    measurement: Measurement,
    products: Mapping[str, Data],
    force: bool = False,
    name: str = "spectrum",
) -> None:
    """Write the page for a measurement and its final products. `name` stands in for a label."""
    shown = _shown(measurement, products, name)
    rasters: tuple[Raster, ...] = ()
    if isinstance(measurement, SingleIons) and measurement.raster_shape and shown.calibration:
        rasters = (Raster((pixel_spots(measurement, shown.calibration),)),)
    document = Document()
    link = products.get("telemetry")
    filled = {"exposure": True, "maps": bool(rasters), "telemetry": bool(link)}
    with document.models.freeze():
        view = View(document, tuple(filter(filled.get, filled)), live=False)
        view.show(Scene(live=False, shown=shown, rasters=rasters, link=link))
    page = file_html(
        document,
        Resources("inline"),
        f"{shown.name} – {document.title}",
        template=document.template,
        template_variables={**document.template_variables, "footnote": SOFTWARE},
    )
    with atomic_path(path, force) as scratch:
        scratch.write_text(page, encoding="utf-8")


def _shown(measurement: Measurement, products: Mapping[str, Data], name: str) -> Shown:
    if isinstance(measurement, PeakListFile):
        total_counts = measurement.peak_list.total_counts
        spectrum = Spectrum(
            np.array([total_counts]),  # one bin: there is no spectrum to draw
            Instrument(bins=1),
            shots=measurement.shots,
            polarity=measurement.polarity,
            origin=measurement.origin,
            label=measurement.label,
            position=measurement.position,
            notes=measurement.notes,
        )
    else:
        spectrum = measurement.spectrum if isinstance(measurement, SingleIons) else measurement
    return Shown(
        id=name,
        spectrum=replace(spectrum, label=spectrum.label or name),
        total_counts=spectrum.total_counts,
        end_reason="complete",
        products=products,
    )
