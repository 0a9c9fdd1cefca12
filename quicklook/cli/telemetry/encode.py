"""`quicklook telemetry encode`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option

from quicklook.cli import options as o
from quicklook.cli.forward import refuse_unused
from quicklook.cli.inputs import with_read_options
from quicklook.cli.telemetry.arguments import parse_bytes

if TYPE_CHECKING:
    from processors import Settings
    from tofcore.formats import ReadOptions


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
    from processors.telemetry.ground.delivery import Delivery
    from processors.telemetry.ground.report import contents
    from processors.telemetry.ladder import Ladder
    from processors.telemetry.packets import as_stream
    from quicklook.api.option_scope import check_read_options
    from quicklook.show.terminal import plain, show, warnings_text
    from quicklook.studies.telemetry.ground_text import contents_text
    from tofcore.files.writing import atomic_path, check_writable
    from tofcore.formats.registry import read_one, spectrum_in

    budget_bytes = parse_bytes(budget, "--budget")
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
