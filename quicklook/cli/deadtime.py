"""`quicklook deadtime`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import quicklook as ql
from quicklook.cli import options as o
from quicklook.cli.app import group

command = group("Validate dead-time corrections.")
_FOR_THE_COMMAND = ("correction", "out", "force", "as_json")


@command.callback()
def _stay_a_group() -> None:
    """Without a callback, typer turns a group of one command into that command."""


@command.command()
def validate(
    correction: Annotated[
        list[str] | None,
        Option(
            metavar="MODULE:FUNCTION",
            help="Also test function(counts, shots, dead_time_bins), which returns corrected "
            "counts for each bin. May be repeated.",
        ),
    ] = None,
    tolerance: Annotated[float, Option(help="The bias allowed; 0.01 is 1 %.")] = 0.01,
    max_yield: Annotated[float, Option(help="Sweep up to this many ions a shot.")] = 5.0,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write report.html and cells.csv here.")
    ] = None,
    shots: Annotated[int, Option(min=1000, help="The shots of one trial.")] = 100_000,
    trials: Annotated[int, Option(min=5, max=10_000, help="Trials for each cell.")] = 200,
    instrument: o.InstrumentName = None,
    seed: o.Seed = None,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Test corrections against the simulator's truth.

    Sweeps yield, line width, background and a weak neighbour, and reports bias, position error
    and error-bar coverage. Exits with 1 if a --correction misses the tolerance.
    """
    chosen = {name: value for name, value in locals().items() if name not in _FOR_THE_COMMAND}
    import structlog

    from quicklook.show.terminal import show
    from quicklook.studies.dead_time.report import check_folder
    from quicklook.studies.dead_time.tables import verdict_text

    log = structlog.get_logger()
    if out is not None:
        check_folder(out, force)
    study = ql.validate_dead_time(correction or (), **chosen)
    if as_json:
        o.print_json(study.to_dict())
        for verdict in study.users:
            log.info(verdict_text(verdict))
    else:
        show(study)
    for path in study.write(out, force) if out else ():
        log.info("written", file=str(path))
    raise Exit(not study.passed)
