"""Options of the commands that publish exposures."""

from typing import Annotated

from typer import Option

FrameShots = Annotated[
    int | None, Option(min=1, help="Shots in a frame; by default those of a tenth of a second.")
]
SingleIons = Annotated[
    bool | None,
    Option(
        "--single-ions/--no-single-ions",
        help="List each count's shot and bin; by default as the scenario or the file does.",
        show_default=False,
    ),
]
Skip = Annotated[int, Option(min=0, help="Leave out this many exposures at the start.")]
Series = Annotated[
    str | None, Option(hidden=True, help="Mark the exposures, so that `run` knows its own.")
]
StopWhen = Annotated[
    list[str] | None,
    Option(
        metavar="decided,precise,alarm",
        help="End an exposure at an alarm, or once all named of decided and precise hold.",
    ),
]
StopWhenDecided = Annotated[
    bool,
    Option("--stop-when-decided", help="The same as --stop-when decided."),
]
