"""`quicklook archive`."""

import re
import time
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Exit, Option

from quicklook.cli import options as o
from quicklook.cli.app import group

command = group("Check an archive, or make room in it.")

File = Annotated[Path, Argument(metavar="ARCHIVE")]
_SECONDS = {"s": 1, "h": 3600, "d": 86_400, "w": 604_800}


@command.command()
def check(file: File, as_json: o.Json = False) -> None:
    """Verify every checksum, and that each exposure's frames add up.

    Changes nothing, and works beside a running hub. Exits with 1 if anything is damaged.
    """
    from quicklook.show.terminal import plain, show
    from streamer import Archive
    from streamer.archive.upkeep import check_exposure, check_file, check_log

    with Archive.open(file) as archive:
        problems, warnings = check_file(archive), check_log(archive)
        exposures = archive.rows("SELECT number, id FROM exposures ORDER BY number")
        found = ((id_, check_exposure(archive, number)) for number, id_ in exposures)
        damaged = {id_: cause for id_, cause in found if cause}
    sound = len(exposures) - len(damaged)
    if as_json:
        facts = {"sound": sound, "damaged": damaged, "problems": problems, "warnings": warnings}
        o.print_json({"file": str(file), **facts})
    else:
        lines = [*problems, *(f"exposure {id_}: {cause}" for id_, cause in damaged.items())]
        lines.append(f"{file}: {sound:,} of {len(exposures):,} exposures are sound")
        lines += [f"warning: {one}" for one in warnings]
        if problems or damaged:
            lines.append(
                "Keep this file, and give the hub a new one. Sound exposures still export."
            )
        show(*map(plain, lines))
    raise Exit(bool(problems or damaged))


@command.command()
def prune(
    file: File,
    older_than: Annotated[
        str | None, Option(metavar="AGE", help="Those that started this long ago: 12h, 30d, 8w.")
    ] = None,
    keep: Annotated[int | None, Option(min=0, help="All but this many of the latest.")] = None,
    exposure: Annotated[
        list[str] | None, Option(metavar="ID", help="This one; may be repeated.")
    ] = None,
    frames_only: Annotated[
        bool,
        Option("--frames-only", help="Keep histograms and products; lose only the order in time."),
    ] = False,
    yes: Annotated[bool, Option("--yes", help="Really delete.")] = False,
    as_json: o.Json = False,
) -> None:
    """Delete finished exposures that meet every condition given.

    Without --yes it only lists them. Stop the hub first; its sources keep their frames meanwhile.
    """
    from quicklook.show.table import Table
    from quicklook.show.terminal import plain, show
    from streamer import Archive
    from streamer.archive import upkeep
    from streamer.archive.pruner import has_leftovers

    if older_than is None and keep is None and not exposure:
        raise BadParameter("say which exposures: --older-than, --keep or --exposure")
    before = None if older_than is None else time.time() - _age_s(older_than)
    with Archive.open(file) as archive:
        chosen = upkeep.choose_to_prune(archive.exposures(), before, keep)
        if exposure:
            named = set(map(archive.find, exposure))
            chosen = [one for one in chosen if one.number in named]
        was_interrupted = has_leftovers(archive)
    size = file.stat().st_size
    if yes and (chosen or was_interrupted):
        upkeep.prune(file, [one.number for one in chosen], frames_only)
    freed = max(0, size - file.stat().st_size)
    if as_json:
        ids = [one.id for one in chosen]
        o.print_json({"exposures": ids, "deleted": yes, "freed_bytes": freed})
        return
    if chosen:
        rows = [
            (one.id, time.strftime("%F %R", time.gmtime(one.time)), one.label, f"{one.frames:,}")
            for one in chosen
        ]
        show(Table(("Exposure", "Started (UTC)", "Label", "Frames"), rows, left=(0, 1, 2)))
    what = f"{'the frames of ' * frames_only}{len(chosen):,} exposure{'s' * (len(chosen) != 1)}"
    done = f"Deleted {what}; {freed / 1e6:,.1f} MB freed."
    show(plain(done if yes else f"Nothing was deleted. --yes would delete {what}."))


def _age_s(age: str) -> float:
    found = re.fullmatch(r"(\d+(?:\.\d+)?) ?([shdw])", age.strip().lower())
    if found is None:
        raise BadParameter(f"--older-than is a number and s, h, d or w, as in 30d; not {age!r}")
    return float(found[1]) * _SECONDS[found[2]]
