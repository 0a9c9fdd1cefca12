"""`quicklook analyze`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from quicklook.cli import options as o
from quicklook.cli.inputs import with_read_options

if TYPE_CHECKING:
    from processors import Settings
    from tofcore import Spectrum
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
    from quicklook.analysis import analyze_measurement
    from tofcore import InputError
    from tofcore.formats import read_measurement
    from tofcore.output import check_writable

    outputs = [path for path in (html, out) if path is not None]
    if outputs and len(files) > 1:
        raise InputError("--html and --out take one file; `batch` makes one table of many")
    if what is not None and out is None:
        raise InputError("--what says what --out writes; give both")
    for path in outputs:
        check_writable(path, force)
    refused = False
    for file in files:
        try:
            measurement = read_measurement(file, read_options)
        except InputError as error:
            o.print_error(error)
            refused = True
            continue
        report, products = analyze_measurement(measurement, settings, str(file))
        if out is not None:
            from quicklook.exports import write_product

            write_product(out, what, _spectrum_of(measurement), report, force)
        if html is not None:
            from quicklook.dashboard.page import write_html

            write_html(html, measurement, products, force)
        o.print_report(report, as_json, None if all_peaks else 20)
    if refused:
        raise Exit(2)


def _spectrum_of(measurement: object) -> "Spectrum | None":
    from tofcore import Spectrum

    spectrum = getattr(measurement, "spectrum", measurement)
    return spectrum if isinstance(spectrum, Spectrum) else None
