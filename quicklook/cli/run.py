"""`quicklook run`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

from typer import Argument, Context, Option

from quicklook.cli import options as o
from quicklook.cli.forward import forwarded, options_of, refuse_unused
from quicklook.cli.inputs import with_read_options
from quicklook.cli.process import DEFAULT_TIMEOUT_S, Processes, Timeout
from quicklook.cli.source_options import (
    DEFAULT_IDLE_S,
    FrameShots,
    Idle,
    Once,
    OnStop,
    Pattern,
    SingleIons,
    StopWhen,
    StopWhenDecided,
)

if TYPE_CHECKING:
    from processors import Settings
    from tofcore.formats import ReadOptions
    from tofcore.spectrum import Polarity

_SOURCES = {"simulate": "on a scenario", "replay": "on a file", "follow": "with --follow"}


@o.with_settings
@with_read_options
def command(
    context: Context,
    source: Annotated[
        str,
        Argument(
            metavar="[SCENARIO|FILE]",
            help="A scenario (a TOML file, default, raster, day or troubled), or a file to replay.",
        ),
    ] = "default",
    headless: Annotated[
        bool, Option("--headless", help="Start no dashboard, and exit when the source ends.")
    ] = False,
    as_json: o.Json = False,
    archive: Annotated[
        Path | None, Option(help="Keep the exposures in this file, or add them to it.")
    ] = None,
    speed: o.Speed = "1",
    seed: o.Seed = None,
    threads: o.Threads = None,
    frame_shots: FrameShots = None,
    stop_when: StopWhen = None,
    stop_when_decided: StopWhenDecided = False,
    processes: Processes = None,
    timeout: Timeout = DEFAULT_TIMEOUT_S,
    bind: Annotated[
        str, Option(metavar="ADDR", help="The hub's address; a free port is taken if it is busy.")
    ] = o.DEFAULT_HUB,
    port: Annotated[int | None, Option(min=0, max=65535, help="The dashboard's port.")] = None,
    browser: Annotated[bool, Option(help="Open the dashboard, where there is a screen.")] = True,
    single_ions: SingleIons = None,
    follow: Annotated[
        Path | None,
        Option(
            metavar="PATH", help="The source is this growing file, or the files of this folder."
        ),
    ] = None,
    idle: Idle = DEFAULT_IDLE_S,
    once: Once = False,
    on_stop: OnStop = None,
    pattern: Pattern = None,
    no_source: Annotated[
        bool, Option("--no-source", help="Start no source: yours publishes to the hub.")
    ] = False,
    *,
    read_options: "ReadOptions",
    settings: "Settings",
) -> None:
    """Run everything on this machine: hub, source, processors and dashboard.

    Prints a report on each exposure, and restarts what dies. Ctrl-C ends the exposure cleanly.
    """
    from processors.registry import reported, settings_unused_by
    from quicklook.service.lifetime import stop_on_signal
    from quicklook.service.processes import Plan, running_service
    from quicklook.service.reporting import report_until_done
    from quicklook.service.stopping import parse_conditions
    from quicklook.service.warm_up import compile_first
    from tofcore import InputError

    o.parse_speed(speed)
    conditions = parse_conditions(o.split_commas(stop_when), stop_when_decided)
    if "precise" in conditions and not settings.watch_ions:
        raise InputError("--stop-when precise needs ions to --watch, as in --watch 26Mg:1%")
    if headless:
        refuse_unused(context, ["port"], "with --headless, which starts no dashboard")
    plan = Plan(
        logs=forwarded(cast(Context, context.find_root()), None),
        source=_source_arguments(context, source, follow, no_source),
        followed=follow,
        stop_when=conditions if no_source else frozenset(),
        processors=_kinds([*reported(settings), *(processes or ())]),
        processor_options=lambda name: forwarded(context, "process", settings_unused_by(name)),
        dashboard=None
        if headless
        else ["dashboard", *([] if port is None else [f"--port={port}"])],
    )
    if settings.blank and not (follow or no_source):
        _check_polarity(source, read_options, settings)
    with running_service(plan, bind, archive) as service:
        if plan.source and not follow:  # an instrument's exposure would not wait for us
            of_source = ["simulator"] * (plan.source[0] == "simulate")
            of_link = ["telemetry"] * ("telemetry" in plan.processors)
            compile_first(["lines", "mixture", *of_source, *of_link])
        report_until_done(
            service, stop_on_signal(), settings, str(follow or source), as_json, browser
        )


def _source_arguments(
    context: Context, source: str, follow: Path | None, no_source: bool
) -> list[str] | None:
    from sim.scenario import check_exists, is_scenario
    from tofcore import InputError

    given = context.get_parameter_source("source")
    if sum([given is not None and given.name == "COMMANDLINE", bool(follow), no_source]) > 1:
        raise InputError("give only one of a scenario or file, --follow and --no-source")
    check_exists(source)
    name = "follow" if follow else "simulate" if is_scenario(source) else "replay"
    own = {"stop_when", "stop_when_decided"} if no_source else options_of(context, name).keys()
    unused = {key for other in _SOURCES for key in options_of(context, other)} - {*own, "as_json"}
    refuse_unused(context, unused, "with --no-source" if no_source else _SOURCES[name])
    if no_source:
        return None
    return [name, *forwarded(context, name, without=["as_json"]), "--", str(follow or source)]


def _check_polarity(source: str, options: "ReadOptions", settings: "Settings") -> None:
    """Refuse a blank that suits none of the exposures to come, as far as their source tells."""
    from processors.blank.spots import load_blank, of_polarity, other_polarity
    from sim.scenario import is_scenario, load_scenario
    from streamer.archive import is_archive
    from tofcore import InputError
    from tofcore.formats.registry import read_all

    coming: Iterator[Polarity | None]
    if is_scenario(source):
        coming = (
            one.polarity
            for one in load_scenario(source, options.instrument, options.shots).exposures()
        )
    elif is_archive(Path(source)):
        return
    else:
        coming = (one.conditions.polarity for one in read_all(source, options))
    spots, polarity = load_blank(settings), None
    for polarity in coming:
        if of_polarity(spots, polarity):
            return
    raise InputError(f"--blank {settings.blank}: {other_polarity(polarity)}")


def _kinds(names: list[str]) -> dict[str, str]:
    """Return the kind of product of each processor to run."""
    from processors.registry import BUILT_IN, kind_of, load_processor

    return {name: name if name in BUILT_IN else kind_of(load_processor(name)) for name in names}
