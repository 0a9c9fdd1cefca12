"""`quicklook map`."""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option

from quicklook.cli import options as o
from quicklook.cli.forward import refuse_unused
from quicklook.cli.inputs import with_read_options

if TYPE_CHECKING:
    from processors import Settings
    from processors.results.peaks import Peak
    from processors.spot_map import Raster
    from tofcore.formats import ReadOptions

_SUFFIXES = (".png", ".svg", ".pdf", ".csv")
_MOST_MAPS = 24


@o.with_settings_but_ratios
@with_read_options
def command(
    context: Context,
    files: Annotated[
        list[Path], Argument(help="An archive, an imaging run, or a file for each spot.")
    ],
    ion: Annotated[
        list[str] | None,
        Option("--ion", "--ratio", help="24Mg, C2H3, 27.02, 56, total, 24Mg/28Si or class."),
    ] = None,
    out: Annotated[
        list[Path] | None,
        Option(help="A .png, .svg, .pdf or .csv file, or a folder for a PNG and a CSV."),
    ] = None,
    min_counts: Annotated[
        int, Option(min=1, help="Mask a ratio whose divisor has fewer counts.")
    ] = 10,
    number: Annotated[
        int | None, Option(min=1, help="Which of several rasters; by default the last.")
    ] = None,
    binning: Annotated[
        int | None,
        Option(min=1, help="Pixels a side to sum; by default enough for 64 spots a side."),
    ] = None,
    force: o.Force = False,
    *,
    read_options: "ReadOptions",
    settings: "Settings",
) -> None:
    """Write maps of ions, their ratios and the class, as a figure and a table."""
    from processors.spot_map import make_map, suggest_maps
    from quicklook.api.keywords import ion_names
    from quicklook.api.option_scope import check_read_options
    from quicklook.show.terminal import plain, show
    from quicklook.studies.maps.outputs import write_map_figure, write_map_table
    from tofcore import InputError
    from tofcore.files.writing import check_outputs, provenance

    paths = _outputs(out or [Path()], files[0].name.partition(".")[0] if len(files) == 1 else "")
    check_outputs(paths, force)
    check_read_options(read_options, files)
    asked = list(dict.fromkeys(ion_names(ion, numbers=True)))
    if asked and not any("/" in name for name in asked):
        refuse_unused(context, ["min_counts"], "where no map is of a ratio")
    if len(asked) > _MOST_MAPS:
        raise InputError(f"one figure holds at most {_MOST_MAPS} maps")
    rasters, peaks = _read(context, files, read_options, settings, binning, asked)
    if not rasters or (number or 0) > len(rasters):
        raise InputError(f"there is no --number {number or 1} among {len(rasters)} rasters")
    raster = rasters[(number or 0) - 1]
    if "class" in asked and not any(raster.classes):
        raise InputError("no spot could be classified; `quicklook analyze` says why")
    names = [name for name in asked if name != "class"] if asked else suggest_maps(raster, peaks)
    maps = [make_map(raster, name, min_counts) for name in names]
    source = str(files[0]) + (f" and {len(files) - 1} more" if len(files) > 1 else "")
    facts = {"raster": raster.first.raster, "polarity": raster.first.polarity}
    header = provenance(source, settings.as_dict() | {"min_counts": min_counts, "binning": binning})
    header |= facts | {"origin": raster.first.origin}
    for path in paths:
        write = write_map_table if path.suffix.lower() == ".csv" else write_map_figure
        write(path, raster, maps, header, force)
    spots = len(raster.coordinates()[0])
    show(plain(f"Raster {raster.title}: {spots:,} spots. Wrote {', '.join(map(str, paths))}"))
    if others := [one.title for one in rasters if one is not raster]:
        show(plain(f"--number picks another: {'; '.join(others[-10:])}"))


def _outputs(given: list[Path], stem: str) -> list[Path]:
    from tofcore import InputError
    from tofcore.files.writing import names_folder

    paths = []
    for path in given:
        if names_folder(path):
            name = f"{stem}-maps" if stem else "maps"
            paths += [path / f"{name}.png", path / f"{name}.csv"]
        elif path.suffix.lower() in _SUFFIXES:
            paths.append(path)
        else:
            raise InputError(f"--out must be a folder or end in {', '.join(_SUFFIXES)}", path)
    return list(dict.fromkeys(paths))


def _read(
    context: Context,
    files: list[Path],
    options: "ReadOptions",
    settings: "Settings",
    binning: int | None,
    asked: list[str],
) -> "tuple[list[Raster], list[Peak]]":
    """Return the rasters and, for an image of which no map was asked for, its peaks."""
    from itertools import chain

    from processors.analysis import Analysis
    from processors.registry import settings_unused_by
    from processors.results.peaks import Peak
    from quicklook.studies.maps.inputs import archive_rasters, file_rasters, image_raster
    from streamer.archive import is_archive
    from tofcore.formats.registry import read_all

    def refuse_all_but(*processors: str, also: Collection[str] = ()) -> None:
        unused = settings_unused_by("map", *processors).union(also, ["detector_corrections"])
        refuse_unused(context, unused, "on these maps; --ion says what to map")

    if len(files) == 1 and is_archive(files[0]):
        refuse_all_but("classify", also=["binning"])
        return archive_rasters(files[0], settings), []
    measurements = ((path, one) for path in files for one in read_all(path, options))
    path, first = next(measurements)
    has_pixels = first.image or (first.single_ions and first.single_ions.pixel is not None)
    if len(files) > 1 or not has_pixels:
        refuse_all_but("classify", also=["binning"])
        return file_rasters(chain([(path, first)], measurements), settings), []
    refuse_all_but(*(["classify"] if "class" in asked else [] if asked else ["detect"]))
    raster = image_raster(analysis := Analysis(first, settings), binning, classify="class" in asked)
    if asked:
        return [raster], []
    if table := first.peak_table:
        return [raster], [
            Peak(sum_, mz=mz) for mz, sum_ in zip(table.mz, table.values, strict=True)
        ]
    return [raster], analysis.detection.peaks or []
