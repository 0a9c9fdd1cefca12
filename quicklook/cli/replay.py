"""`quicklook replay`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from quicklook.cli import options as o
from quicklook.cli.inputs import with_read_options
from quicklook.cli.source_options import (
    FrameShots,
    Series,
    SingleIons,
    Skip,
    StopWhen,
    StopWhenDecided,
)

if TYPE_CHECKING:
    from tofcore.formats import ReadOptions


@with_read_options
def command(
    file: Annotated[Path, Argument(help="A spectrum, an event file or an archive.")],
    hub: o.Hub = o.DEFAULT_HUB,
    exposure: Annotated[
        str | None, Option(metavar="ID|last", help="One exposure of an archive; by default all.")
    ] = None,
    seed: o.Seed = None,
    speed: o.Speed = "1",
    frame_shots: FrameShots = None,
    skip: Skip = 0,
    stop_when: StopWhen = None,
    stop_when_decided: StopWhenDecided = False,
    key: o.Key = None,
    series: Series = None,
    single_ions: SingleIons = None,
    *,
    read_options: "ReadOptions",
) -> None:
    """Publish a file as if it were being measured.

    Archives and shot-by-shot files keep their true order. A finished spectrum's counts are dealt
    out over the frames at random, and the exposure says so.
    """
    from quicklook.service.lifetime import stop_on_signal
    from quicklook.service.sources import file_recordings, publish
    from quicklook.service.stopping import parse_conditions

    publish(
        file_recordings(file, read_options, seed or 0, frame_shots, exposure, single_ions),
        hub,
        key,
        speed=o.parse_speed(speed),
        stop=stop_on_signal(),
        skip=skip,
        series=series,
        stop_when=parse_conditions(o.split_commas(stop_when), stop_when_decided),
    )
