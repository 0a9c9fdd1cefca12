"""`quicklook chaos`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from quicklook.cli import options as o


def command(
    context: Context,
    faults: Annotated[int, Option(min=1, help="How many faults to make.")] = 200,
    seed: o.Seed = None,
    processors: Annotated[
        list[str] | None, Option(metavar="NAMES", help="By default, those behind a report.")
    ] = None,
    only: Annotated[
        list[str] | None, Option(metavar="FAULTS", help="Only these, as in 'hub killed'.")
    ] = None,
    pause: Annotated[
        float, Option(min=0, max=3600, help="The longest pause of a subscriber, in seconds.")
    ] = 60.0,
    as_json: o.Json = False,
) -> None:
    """Break a private system again and again, and check each time that no count was lost.

    Starts its own hub, processors and dashboard on loopback, and touches no others. Needs Linux.
    If a check fails, it exits with 1 and keeps the logs and the archive.
    """
    from tofcore.errors import InputError, suggest

    if sys.platform != "linux":
        raise InputError("chaos needs Linux")
    import shutil
    import tempfile
    from dataclasses import asdict

    from processors.registry import REPORTED
    from quicklook.chaos.campaign import run_faults
    from quicklook.chaos.process import Broken
    from quicklook.service.logs import configure_logs

    logs = context.find_root().params  # here, losing the hub is no news unless it is asked for
    configure_logs("error" if logs["log_level"] == "info" else logs["log_level"], logs["log_json"])
    kinds = tuple(dict.fromkeys(o.split_commas(processors))) or REPORTED
    for kind in set(kinds) - set(REPORTED):
        raise InputError(f"chaos cannot check the processor {kind!r}: {suggest(kind, REPORTED)}")
    folder, keep = Path(tempfile.mkdtemp(prefix="quicklook-chaos-")), False
    try:
        for one in run_faults(folder, faults, seed or 0, kinds, o.split_commas(only), pause):
            if as_json:
                o.print_json(asdict(one))
            else:
                intact = f"{one.counts:>9,} simulated counts intact"
                print(f"{one.number:>4}  {one.fault:<22}{intact}{one.seconds:7.1f} s", flush=True)
    except Broken as error:
        keep = True
        raise SystemExit(f"FAILED: {error}\nThe logs and the archive are in {folder}") from error
    finally:
        if not keep:
            shutil.rmtree(folder)
    if not as_json:
        print(f"No count was lost in {faults} faults, and all final products equal `analyze`.")
