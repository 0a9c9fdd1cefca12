"""`quicklook telemetry`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Context, Exit, Option

from quicklook.cli import options as o
from quicklook.cli.app import group
from quicklook.cli.forward import refuse_unused
from quicklook.cli.inputs import with_read_options

if TYPE_CHECKING:
    from processors import Settings
    from tofcore.formats import ReadOptions

_UNITS = {"": 1, "k": 1000, "m": 1000**2, "g": 1000**3, "ki": 2**10, "mi": 2**20, "gi": 2**30}
_SIZE = re.compile(r"(\d[\d_]{0,20}(?:\.\d+)?(?:e\d)?) *([kmg]i?|)(?:b|bytes)?", re.IGNORECASE)

command = group("Pack products into a budget of bytes, read them back, and plan a downlink.")


@command.command()
@o.with_settings
@with_read_options
def encode(
    context: Context,
    file: Annotated[Path, Argument(help="A spectrum or an event file.")],
    budget: Annotated[str, Option(metavar="BYTES", help="With headers, as in 1000 or 20kB.")],
    out: Annotated[Path, Option(help="The file of packets to write.")],
    as_json: o.Json = False,
    force: o.Force = False,
    *,
    read_options: "ReadOptions",
    settings: "Settings",
) -> None:
    """Pack the most useful products that fit into CCSDS space packets.

    The summary and the peak list go first; then fitted peaks, windows around the lines and a
    rebinned spectrum, or the whole spectrum once it fits. The layout is not the flight format.
    """
    from processors.analysis import Analysis
    from processors.results.record import caveat_keys
    from processors.telemetry.delivery import Delivery
    from processors.telemetry.ground_report import contents
    from processors.telemetry.ladder import Ladder
    from processors.telemetry.packets import as_stream
    from quicklook.api.option_scope import check_read_options
    from quicklook.show.terminal import plain, show, warnings_text
    from quicklook.studies.telemetry.streams import contents_text
    from tofcore.files.writing import atomic_path, check_writable
    from tofcore.formats.registry import read_one, spectrum_in

    budget_bytes = _bytes(budget, "--budget")
    refuse_unused(context, ["link"], "on packing; `analyze` and `telemetry plan` model a link")
    refuse_unused(context, ["blank"], "on packing; `telemetry decode` compares on the ground")
    check_writable(out, force)
    check_read_options(read_options, [file])
    spectrum_in(measured := read_one(file, read_options), file)  # refuses a peak list
    ladder = Ladder(Analysis(measured, settings))
    stream = as_stream(packets := ladder.pack(budget_bytes))
    if not (delivery := Delivery(packets)).can_be_analysed:
        refuse_unused(
            context, ["watch_ions", "ratios"], "unless the budget holds the whole spectrum"
        )
    with atomic_path(out, force) as scratch:
        scratch.write_bytes(stream)
    sent, least = contents(delivery), ladder.least_budgets()
    warnings = ladder.report.caveats
    if as_json:
        sizes = {"bytes": len(stream), "budget_bytes": budget_bytes, "least_budget_bytes": least}
        o.print_json({"file": str(out), **sizes, **sent, **caveat_keys(warnings)})
        return
    needed = "; ".join(f"{name} {size:,}" for name, size in least.items())
    show(plain(f"{out}: {len(stream):,} of {budget_bytes:,} bytes", "bold"), contents_text(sent))
    show(plain(f"Least budgets: {needed}.", "dim"), *warnings_text(warnings))


@command.command()
@o.with_settings
def decode(
    context: Context,
    file: Annotated[Path, Argument(help="Packets from `telemetry encode`, in any order.")],
    out: Annotated[
        Path | None, Option(help="Write the spectrum, if it came whole, or what --what says.")
    ] = None,
    what: Annotated[
        str | None, Option(help="For --out: spectrum, peak-list, peaks, report or bins.")
    ] = None,
    as_json: o.Json = False,
    force: o.Force = False,
    *,
    settings: "Settings",
) -> None:
    """Give the usual report from packets alone.

    A lost or corrupt packet costs only its own part, and is named in the warnings. A file with
    the packets of several spectra gets a report on each. With --reference, a peak list that came
    without its spectrum is classified anew.
    """
    from processors.telemetry import decoder
    from quicklook.show.terminal import show
    from quicklook.studies.telemetry.streams import check_output, contents_text, write_decoded
    from tofcore import InputError
    from tofcore.files.reading import read_bytes

    if out is not None:
        check_output(out, what, force)
    elif what is not None:
        raise InputError("--what says what --out writes; give both")
    refuse_unused(context, ["link"], "on packets that have arrived")
    stream = read_bytes(file, decoder.MAX_STREAM_BYTES)
    unusable = decoder.unusable_settings(stream, settings, str(file))
    needs = "--reference needs the peak list, --ions the fitted peaks, the rest the whole spectrum"
    refuse_unused(context, unusable, f"on what these packets hold: {needs}")
    spectra = decoder.decode(stream, settings, str(file))
    for decoded in spectra:
        if out is not None and next(spectra, None):
            raise InputError("holds the packets of several spectra, and --out takes one", file)
        o.print_report(decoded.typed_report, as_json)
        if not as_json:
            show(contents_text(decoded.report["telemetry"]), "")
        if out is not None:
            write_decoded(decoded, out, what, force)


@command.command()
@o.with_settings
@with_read_options
def plan(
    context: Context,
    sources: Annotated[
        list[str],
        Argument(metavar="SCENARIO|ARCHIVE...", help="Such as raster; files of spectra also do."),
    ],
    budgets: Annotated[
        list[str] | None,
        Option("--budgets", "--budget", metavar="BYTES,…", help="By default, ten a decade."),
    ] = None,
    need: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE",
            help="At least: kappa, list-kappa, accuracy, lines, exact-lists, whole. At most: "
            "mass-ppm, intensity, hours. As in kappa=0.9,lines=90%.",
        ),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write budgets.csv and budgets.png here.")
    ] = None,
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

    Sets bytes against classification, lines recovered, and errors of mass and intensity. With
    --link, only the packets that the link delivers count. Exits with 1 if no budget will do.
    """
    import structlog

    from quicklook.show.terminal import show
    from quicklook.studies.telemetry import report
    from quicklook.studies.telemetry.needs import parse_need
    from quicklook.studies.telemetry.study import run_study
    from quicklook.studies.telemetry.trial import read_sources
    from tofcore.files.writing import provenance

    refuse_unused(
        context, ["watch_ions", "ratios", "blank"], "on a plan; --need says what it must give"
    )
    sizes = [_bytes(one, "--budgets") for one in o.split_commas(budgets)]
    needs = [parse_need(one) for one in o.split_commas(need)]
    if out is not None:
        report.check_folder(out, force)
    exposures = read_sources(sources, read_options, seed)
    study = run_study(exposures, sizes, needs, settings, threads, scheduler)
    used = settings.as_dict() | {"seed": seed, "shots": read_options.shots}
    record = provenance(", ".join(sources), used)
    if as_json:
        o.print_json(record | study.as_dict())
    else:
        show(*report.study_text(study))
    for path in report.write_study(study, out, record, force) if out else ():
        structlog.get_logger().info("written", file=str(path))
    if needs and study.smallest_budget_bytes is None:
        raise Exit(1)


def _bytes(text: str, option: str) -> int:
    if text.strip().removeprefix("-").isdecimal() and len(text) < 100:
        return int(text)  # one that is too small gets the message that names the minimum
    if not (match := _SIZE.fullmatch(text.strip())):
        raise BadParameter(f"{option} takes a number of bytes, as in 1000 or 20kB, not {text!r}")
    return int(round(float(match[1].replace("_", "")) * _UNITS[match[2].lower()], 3))
