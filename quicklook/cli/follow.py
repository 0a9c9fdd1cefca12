"""`quicklook follow`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option

from quicklook.cli import options as o
from quicklook.cli.forward import refuse_unused
from quicklook.cli.inputs import with_read_options
from quicklook.cli.source_options import (
    DEFAULT_IDLE_S,
    FrameShots,
    Idle,
    Once,
    OnStop,
    Pattern,
    Series,
    StopWhen,
    StopWhenDecided,
)

if TYPE_CHECKING:
    from tofcore.formats import ReadOptions


@with_read_options
def command(
    context: Context,
    path: Annotated[
        Path, Argument(help="A growing event file, a histogram that is rewritten, or a folder.")
    ],
    hub: o.Hub = o.DEFAULT_HUB,
    idle: Idle = DEFAULT_IDLE_S,
    once: Once = False,
    on_stop: OnStop = None,
    pattern: Pattern = None,
    frame_shots: FrameShots = None,
    stop_when: StopWhen = None,
    stop_when_decided: StopWhenDecided = False,
    key: o.Key = None,
    series: Series = None,
    single_ions: Annotated[
        bool, Option(help="List each count's shot and bin, where the file does.")
    ] = True,
    *,
    read_options: "ReadOptions",
) -> None:
    """Publish what an instrument writes, while it writes it.

    Started again, it goes on where the hub's archive ends, so no count is lost or doubled.
    """
    from quicklook.follow.follower import Rules
    from quicklook.follow.following import follow
    from quicklook.service.lifetime import stop_on_signal
    from quicklook.service.stopping import parse_conditions
    from tofcore import InputError

    if not path.absolute().parent.is_dir():
        raise InputError("is not there, and nor is its folder", path)
    refuse_unused(context, ["from_shot", "to_shot", "raster"], "on a file that is followed")
    if path.is_file():
        refuse_unused(context, ["pattern"], "on one file")
    follow(
        path,
        hub,
        key,
        Rules(idle, read_options, on_stop, frame_shots, single_ions),
        stop=stop_on_signal(),
        once=once,
        patterns=o.split_commas(pattern),
        stop_when=parse_conditions(o.split_commas(stop_when), stop_when_decided),
        series=series,
    )
