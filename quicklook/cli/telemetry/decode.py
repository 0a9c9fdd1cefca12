"""`quicklook telemetry decode`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Context, Option

from quicklook.cli import options as o
from quicklook.cli.forward import refuse_unused
from quicklook.cli.telemetry.arguments import Packets

if TYPE_CHECKING:
    from processors import Settings
    from processors.telemetry.ground.roll import Entry
    from tofcore.caveat import Caveat


@o.with_settings
def decode(
    context: Context,
    files: Packets,
    exposure: Annotated[
        str | None, Option(metavar="NUMBER|TAG", help="Only this exposure of a campaign.")
    ] = None,
    out: Annotated[
        Path | None,
        Option(
            help="Write the spectrum, if it came whole, or what --what says. A folder gets a file "
            "for each exposure: by default its spectrum, or else its peak list."
        ),
    ] = None,
    what: Annotated[
        str | None, Option(help="For --out: spectrum, peak-list, peaks, report or bins.")
    ] = None,
    as_json: o.Json = False,
    force: o.Force = False,
    *,
    settings: "Settings",
) -> None:
    """Give the usual report from packets alone, joining the passes.

    A lost or corrupt packet is named in the warnings. Packets of several spectra get a report on
    each; a campaign gets a row for each, or with --json a report. With --reference, a peak list
    that came without its spectrum is classified anew.
    """
    from processors.telemetry.ground import decoder
    from processors.telemetry.ground.delivery import Delivery
    from processors.telemetry.ground.roll import Roll
    from quicklook.show.terminal import show
    from quicklook.studies.telemetry import ground_files
    from quicklook.studies.telemetry.ground_text import contents_text
    from tofcore import InputError
    from tofcore.files.writing import names_folder

    if out is None and what is not None:
        raise InputError("--what says what --out writes; give both")
    refuse_unused(context, ["link"], "on packets that have arrived")
    source, in_folder = ", ".join(map(str, files)), out is not None and names_folder(out)
    if out and not in_folder:
        ground_files.check_output(out, what, force)
    exposures, caveats = decoder.read_passes(files)
    exposures = exposures if exposure is None else ground_files.pick(exposures, exposure, source)
    paths = ground_files.outputs(out, exposures, what, force, source) if out else []
    is_campaign = (
        exposure is None and len(exposures) > 1 and any(one[0].number for one in exposures)
    )
    as_roll = is_campaign and not as_json
    if as_roll and not out:
        unused = set(settings.changed()) - {"reference"}
        refuse_unused(context, unused, "on a campaign's rows; --exposure or --json gives reports")
    needs = "--reference needs the peak list, --ions the fitted peaks, the rest the whole spectrum"
    unusable = decoder.unusable_settings(exposures, settings)
    refuse_unused(context, unusable, f"on what these packets hold: {needs}")
    roll, written = Roll(settings), 0
    for place, delivery in enumerate(map(Delivery, exposures)):
        if is_campaign:
            roll.add(delivery)
        if as_roll and not out:
            continue
        decoded = decoder.decode_one(delivery, settings, source, caveats)
        if not as_roll:
            o.print_report(decoded.typed_report, as_json)
        if not (as_roll or as_json):
            show(contents_text(decoded.report["telemetry"]), "")
        if out and (ground_files.holds(decoded, what) or not in_folder):
            own = what or ("peak-list" if in_folder and decoded.spectrum is None else None)
            ground_files.write_decoded(decoded, paths[place], own, force)
            written += 1
    if is_campaign:
        _show_roll(roll.entries(), caveats, source, as_json)
    if in_folder:
        o.print_text(f"{out}: a file for {written:,} of {len(exposures):,} exposures", sys.stderr)


def _show_roll(entries: "list[Entry]", caveats: "list[Caveat]", source: str, as_json: bool) -> None:
    """Beside JSON, only the warnings: an exposure of which nothing came has no report to say so."""
    from processors.telemetry.ground.roll import roll_warnings
    from quicklook.show.terminal import plain, show, warnings_text
    from quicklook.studies.telemetry.ground_text import roll_table, tally

    if as_json:
        o.print_warnings(roll_warnings(entries))
        return
    show(plain(f"{source}: {len(entries):,} exposures", "bold"), roll_table(entries))
    show(plain(f"The ground has: {tally(one.holds for one in entries)}."))
    show(plain("--exposure NUMBER gives one's report, and --out DIR a file for each.", "dim"))
    show(*warnings_text([*caveats, *roll_warnings(entries)]))
