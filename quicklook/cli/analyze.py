"""`quicklook analyze`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from quicklook.cli import options as o
from quicklook.cli.inputs import with_read_options

if TYPE_CHECKING:
    from processors import Settings
    from tofcore.formats import ReadOptions


@o.with_settings
@with_read_options
def command(
    files: Annotated[list[Path], Argument(help="Spectra, event files or peak lists.")],
    as_json: o.Json = False,
    all_peaks: Annotated[
        bool, Option("--all-peaks", help="List every peak, not only the strongest 20.")
    ] = False,
    html: Annotated[
        Path | None, Option(help="Write the dashboard's views as one self-contained page.")
    ] = None,
    out: Annotated[
        Path | None, Option(help="Write a product; the format follows the extension.")
    ] = None,
    what: Annotated[
        str | None,
        Option(help="For --out: spectrum, peak-list, peaks or report. By default by extension."),
    ] = None,
    force: o.Force = False,
    *,
    read_options: "ReadOptions",
    settings: "Settings",
) -> None:
    """Report on files, by the same code that runs live.

    A file that cannot be read is named on standard error, the others are still reported, and the
    exit code is 2.
    """
