"""Options as people give them, in Python or on the command line, made into checked settings."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from functools import cache, partial
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from processors import Settings
from tofcore import Calibration, InputError, Instrument, load_instrument
from tofcore.errors import suggest
from tofcore.formats import ReadOptions
from tofcore.formats.facts import MAX_SHOTS
from tofcore.formats.tables.ion_rows import parse_raster
from tofcore.ions import ion_name

Options = TypeVar("Options")
Listed = str | Iterable[str] | None
"""Items in a list, or in a text with commas."""

READING = frozenset(field.name for field in fields(ReadOptions))
ANALYSIS = frozenset(field.name for field in fields(Settings)) | {"watch", "limit", "ratio"}

_POLARITIES = {"positive": "positive", "negative": "negative", "+": "positive", "-": "negative"}
_VALUES = {name: name for name in ("counts", "corrected", "scaled")}
_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}


class UnknownKeyword(InputError, TypeError):
    """A keyword that the function does not take."""


def sort_keywords(keywords: Mapping[str, Any], *groups: Iterable[str]) -> list[dict[str, Any]]:
    """Return the keywords of each group of names, and refuse any other."""
    known = [name for group in groups for name in group]
    for name in keywords.keys() - set(known):
        raise UnknownKeyword(f"unknown keyword {name!r}: {suggest(name, known)}")
    return [{name: keywords[name] for name in keywords if name in group} for group in groups]


def checked(kind: type[Options], **keywords: Any) -> Options:
    """Build a dataclass of options. One that is None keeps its default."""
    given = {}
    for name, value in keywords.items():
        try:
            if value is not None:
                given[name] = _READERS[name](value) if name in _READERS else value
        except (TypeError, AttributeError) as error:
            raise InputError(f"{_flag(name)} cannot be {value!r:.80}") from error
    try:
        options: Options = _adapter(kind).validate_python(given)  # type: ignore[arg-type]
    except ValidationError as error:
        problem = error.errors()[0]
        if isinstance(cause := problem.get("ctx", {}).get("error"), InputError):
            raise cause from None
        what = problem["msg"].removeprefix("Input ")
        raise InputError(
            f"{_flag(problem['loc'][0])} {what}, not {problem['input']!r:.80}"
        ) from None
    return options


def settings_of(base: Settings | None = None, /, **keywords: Any) -> Settings:
    """Return the settings, refusing a wrong one now, also if only some inputs would show it."""
    if base and not keywords:
        return base
    for flag, name in (("watch", "watch_ions"), ("limit", "limits"), ("ratio", "ratios")):
        if flag in keywords:
            keywords[name] = keywords.pop(flag)
    settings = checked(Settings, **(base.changed() if base else {}) | keywords)
    if settings.calibration_lines and not settings.recalibrate:
        raise InputError("--calibration-lines has no effect with --no-recalibrate")
    if settings.changed().keys() & {"method", "line_shape"}:
        from processors.peaks.detection import check_settings

        check_settings(settings)
    if settings.watch_ions:
        from processors.watch_list import parse_watched

        parse_watched(settings.watch_ions)
    if settings.ratios:
        from processors.isotopes.readings import parse_ratios

        parse_ratios(settings.ratios)
    if settings.limits:
        from processors.monitor.limits import parse_limits

        parse_limits(settings.limits)
    if settings.reference:
        from processors.classification import load_reference

        load_reference(settings.reference)
    if settings.link:
        from processors.telemetry.link.plan import load_link

        load_link(settings.link)
    if settings.blank:
        from processors.blank.spots import load_blank

        load_blank(settings)
    if settings.correction:
        from processors.dead_time.supplied import load_correction

        load_correction(settings.correction)
    return settings


def split_commas(values: Listed) -> tuple[str, ...]:
    """Return the items of an option that may be repeated, or hold a list with commas."""
    texts = [values] if isinstance(values, str) else values or ()
    return tuple(item.strip() for text in texts for item in text.split(",") if item.strip())


def ion_names(values: Listed, numbers: bool = False) -> tuple[str, ...]:
    """Return the items of an option with each ion in its usual spelling, as in `A:1%` or `A/B`.

    With `numbers`, a mass and the words `total` and `class` pass as they are.
    """

    def named(ion: str) -> str:
        is_other = numbers and (ion.lower() in ("total", "class") or not re.search("[A-Za-z]", ion))
        return ion if is_other or not ion else ion_name(ion)

    return tuple(
        "/".join(named(ion.strip()) for ion in ions.split("/")) + colon + rest
        for ions, colon, rest in (item.partition(":") for item in split_commas(values))
    )


def profile_of(instrument: Instrument | str | os.PathLike[str]) -> Instrument:
    """Return a profile, or the one that a name or a file gives."""
    is_named = not isinstance(instrument, Instrument)
    return load_instrument(os.fspath(instrument)) if is_named else instrument  # type: ignore[arg-type,return-value]


@cache
def _adapter(kind: type) -> TypeAdapter:
    return TypeAdapter(kind)


def _flag(name: object) -> str:
    return "--" + str(name).removesuffix("_ions").replace("_", "-")


def _choice(name: str, meanings: dict[str, str], word: str) -> str:
    if word.lower() not in meanings:
        raise InputError(
            f"unknown --{name} {word!r}: {suggest(word, filter(str.isalpha, meanings))}"
        )
    return meanings[word.lower()]


def _shots(shots: float) -> float:
    if not 1 <= shots <= MAX_SHOTS:
        raise InputError(f"--shots must lie between 1 and {MAX_SHOTS:,}, not {shots}")
    return shots


def _calibration(scale: Any) -> Calibration:
    if isinstance(scale, Calibration):
        return scale
    try:
        offset, slope = map(float, scale.split(",") if isinstance(scale, str) else scale)
    except ValueError:
        raise InputError(f"--calibration is two numbers, as in 4000,1600, not {scale!r}") from None
    return Calibration(offset, slope)


def _raster(size: Any) -> tuple[int, int]:
    if not (shape := parse_raster(size if isinstance(size, str) else "x".join(map(str, size)))):
        raise InputError(f"--raster is rows and columns, as in 256x256, not {size!r}")
    return shape


_READERS: dict[str, Callable[[Any], Any]] = {
    "instrument": profile_of,
    "shots": _shots,
    "polarity": partial(_choice, "polarity", _POLARITIES),
    "values": partial(_choice, "values", _VALUES),
    "decimal": partial(_choice, "decimal", _DECIMALS),
    "calibration": _calibration,
    "raster": _raster,
    "spectrum": str,
    "ratio": lambda ratio: ",".join(ion_names(ratio)) or None,
    **dict.fromkeys(("columns", "materials", "limits"), split_commas),
    **dict.fromkeys(("reference", "link", "blank", "format_dir", "labels"), os.fspath),
    **dict.fromkeys(("calibration_lines", "ions", "watch_ions", "species", "ratios"), ion_names),
}
