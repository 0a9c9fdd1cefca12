"""`quicklook analyze`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

import quicklook as ql
from quicklook.cli import options as o
from quicklook.cli.inputs import with_read_options
from quicklook.cli.process import Processes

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
        Path | None, Option(help="Write a product or a picture; the extension gives the format.")
    ] = None,
    what: Annotated[
        str | None,
        Option(
            help="For --out: spectrum, peak-list, peaks, report or events; in a .png, .svg or "
            ".pdf, spectrum or widths. By default by extension."
        ),
    ] = None,
    processes: Processes = None,
    force: o.Force = False,
    *,
    read_options: "ReadOptions",
    settings: "Settings",
) -> None:
    """Report on files, by the same code that runs live.

    A file of several spectra gets a report on each. A file that cannot be read is named on
    standard error, the others are still reported, and the exit code is 2.
    """
    from quicklook.api.option_scope import check_read_options
    from quicklook.api.reports import choose_picture
    from quicklook.exports import choose_product
    from tofcore import InputError
    from tofcore.files.writing import check_outputs

    outputs = [path for path in (html, out) if path is not None]
    if outputs and len(files) > 1:
        raise InputError("--html and --out take one file; `batch` makes one table of many")
    if out is not None:
        if not choose_picture(out, what):
            choose_product(out, what)
    elif what is not None:
        raise InputError("--what says what --out writes; give both")
    check_outputs(outputs, force)
    check_read_options(read_options, files)
    refused: list[Path] = []
    for file in files:
        for one in [ql.read(file, read_options)] if outputs else _read(file, read_options, refused):
            report = ql.analyze(one, settings, process=processes or ())
            if out is not None:
                report.write(out, what, force)
            if html is not None:
                report.write(html, "page", force)
            o.print_report(report, as_json, None if all_peaks else 20)
    if refused:
        raise Exit(2)


def _read(file: Path, options: "ReadOptions", refused: list[Path]) -> Iterator["ql.Measurement"]:
    from tofcore import InputError

    try:
        yield from ql.read_all(file, options)
    except InputError as error:
        o.print_error(error)
        refused.append(file)
