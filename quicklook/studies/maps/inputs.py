"""Rasters from an archive, from an imaging run, or from a file for each spot."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import structlog

from processors.analysis import Analysis
from processors.interface import Data
from processors.report import products_of
from processors.results.report import Findings
from processors.settings import Settings
from processors.spot_map import Raster, Spots, group_spots, peak_list_spot, pixel_spots
from processors.spot_map.raster import SpotClass
from processors.spot_map.spots import image_spots
from quicklook.show.terminal import progress
from streamer import Archive
from tofcore import InputError
from tofcore.formats.tables.ion_rows import NO_RASTER
from tofcore.measurement import Measurement

log = structlog.get_logger()


def archive_rasters(path: Path, settings: Settings) -> list[Raster]:
    """Return an archive's rasters, oldest first.

    With default settings the stored products are used, so the maps are those that were seen live.
    """

    def taken(archive: Archive) -> Iterator[tuple[Spots, str]]:
        placed = [one for one in archive.exposures() if one.position and one.total_counts]
        if not placed:
            raise InputError("no exposure in it has both a position and counts", path)
        for summary in progress(placed, "spots") if len(placed) > 100 else placed:
            exposure = archive.load(summary.id)
            stored = {
                kind: product.data
                for kind, product in exposure.products.items()
                if product.final and not product.data.get("failed") and settings == Settings()
            }
            if found := _spot(Analysis(exposure.measurement, settings), stored):
                yield found

    with Archive.open(path) as archive:
        return group_spots(taken(archive))


def file_rasters(
    measurements: Iterator[tuple[Path, Measurement]], settings: Settings
) -> list[Raster]:
    """Return the rasters that spectra or peak lists with positions make up."""

    def taken() -> Iterator[tuple[Spots, str]]:
        for path, measurement in measurements:
            if measurement.conditions.position is None:
                raise InputError("has neither pixels nor a position, so it is on no map", path)
            if found := _spot(Analysis(measurement, settings), {}):
                yield found

    return group_spots(taken())


def image_raster(analysis: Analysis, binning: int | None, classify: bool) -> Raster:
    """Return an image on the mass scale of its whole spectrum."""
    if image := analysis.measurement.image:
        spots = image_spots(image, analysis.conditions, binning)
    elif (ions := analysis.measurement.single_ions) is None or ions.raster_shape is None:
        raise InputError(NO_RASTER)
    elif (scale := analysis.scale.calibration) is None:
        raise InputError("there is no mass scale; give one with --calibration OFFSET,SLOPE")
    else:
        spots = pixel_spots(ions, scale, binning)
    if not classify:
        return Raster((spots,))
    rows = progress(spots.peak_lists(), "classes", len(spots.x))
    each = (Measurement(analysis.conditions, peak_list=one) for one in rows)
    return Raster((spots,), tuple(_label(Analysis(one, analysis.settings)) for one in each))


def _spot(analysis: Analysis, stored: Mapping[str, Data]) -> tuple[Spots, str] | None:
    known = analysis.conditions
    if (rows := analysis.measurement.peak_list) and known.position:
        facts = {"polarity": known.polarity, "origin": known.origin, "shots": known.shots}
        return peak_list_spot(rows, known.position, **facts), _label(analysis)
    if not (spot := (stored.get("map") or products_of(analysis, ["map"])["map"]).get("spot")):
        log.warning("a spot has no mass scale and is left out", label=known.label)
        return None
    return Spots.from_dict(spot), _label(analysis, stored.get("classify"))


def _label(analysis: Analysis, stored: Data | None = None) -> str:
    found = Findings.from_dict(stored).classification if stored else analysis.classification.section
    return SpotClass.of(found)
