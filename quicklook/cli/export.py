"""`quicklook export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option

from quicklook.cli import options as o
from quicklook.cli.forward import refuse_unused

if TYPE_CHECKING:
    from processors import Settings

_PROCESSORS_FOR = {
    "spectrum": ("peak-list",),
    "peak-list": ("peak-list",),
    "events": ("peak-list",),
    "peaks": ("peak-list", "detect", "monitor"),
}


@o.with_settings
def command(
    context: Context,
    archive: Annotated[Path, Argument(help="A hub's archive.")],
    out: Annotated[Path, Option(help="The file to write: .csv, .json, .mzML or .tab (PDS3).")],
    exposure: Annotated[
        str, Option(metavar="ID|last", help="An id from `quicklook list`, or its start.")
    ] = "last",
    what: Annotated[
        str | None,
        Option(
            help="spectrum, peak-list, peaks, report or events (single ions); by default spectrum, "
            "in .json report."
        ),
    ] = None,
    from_shot: o.FromShot = None,
    to_shot: o.ToShot = None,
    force: o.Force = False,
    as_json: o.Json = False,
    *,
    settings: "Settings",
) -> None:
    """Write an archived exposure as CSV, JSON, mzML or PDS3.

    Products are made afresh from the counts, with the settings given here. To convert a file, use
    `quicklook analyze FILE --out`.
    """
    from processors.registry import reported, settings_unused_by
    from processors.report import exposure_report_on, final_products
    from quicklook.exports import choose_product, write_product
    from streamer import Archive
    from tofcore.files.writing import check_writable

    what = choose_product(out, what)
    names = _PROCESSORS_FOR.get(what) or reported(settings)
    unused = settings_unused_by(*names) | (
        set() if what == "report" else {"watch_ions", "ratios", "reference"}
    )
    unused |= set() if what in ("report", "peaks") else {"dead_time_error"}
    refuse_unused(context, unused, f"on the {what}; --what report holds all")
    check_writable(out, force)
    with Archive.open(archive) as opened:
        found = opened.load(exposure)
        measured = opened.stretch(found, from_shot, to_shot)
    products = final_products(measured, settings, names)
    report = exposure_report_on(found, products, settings, str(archive), measured)
    write_product(out, what, measured.spectrum, report, force, measured.single_ions)
    if as_json:
        facts = {key: getattr(report, key) for key in ("exposure", "shots", "total_counts")}
        o.print_json({"file": str(out), "what": what, **facts})
    else:
        state = "" if found.status == "ended" else f", {found.status}"
        counts = f"{report.total_counts:,} counts{state}"
        o.print_text(f"{out}: the {what} of exposure {found.id} ({counts})")
