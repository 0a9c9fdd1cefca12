"""Options that several commands share."""

import functools
import inspect
import json
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

from typer import BadParameter, Option

if TYPE_CHECKING:
    from processors import Settings
    from processors.results.report import Report

DEFAULT_HUB = "tcp://127.0.0.1:5555"

Hub = Annotated[
    str, Option("--hub", envvar="QUICKLOOK_HUB", metavar="ADDR", help="The hub's address.")
]
Key = Annotated[
    Path | None,
    Option("--key", envvar="QUICKLOOK_KEY", help="This client's key file, from `quicklook keys`."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object a line.")]
Force = Annotated[bool, Option("--force", help="Overwrite files that exist.")]
Seed = Annotated[int | None, Option("--seed", min=0, help="Seed of the random numbers.")]
Threads = Annotated[int | None, Option("--threads", min=1, max=1024, help="Cores to use.")]
Shots = Annotated[
    int | None, Option("--shots", min=1, max=2**48, help="The number of shots in an exposure.")
]
InstrumentName = Annotated[
    str | None,
    Option("--instrument", metavar="NAME|FILE", help="cosima, cosima-broad or a TOML profile."),
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDR", help="Work on this Dask cluster.")
]
Recalibrate = Annotated[bool, Option(help="Refit the mass scale on known lines.")]
CalibrationLines = Annotated[
    list[str] | None, Option(metavar="FORMULAS", help="Calibrate on these, as in H,CH3,Na.")
]
LineShape = Annotated[str, Option(help="auto, gaussian, gauss-lorentz, chen or tailed.")]
TimeCorrections = Annotated[
    bool, Option(help="Align an unsteady exposure's slices, and allow for dead time in each.")
]
DetectorCorrections = Annotated[
    bool, Option(help="Allow for the dead time, uneven yield and echoes that the counts show.")
]
FromShot = Annotated[int | None, Option(min=0, metavar="N", help="Leave out the first N shots.")]
ToShot = Annotated[int | None, Option(min=1, metavar="N", help="Leave out all after N shots.")]
Exposure = Annotated[
    str | None, Option(metavar="ID|last", help="One exposure of an archive; by default the last.")
]
Pattern = Annotated[
    list[str] | None, Option(metavar="GLOB", help="In folders, only names like '*_SP_*.TAB'.")
]
Speed = Annotated[str, Option("--speed", metavar="X|max", help="1 is real time.")]


def parse_speed(speed: str) -> float:
    """Return how many times faster than real time to go; `max` is infinity."""
    try:
        factor = float("inf" if speed.lower() == "max" else speed)
    except ValueError:
        factor = 0.0
    if not factor > 0:
        raise BadParameter(f"--speed must be a number above 0 or 'max', not {speed!r}")
    return factor


def print_json(data: Any) -> None:
    """Print one object on one line of standard output."""
    print(json.dumps(data, allow_nan=False), flush=True)


def print_report(report: "Report", as_json: bool, most_peaks: int | None = 20) -> None:
    """Print a report on standard output, as JSON or for people."""
    if as_json:
        print_json(report.to_dict())
        return
    from quicklook.show.report_text import report_text
    from quicklook.show.terminal import show

    show(*report_text(report, most_peaks), "")


def print_result(result: Any, as_json: bool) -> None:
    """Print what a function of the Python interface gave, as JSON or for people."""
    from quicklook.show.terminal import show

    if as_json:
        print_json(result.to_dict())
    else:
        show(result)


def print_text(text: str, file: TextIO | None = None) -> None:
    """Print one line that may hold users' text, by default on standard output."""
    from tofcore.errors import printable

    print(printable(text), file=file)


def print_warnings(warnings: Iterable[str]) -> None:
    """Print warnings on standard error, where the JSON has no place for them."""
    for warning in warnings:
        print_text(f"warning: {warning}", sys.stderr)


def print_error(error: Exception | str) -> None:
    """Say on standard error why input was refused."""
    print_text(f"error: {error}", sys.stderr)


def split_commas(values: list[str] | None) -> tuple[str, ...]:
    """Return the items of an option that may be repeated, or hold a list with commas."""
    from quicklook.api import keywords

    return keywords.split_commas(values)


def option_group(
    name: str, build: Callable[..., Any], without: str | None = None
) -> Callable[[Any], Any]:
    """Return a decorator that gives a command the options of `build`, but for `without`.

    The command gets what `build` returns as its keyword argument `name`.
    """
    options = {
        key: one for key, one in inspect.signature(build).parameters.items() if key != without
    }

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def with_options(**given: Any) -> None:
            built = build(**{option: given.pop(option) for option in options})
            command(**given, **{name: built})

        own = [one for one in inspect.signature(command).parameters.values() if one.name != name]
        parameters = [one.replace(kind=one.KEYWORD_ONLY) for one in (*own, *options.values())]
        with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_options.__annotations__ = {one.name: one.annotation for one in parameters}
        return with_options

    return decorate


def _settings(
    recalibrate: Recalibrate = True,
    calibration_lines: CalibrationLines = None,
    false_alarm: Annotated[
        float, Option(help="The chance of any false line in a whole exposure.")
    ] = 0.05,
    method: Annotated[str, Option(help="Line detection: sequential or odds-ratio.")] = "sequential",
    line_shape: LineShape = "auto",
    ions: Annotated[
        list[str] | None,
        Option(
            metavar="FORMULAS", help="Further species to name peaks by; a campaign favours them."
        ),
    ] = None,
    watch_ions: Annotated[
        list[str] | None,
        Option(
            "--watch",
            metavar="ION:PRECISION",
            help="Say how many shots 26Mg:1% or 26Mg/24Mg:1% needs.",
        ),
    ] = None,
    reference: Annotated[
        Path | None, Option(help="A reference set, in place of the simulated minerals.")
    ] = None,
    link: Annotated[Path | None, Option(help="A TOML description of the telemetry link.")] = None,
    limits: Annotated[
        list[str] | None,
        Option(
            "--limit",
            metavar="NAME:LOW..HIGH",
            help="Raise an alarm when a housekeeping value leaves a range, as in beam_na:0.1..0.3.",
        ),
    ] = None,
    time_corrections: TimeCorrections = True,
    blank: Annotated[
        Path | None,
        Option(metavar="FILE", help="Say what stands out over these spectra of bare substrate."),
    ] = None,
    ratios: Annotated[
        list[str] | None,
        Option("--ratio", metavar="A/B", help="Give 25Mg/24Mg, free of hydrides and the like."),
    ] = None,
    detector_corrections: DetectorCorrections = True,
    dead_time_error: Annotated[
        float, Option(metavar="SHARE", help="The relative error of a dead time that is given.")
    ] = 0.04,
    correction: Annotated[
        str | None,
        Option(
            metavar="MODULE:FUNCTION",
            help="Correct with function(counts, shots, dead_time_bins), in place of our model.",
        ),
    ] = None,
) -> "Settings":
    given = dict(locals())
    from quicklook.api.keywords import settings_of

    return settings_of(**given)


with_settings = option_group("settings", _settings)
"""Gives a command the analysis options, as its argument `settings`."""
with_settings_but_ratios = option_group("settings", _settings, without="ratios")
"""For a command whose own `--ratio` says what to draw."""
