"""`quicklook telemetry campaign`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Context, Option

from quicklook.cli import options as o
from quicklook.cli.forward import refuse_unused
from quicklook.cli.inputs import with_read_options
from quicklook.cli.telemetry.arguments import Inputs, parse_bytes

if TYPE_CHECKING:
    from processors import Settings
    from tofcore.formats import ReadOptions


@o.with_settings
@with_read_options
def campaign(
    context: Context,
    sources: Inputs,
    out: Annotated[Path, Option(help="The file of packets to write.")],
    budget: Annotated[
        str | None,
        Option(metavar="BYTES", help="For all, as in 100kB. With --wanted there may be none."),
    ] = None,
    wanted: Annotated[
        Path | None, Option(help="Send these, in this order: a list from `telemetry rank`.")
    ] = None,
    sent: Annotated[
        list[Path] | None, Option(help="What the ground has of an earlier pass; once for each.")
    ] = None,
    losses: Annotated[
        Path | None, Option(metavar="DIR", help="Write what was lost, by exposure and by ion.")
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
    """Spend one budget on many exposures, and say why each got what it got.

    Each gets its summary and peak list first. The rest goes to those that are unlike the others or
    the reference set, or rich in organics or in the --ions. A later pass takes the same inputs and
    options, and sends nothing that is in --sent.
    """
    from dataclasses import replace

    from processors.telemetry.ground.decoder import read_passes
    from processors.telemetry.packets import as_stream
    from quicklook.show.table import Table
    from quicklook.show.terminal import show
    from quicklook.studies.telemetry.campaign import make_pass, pass_text
    from quicklook.studies.telemetry.losses import LINE_COLUMNS, loss_files, write_losses
    from quicklook.studies.telemetry.sources import Sources
    from quicklook.studies.telemetry.trial import Trying, run_trials
    from quicklook.studies.telemetry.wanted import WantedList
    from tofcore import InputError
    from tofcore.files.writing import atomic_path, check_outputs

    if budget is None and wanted is None:
        raise InputError("give --budget, as in --budget 100kB, or a --wanted list to send in full")
    budget_bytes = None if budget is None else parse_bytes(budget, "--budget")
    refuse_unused(context, ["link"], "on packing; `run` and `telemetry plan` model a link")
    refuse_unused(
        context, ["watch_ions", "ratios", "blank"], "on a campaign; --ions names what to favour"
    )
    asked = WantedList(wanted) if wanted else None
    earlier, _ = read_passes(sent or (), may_be_empty=True)
    check_outputs(outputs := [out, *(loss_files(losses) if losses else ())], force)
    ours = [*outputs, *(sent or ()), *filter(None, [wanted])]
    exposures = Sources(sources, read_options, seed, pattern or (), ours)
    trying = Trying(settings, against_truth=False)
    trials = [trial for trial, _ in run_trials(exposures, trying, threads, scheduler)]
    done = make_pass(trials, budget_bytes, settings, asked, earlier)
    done = replace(done, warnings=exposures.warnings + done.warnings)
    with atomic_path(out, force) as scratch:
        scratch.write_bytes(as_stream(done.packets))
    record = exposures.record(settings) | {"file": str(out)} | done.as_dict()
    if losses is not None:
        header = record | {"exposures": None, "caveats": None}
        write_losses(
            losses, done.exposures, Table(LINE_COLUMNS, done.losses.by_line()), header, force
        )
    if as_json:
        o.print_json(record)
    else:
        show(*pass_text(done, str(out)))
