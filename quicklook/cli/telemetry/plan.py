"""`quicklook telemetry plan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Context, Exit, Option

from quicklook.cli import options as o
from quicklook.cli.forward import refuse_unused
from quicklook.cli.inputs import with_read_options
from quicklook.cli.telemetry.arguments import Inputs, parse_bytes

if TYPE_CHECKING:
    from processors import Settings
    from tofcore.formats import ReadOptions


@o.with_settings
@with_read_options
def plan(
    context: Context,
    sources: Inputs,
    budgets: Annotated[
        list[str] | None,
        Option("--budgets", "--budget", metavar="BYTES,…", help="By default, ten a decade."),
    ] = None,
    need: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE",
            help="At least: kappa, list-kappa, accuracy, lines, exact-lists, whole, "
            "standout-lines, standout-whole. At most: mass-ppm, intensity, hours, or the error of "
            "an ion or a ratio. As in lines=90%,26Mg/24Mg=5%.",
        ),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write plan.html, its tables and its plot here.")
    ] = None,
    pattern: o.Pattern = None,
    seed: o.Seed = None,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
    as_json: o.Json = False,
    force: o.Force = False,
    *,
    read_options: "ReadOptions",
    settings: "Settings",
) -> None:
    """Sweep budgets over many exposures, and name the smallest that meets a need.

    Sets bytes against classification, lines recovered, and errors of mass and intensity, both in
    equal shares and as a campaign. With --link, only the packets that the link delivers count.
    Exits with 1 if no equal share will do.
    """
    import structlog

    from quicklook.show.terminal import show
    from quicklook.studies.telemetry.plan import report
    from quicklook.studies.telemetry.plan.needs import parse_need
    from quicklook.studies.telemetry.plan.study import run_study
    from quicklook.studies.telemetry.sources import Sources

    refuse_unused(
        context, ["watch_ions", "ratios", "blank"], "on a plan; --need says what it must give"
    )
    sizes = [parse_bytes(one, "--budgets") for one in o.split_commas(budgets)]
    needs = [parse_need(one) for one in o.split_commas(need)]
    files = report.check_folder(out, force) if out else []
    exposures = Sources(sources, read_options, seed, pattern or (), files, most=None)
    study = run_study(exposures, sizes, needs, settings, threads, scheduler)
    record = exposures.record(settings)
    if as_json:
        o.print_json(record | study.as_dict())
    else:
        show(*report.study_text(study))
    if out is not None:
        report.write_study(study, out, record, force)
        structlog.get_logger().info("written", file=str(files[0]))
    if needs and study.smallest_budget_bytes is None:
        raise Exit(1)
