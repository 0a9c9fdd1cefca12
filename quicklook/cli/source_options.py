"""Options of the commands that publish exposures."""

from typing import Annotated

from typer import Option

FrameShots = Annotated[
    int | None, Option(min=1, help="Shots in a frame; by default those of a tenth of a second.")
]
Skip = Annotated[int, Option(min=0, help="Leave out this many exposures at the start.")]
Series = Annotated[
    str | None, Option(hidden=True, help="Mark the exposures, so that `run` knows its own.")
]
StopWhenDecided = Annotated[
    bool,
    Option("--stop-when-decided", help="End each exposure once its class is decided."),
]
