"""`quicklook list`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from quicklook.cli import options as o
from quicklook.cli.forward import refuse_unused


def command(
    context: Context,
    archive: Annotated[Path, Argument(help="A hub's archive.")],
    since: Annotated[
        str | None, Option(metavar="TIME", help="2015-09-02, 2015-09-02T22:51 (UTC), or 2h ago.")
    ] = None,
    until: Annotated[
        str | None, Option(metavar="TIME", help="As --since; a date takes in its whole day.")
    ] = None,
    label: Annotated[
        str | None, Option(metavar="TEXT", help="Part of the label, or a pattern with * and ?.")
    ] = None,
    near: Annotated[str | None, Option(metavar="X,Y", help="A position, in µm.")] = None,
    within: Annotated[float, Option(min=0, metavar="UM", help="How near, in µm.")] = 50.0,
    limit: Annotated[int | None, Option(min=1, help="Only the latest so many.")] = None,
    as_json: o.Json = False,
) -> None:
    """Find an archive's exposures by time, label and position."""
    from quicklook.show.exposure_list import as_data, as_lines, parse_filter
    from streamer import Archive

    if not near:
        refuse_unused(context, ["within"], "without --near")
    wanted = parse_filter(since, until, label, near, within)
    with Archive.open(archive) as opened:
        found = list(filter(wanted.matches, opened.exposures()))[-(limit or 0) :]
    if as_json:
        for summary in found:
            o.print_json(as_data(summary))
    else:
        print("\n".join(as_lines(found)) if found else "no exposure found")
