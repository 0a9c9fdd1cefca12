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
DEFAULT_IDLE_S = 30.0
Idle = Annotated[
    float,
    Option(
        min=0.1,
        max=1e9,
        metavar="SECONDS",
        help="A followed file that has not grown for so long ends its exposure.",
    ),
]
Once = Annotated[bool, Option("--once", help="Exit when all that is followed has ended.")]
OnStop = Annotated[
    str | None,
    Option(
        metavar="COMMAND", help="A shell command that stops the instrument, when that is asked."
    ),
]
Pattern = Annotated[
    list[str] | None, Option(metavar="GLOB", help="In a followed folder, only such files: '*.lst'.")
]
