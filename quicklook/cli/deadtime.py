"""`quicklook deadtime`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

import quicklook as ql
from quicklook.cli import options as o
from quicklook.cli.app import group
from quicklook.cli.inputs import file_or_exposure, with_read_options

if TYPE_CHECKING:
    from tofcore.formats import ReadOptions

command = group("Measure the detector, and validate dead-time corrections.")
_FOR_THE_COMMAND = ("correction", "out", "force", "as_json", "read_options")


@command.command()
@with_read_options
def measure(
    file: Annotated[Path, Argument(help="An event file, or a hub's archive.")],
    out: Annotated[
        list[Path] | None,
        Option("--out", "--plot", help="A plot (.png, .svg, .pdf), or the recovery curve (.csv)."),
    ] = None,
    exposure: o.Exposure = None,
    as_json: o.Json = False,
    force: o.Force = False,
    *,
    read_options: "ReadOptions",
) -> None:
    """Measure the dead time, its recovery, echoes and the yield's variation from single ions.

    A histogram shows only echoes. --json prints the report's `detector` section.
    """
    from quicklook.show.figures import check_plots_or_tables

    check_plots_or_tables(out or (), force, "a detector")
    found = ql.measure_detector(file_or_exposure(file, exposure, read_options))
    o.print_result(found, as_json)
    if as_json:
        o.print_warnings(found.warnings)
    for path in out or ():
        found.write(path, force)


@command.command()
@with_read_options
def validate(
    correction: Annotated[
        list[str] | None,
        Option(
            metavar="MODULE:FUNCTION",
            help="Also test function(counts, shots, dead_time_bins), which returns corrected "
            "counts for each bin. A parameter `ions` gets each count's shot and bin. May be "
            "repeated.",
        ),
    ] = None,
    events: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Take this file's single ions as the truth, not simulated ones."
        ),
    ] = None,
    impose_ns: Annotated[
        float | None,
        Option(
            help="The dead time to impose on --events. By default ten times the file's own, and at "
            "least the line's width."
        ),
    ] = None,
    tolerance: Annotated[float, Option(help="The bias allowed; 0.01 is 1 %.")] = 0.01,
    max_yield: Annotated[float, Option(help="Sweep up to this many ions a shot.")] = 5.0,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write report.html and cells.csv here.")
    ] = None,
    trials: Annotated[
        int | None,
        Option(min=5, max=10_000, help="Trials for each cell: 200, or 30 resamples of --events."),
    ] = None,
    seed: o.Seed = None,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
    force: o.Force = False,
    as_json: o.Json = False,
    *,
    read_options: "ReadOptions",
) -> None:
    """Test corrections against the simulator's truth, or against real shots.

    Sweeps the yield, and finds each correction valid, invalid or not settled. Exits with 1 unless
    every --correction is valid throughout.

    The reading options are for --events. Without it, --shots are those of one trial (100,000),
    and --instrument gives the line width and the dead time to simulate.
    """
    chosen = {name: value for name, value in locals().items() if name not in _FOR_THE_COMMAND}
    import structlog

    from quicklook.studies.dead_time.advice import verdict_text
    from quicklook.studies.dead_time.report import check_folder

    log = structlog.get_logger()
    if out is not None:
        check_folder(out, force)
    reading = {name: getattr(read_options, name) for name in read_options.as_dict()}
    study = ql.validate_dead_time(correction or (), **chosen, **reading)
    o.print_result(study, as_json)
    for verdict in study.users if as_json else ():
        log.info(verdict_text(verdict))
    for path in study.write(out, force) if out else ():
        log.info("written", file=str(path))
    raise Exit(not study.passed)
