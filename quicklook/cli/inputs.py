"""The options of every command that reads users' files."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import quicklook as ql
from quicklook.cli import options as o

if TYPE_CHECKING:
    from tofcore.formats import ReadOptions


def _text(metavar: str, help_text: str) -> Any:
    return Option(metavar=metavar, help=help_text)


def _read_options(
    instrument: o.InstrumentName = None,
    shots: o.Shots = None,
    polarity: Annotated[str | None, _text("positive|negative", "The ions' charge.")] = None,
    values: Annotated[
        str | None, _text("counts|corrected|scaled", "What the file's values are.")
    ] = None,
    bin_ns: Annotated[float | None, Option(help="The width of a bin.")] = None,
    dead_time_ns: Annotated[float | None, Option(help="The detector's dead time.")] = None,
    calibration: Annotated[
        str | None, _text("OFFSET,SLOPE", "The mass scale: bin = offset + slope * sqrt(m/z).")
    ] = None,
    columns: Annotated[
        str | None, _text("NAMES", "A table's columns, as in tof_ns,-,counts.")
    ] = None,
    spectrum: Annotated[str | None, _text("NAME|N", "One of several spectra in a file.")] = None,
    decimal: Annotated[str | None, _text("point|comma", "A table's decimal mark.")] = None,
    encoding: Annotated[str | None, _text("NAME", "A text's code page, as in cp1251.")] = None,
    raster: Annotated[
        str | None, _text("ROWSxCOLUMNS", "The image that an event file's pixels run over.")
    ] = None,
    format_dir: Annotated[
        Path | None,
        Option(exists=True, file_okay=False, help="The folder with a PDS3 product's format files."),
    ] = None,
    from_shot: o.FromShot = None,
    to_shot: o.ToShot = None,
) -> "ReadOptions":
    given = {name: value for name, value in locals().items() if value != ""}
    from quicklook.api.keywords import checked
    from tofcore.formats import ReadOptions

    return checked(ReadOptions, **given)


with_read_options = o.option_group("read_options", _read_options)
"""Gives a command the options for reading files, as its argument `read_options`."""


def file_or_exposure(file: Path, exposure: str | None, options: "ReadOptions") -> "ql.Measurement":
    """Return what a file holds, or one exposure of an archive."""
    from quicklook.api.measurements import with_source
    from quicklook.api.option_scope import check_read_options
    from streamer.archive import Archive, is_archive
    from tofcore import InputError

    if not is_archive(file):
        check_read_options(options, [file])
        if exposure is not None:
            raise InputError("--exposure picks from an archive, and this is none", file)
        return ql.read(file, options)
    check_read_options(options, [file], also=("from_shot", "to_shot"))
    with Archive.open(file) as archive:
        found = archive.load(exposure or "last")
        measured = archive.stretch(found, options.from_shot, options.to_shot)
    return with_source(measured, f"{file}, exposure {found.id}")
