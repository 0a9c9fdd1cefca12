"""`quicklook deadtime`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from quicklook.cli import options as o
from quicklook.cli.app import group

command = group("Validate dead-time corrections.")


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
    import structlog

    from quicklook.studies.dead_time.report import check_folder, print_study, write_study
    from quicklook.studies.dead_time.study import Plan, run_study
    from quicklook.studies.dead_time.tables import verdict_text
    from tofcore import load_instrument

    log = structlog.get_logger()
    profile = load_instrument(instrument) if instrument else None
    names = tuple(dict.fromkeys(correction or ()))
    plan = Plan(names, tolerance, max_yield, shots, trials, seed or 0, profile)
    if out is not None:
        check_folder(out, force)
    study = run_study(plan, threads, scheduler)
    if as_json:
        o.print_json(study.as_dict())
        for verdict in study.users:
            log.info(verdict_text(verdict))
    else:
        print_study(study)
    if out is not None:
        for path in write_study(study, out, force):
            log.info("written", file=str(path))
    if any(verdict.first_miss for verdict in study.users):
        raise Exit(1)
