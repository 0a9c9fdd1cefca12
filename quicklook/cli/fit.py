"""`quicklook fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import quicklook as ql
from quicklook.cli import options as o
from quicklook.cli.inputs import with_read_options

if TYPE_CHECKING:
    from tofcore.formats import ReadOptions

_FOR_THE_COMMAND = ("file", "plot", "as_json", "force", "read_options")


@with_read_options
def command(
    file: Annotated[Path, Argument(help="A spectrum or an event file.")],
    mass: Annotated[
        float | None, Option(metavar="M", help="Fit the lines around this m/z.")
    ] = None,
    species: Annotated[
        list[str] | None,
        Option(metavar="FORMULAS", help="Fit these ions at their known spacing, as in 13C,CH."),
    ] = None,
    ratio: Annotated[
        str | None, Option(metavar="A/B", help="Give the posterior of a ratio, as in 25Mg/24Mg.")
    ] = None,
    lines: Annotated[
        int | None, Option(help="Fit this many lines; by default the evidence decides.")
    ] = None,
    window: Annotated[float, Option(help="Fit this many u to either side of the mass.")] = 0.5,
    prior: Annotated[
        str, Option(metavar="flat|log", help="Flat in a line's ions, or in log(ions + 1).")
    ] = "flat",
    background: Annotated[
        float | None, Option(help="The background in ions a bin, if it is known.")
    ] = None,
    scale_error: Annotated[
        float | None, Option(metavar="PPM", help="How far the mass scale may be off at --species.")
    ] = None,
    steps: Annotated[int, Option(help="Steps of each of the four chains, at least.")] = 10_000,
    seed: o.Seed = None,
    recalibrate: o.Recalibrate = True,
    calibration_lines: o.CalibrationLines = None,
    line_shape: o.LineShape = "auto",
    time_corrections: o.TimeCorrections = True,
    detector_corrections: o.DetectorCorrections = True,
    plot: Annotated[
        Path | None, Option("--plot", "--out", help="Draw the fit: a .png, .svg or .pdf file.")
    ] = None,
    as_json: o.Json = False,
    force: o.Force = False,
    *,
    read_options: "ReadOptions",
) -> None:
    """Give posteriors of the lines at a mass, or of an isotope ratio, through the dead time."""
    chosen = {name: value for name, value in locals().items() if name not in _FOR_THE_COMMAND}
    from quicklook.api.option_scope import check_read_options
    from quicklook.show.figures import check_plots

    check_plots(plot, force=force)
    check_read_options(read_options, [file])
    result = ql.fit(ql.read(file, read_options), **chosen)
    o.print_result(result, as_json)
    if plot:
        result.plot(plot, force=force)
