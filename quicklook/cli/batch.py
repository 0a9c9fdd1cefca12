"""`quicklook batch`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from quicklook.cli import options as o
from quicklook.cli.inputs import with_read_options

if TYPE_CHECKING:
    from processors import Settings
    from tofcore.formats import ReadOptions

_INTERRUPTED = 130


@o.with_settings
@with_read_options
def command(
    inputs: Annotated[list[Path], Argument(help="Folders, files or archives.")],
    out: Annotated[Path, Option(help="A .csv table, or .jsonl for the whole reports.")],
    pattern: o.Pattern = None,
    peak_list: Annotated[
        bool, Option("--peak-list", help="Add the onboard list's 631 columns to the table.")
    ] = False,
    strict: Annotated[bool, Option("--strict", help="Exit with 2 if any file is bad.")] = False,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
    force: o.Force = False,
    as_json: o.Json = False,
    *,
    read_options: "ReadOptions",
    settings: "Settings",
) -> None:
    """Analyse folders and archives into one table.

    Bad files are listed, and get a row with the reason. After an interruption, the same command
    goes on where it stopped.
    """
    from quicklook.batch import Job, run_batch

    def show_row(row: dict[str, Any]) -> None:
        if as_json:
            o.print_json(row)
        if "error" in row:
            where = " ".join(filter(None, (row["source"], row["exposure"])))
            o.print_text(f"bad: {where}: {row['error']}", sys.stderr)

    try:
        done = run_batch(
            inputs,
            out,
            Job(settings, read_options, peak_list),
            patterns=pattern or (),
            threads=threads,
            scheduler=scheduler,
            force=force,
            on_row=show_row,
        )
    except KeyboardInterrupt:
        print("interrupted; the same command goes on from here", file=sys.stderr)
        raise Exit(_INTERRUPTED) from None
    if not as_json:
        o.print_text(f"{out}: {done.good:,} analysed, {done.bad:,} bad")
    if not done.good or (strict and done.bad):
        raise Exit(2)
