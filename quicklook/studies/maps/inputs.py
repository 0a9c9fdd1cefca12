"""Rasters from an archive, from an imaging run, or from a file for each spot."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import structlog

from processors.interface import Data
from processors.report import final_products
from processors.settings import Settings
from processors.spot_map import Raster, Spots, group_spots, peak_list_spot, pixel_spots
from quicklook.show.terminal import progress
from streamer import Archive
from tofcore import InputError, Position, Spectrum
from tofcore.events import SingleIons
from tofcore.formats import Measurement, PeakListFile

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
            if found := _spot(exposure.spectrum, stored, settings):
                yield found

    with Archive.open(path) as archive:
        return group_spots(taken(archive))


def file_rasters(
    measurements: Iterator[tuple[Path, Measurement]], settings: Settings
) -> list[Raster]:
    """Return the rasters that spectra or peak lists with positions make up."""

    def taken() -> Iterator[tuple[Spots, str]]:
        for path, measurement in measurements:
            one = measurement.spectrum if isinstance(measurement, SingleIons) else measurement
            if one.position is None:
                raise InputError("has neither pixels nor a position, so it is on no map", path)
            if isinstance(one, PeakListFile):
                yield _peak_list_spot(one, one.position, settings)
            elif found := _spot(one, {}, settings):
                yield found

    return group_spots(taken())


def image_raster(
    events: SingleIons, settings: Settings, binning: int | None, classify: bool
) -> Raster:
    """Return an image on the mass scale of its whole spectrum."""
    from processors.classification import classify_peak_list
    from processors.self_calibration import self_calibrate

    if events.raster_shape is None:
        raise InputError("the image's size is unknown; give it, as in --raster 256x256")
    if (scale := self_calibrate(events.spectrum, settings).calibration) is None:
        raise InputError("there is no mass scale; give one with --calibration OFFSET,SLOPE")
    spots = pixel_spots(events, scale, binning)
    if not classify:
        return Raster((spots,))
    rows = progress(spots.peak_lists(), "classes", len(spots.x))
    labels = (_label(classify_peak_list(one, spots.polarity, settings)) for one in rows)
    return Raster((spots,), tuple(labels))


def _spot(
    spectrum: Spectrum, stored: Mapping[str, Data], settings: Settings
) -> tuple[Spots, str] | None:
    missing = [kind for kind in ("map", "classify") if kind not in stored]
    products = {**stored, **final_products(spectrum, settings, missing)}
    if not (spot := products["map"].get("spot")):
        log.warning("a spot has no mass scale and is left out", label=spectrum.label)
        return None
    return Spots.from_dict(spot), _label(products["classify"])


def _peak_list_spot(
    file: PeakListFile, position: Position, settings: Settings
) -> tuple[Spots, str]:
    from processors.classification import classify_peak_list

    facts = {"polarity": file.polarity, "origin": file.origin, "shots": file.shots}
    spots = peak_list_spot(file.peak_list, position, **facts)
    return spots, _label(classify_peak_list(file.peak_list, file.polarity, settings, file.values))


def _label(product: Data) -> str:
    return str((product.get("classification") or {}).get("label", ""))
