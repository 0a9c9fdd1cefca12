"""`quicklook telemetry rank`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from quicklook.cli import options as o
from quicklook.cli.telemetry.arguments import Packets

_SHOWN = 15


def rank(
    files: Packets,
    out: Annotated[
        Path | None, Option(help="Write every row as CSV, for `telemetry campaign --wanted`.")
    ] = None,
    ions: Annotated[
        list[str] | None, Option(metavar="FORMULAS", help="Favour exposures rich in these.")
    ] = None,
    reference: Annotated[
        Path | None, Option(help="Classify the peak lists against this set, not as on board.")
    ] = None,
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """List the exposures by how much their spectra are wanted, from the packets alone.

    First come those that are unlike the others or the reference set, or rich in organics or in the
    --ions. Those of which no peak list came are last.
    """
    from processors.telemetry.ground.decoder import read_passes
    from processors.telemetry.ground.delivery import Delivery
    from processors.telemetry.ground.roll import call_roll, roll_warnings
    from quicklook.api.keywords import settings_of
    from quicklook.show.table import Table
    from quicklook.show.terminal import plain, show, warnings_text
    from quicklook.studies.telemetry.ground_text import roll_table
    from quicklook.studies.telemetry.wanted import most_wanted_first, ranked
    from tofcore import InputError
    from tofcore.files.writing import check_writable, provenance

    settings, source = settings_of(ions=ions, reference=reference), ", ".join(map(str, files))
    if out is not None:
        if out.suffix.lower() != ".csv":
            raise InputError("the list is written as .csv", out)
        check_writable(out, force)
    exposures, caveats = read_passes(files)
    entries = most_wanted_first(call_roll(map(Delivery, exposures), settings))
    rows, warnings = ranked(entries), [*caveats, *roll_warnings(entries)]
    if out is not None:
        Table.of_records(rows).write_csv(out, provenance(source, settings.as_dict()), force)
    if as_json:
        for row in rows:
            o.print_json(row)
        o.print_warnings(warnings)
        return
    standouts = sum(one.interest.stands_out for one in entries)
    show(plain(f"{source}: {standouts:,} of {len(entries):,} exposures stand out", "bold"))
    show(roll_table(entries[:_SHOWN], reasons=True))
    if len(entries) > _SHOWN:
        show(plain(f"… and {len(entries) - _SHOWN:,} more; --out and --json list all.", "dim"))
    show(*warnings_text(warnings))
