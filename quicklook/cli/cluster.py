"""`quicklook cluster`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import quicklook as ql
from quicklook.cli import options as o
from quicklook.cli.inputs import with_read_options

if TYPE_CHECKING:
    from tofcore.formats import ReadOptions

_FOR_THE_COMMAND = ("inputs", "out", "save_reference", "as_json", "force")


@with_read_options
def command(
    inputs: Annotated[
        list[Path], Argument(help="Folders, files, archives, a scenario, or one imaging run.")
    ],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write the tables as CSV, and the plots.")
    ] = None,
    groups: Annotated[
        int | None, Option(min=1, max=100, help="How many; by default as many as stand apart.")
    ] = None,
    names: Annotated[
        list[str] | None,
        Option("--names", metavar="NAMES", help="Call the groups so, the largest first."),
    ] = None,
    save_reference: Annotated[
        Path | None, Option(metavar="FILE", help="Write the groups as a reference set.")
    ] = None,
    features: Annotated[
        str,
        Option(metavar="KIND", help="auto (aligned peaks if it can), peaks, onboard or integer."),
    ] = "auto",
    pattern: o.Pattern = None,
    binning: Annotated[
        int | None,
        Option(min=1, help="Pixels a side to sum; by default enough for 500 ions a spot."),
    ] = None,
    recalibrate: Annotated[bool, Option(help="Refit each mass scale on known lines.")] = True,
    as_json: o.Json = False,
    force: o.Force = False,
    *,
    read_options: "ReadOptions",
) -> None:
    """Find groups and outliers among unlabelled spectra, and the ions that set them apart."""
    chosen = {name: value for name, value in locals().items() if name not in _FOR_THE_COMMAND}
    from quicklook.api.clustering import output_paths
    from quicklook.show.terminal import plain, show
    from tofcore import InputError
    from tofcore.files.writing import check_outputs

    if out and out.is_file():
        raise InputError("is a file, and --out takes a folder", out)
    outputs = [*(output_paths(out) if out else ()), *filter(None, [save_reference])]
    check_outputs(outputs, force)
    found = ql.cluster(inputs, ignoring=outputs, **chosen)
    written = found.write(out, force) if out else []
    o.print_result(found, as_json)
    if save_reference:
        found.as_reference(save_reference.stem).write(save_reference, force)
        written.append(save_reference)
    if written and not as_json:
        show(plain(f"Wrote {', '.join(map(str, written))}"))
