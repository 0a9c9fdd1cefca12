"""`quicklook trace`."""

from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option

import quicklook as ql
from quicklook.cli import options as o
from quicklook.cli.forward import refuse_unused
from quicklook.cli.inputs import file_or_exposure, with_read_options

if TYPE_CHECKING:
    from processors import Settings
    from tofcore.formats import ReadOptions


@o.with_settings_but_ratios
@with_read_options
def command(
    context: Context,
    file: Annotated[Path, Argument(help="An event file, a depth profile, or a hub's archive.")],
    ion: Annotated[
        list[str] | None,
        Option(
            "--ion",
            "--ratio",
            help="24Mg, 28Si/Au, 27.02, 56, bin2468 or total; by default the strongest three.",
        ),
    ] = None,
    out: Annotated[
        list[Path] | None, Option(help="A plot (.png, .svg, .pdf), or a .csv with a row a slice.")
    ] = None,
    exposure: o.Exposure = None,
    as_json: o.Json = False,
    force: o.Force = False,
    *,
    read_options: "ReadOptions",
    settings: "Settings",
) -> None:
    """Show ions, their ratios, the count rate and the drift against time, with any alarms."""
    from quicklook.api.tracing import SETTINGS
    from quicklook.show.figures import check_plots_or_tables

    unused = {field.name for field in fields(settings)} - set(SETTINGS)
    refuse_unused(context, unused, "on a trace")
    check_plots_or_tables(out or (), force, "a trace")
    result = ql.trace(file_or_exposure(file, exposure, read_options), ion, settings)
    for path in out or ():
        result.write(path, force)
    o.print_result(result, as_json)
