"""Deciding which columns of a table are read, and as what."""

from difflib import get_close_matches
from pathlib import Path

import numpy as np

from tofcore.errors import InputError
from tofcore.formats.axis.rounding import rounding_unit
from tofcore.formats.facts import Facts
from tofcore.formats.options import ReadOptions
from tofcore.formats.text.column_names import (
    AXES,
    MAX_FLIGHT_NS,
    NS_PER_UNIT,
    ns_per_unit,
    role_of,
    sigma_columns,
)
from tofcore.formats.text.layout import Layout

_FINEST_CLOCK_NS = 1e-3
_OF_EVENTS = ("shot", "pixel", "x", "y", "counts", "steps")
_OF_ONBOARD_LIST = ("mz", "inorganic", "organic")
_HOW_TO_NAME = (
    "name them with --columns, as in --columns channel,counts; "
    "the names are channel, tof_ns (or _ps, _us), mz, counts, shot, pixel, x, y, and - to skip"
)


def name_columns(
    layout: Layout, facts: Facts, options: ReadOptions
) -> tuple[tuple[str, ...], list[str]]:
    """Return the columns' names, with a note if they had to be assumed."""
    width, line = len(layout.names), len(layout.titles) + 1
    if options.columns:
        if len(options.columns) != width:
            cause = f"has {width} columns, but --columns names {len(options.columns)}"
            raise InputError(cause, facts.path, line)
        return options.columns, []
    if any(layout.names):
        return layout.names, []
    if width == 2 and "bins" in facts.profile:
        note = "the columns have no names, and are taken as channel and counts"
        return ("channel", "counts"), [note]
    if width == 3 and facts.header.text("binning"):
        return ("channel", "mz", "counts"), []  # as IONTOF writes them
    raise InputError(f"the columns have no names: {_HOW_TO_NAME}", facts.path, line)


def assign_roles(names: tuple[str, ...], path: Path, line: int) -> tuple[dict[str, int], list[int]]:
    """Return the places of the columns that have a role, and of those that each hold a spectrum."""
    places: dict[str | None, list[int]] = {}
    errors = sigma_columns(names).values()
    for place, name in enumerate(names):
        if name not in ("", "-") and place not in errors:
            places.setdefault(role_of(name), []).append(place)
    spectra = places.get("counts") or places.get("corrected") or places.get("scaled") or []
    if spectra and len(names) == 1:
        return {}, spectra
    used = _axes(names, places, path, line)
    if set(_OF_ONBOARD_LIST) <= places.keys():
        used, spectra = list(_OF_ONBOARD_LIST), []
    elif _lists_ions(places, used, has_values=bool(spectra)):
        used, spectra = used + [role for role in _OF_EVENTS if role in places], []
    else:
        spectra = spectra or sorted(places.get(None, []) + places.get("y", []))
    if twice := [role for role in used if len(places[role]) > 1]:
        cause = f"{len(places[twice[0]])} columns hold the {twice[0]}"
        raise InputError(f"{cause}: {_HOW_TO_NAME}", path, line)
    return {role: places[role][0] for role in used}, spectra


def _axes(
    names: tuple[str, ...], places: dict[str | None, list[int]], path: Path, line: int
) -> list[str]:
    if not (axes := [axis for axis in AXES if axis in places]):
        cause = f"none of the columns {', '.join(map(repr, names[:8])):.200} is an axis"
        for name in names[:8]:
            if near := get_close_matches(name[:80].lower(), ("channel", "tof_ns", "mass"), 1, 0.75):
                raise InputError(f"{cause}: did you mean {near[0]!r} by {name!r:.80}?", path, line)
        raise InputError(f"{cause}: {_HOW_TO_NAME}", path, line)
    if "time" in axes and ns_per_unit(name := names[places["time"][0]]) is None:
        if len(axes) > 1:
            axes.remove("time")
        elif "shot" not in places or "counts" in places:
            raise _no_unit(name, path, line)
    return axes


def time_unit_ns(name: str, times: np.ndarray, facts: Facts, line: int) -> float:
    """Return the unit in a column's name, or else the only one that its times leave possible."""
    if unit_ns := ns_per_unit(name):
        return unit_ns
    latest, step = np.abs(times).max(initial=0), rounding_unit(times)
    possible = [
        unit
        for unit, unit_ns in NS_PER_UNIT.items()
        if latest * unit_ns <= MAX_FLIGHT_NS and step * unit_ns > 0.99 * _FINEST_CLOCK_NS
    ]
    # Whole numbers may as well be ticks of a clock.
    if len(possible) != 1 or step >= 1:
        raise _no_unit(name, facts.path, line)
    facts.notes.append(
        f"the flight time {name!r:.80} has no unit, and is taken to be in {possible[0]}: in any "
        "other it would be over a second, or finer than a picosecond; --columns sets it"
    )
    return NS_PER_UNIT[possible[0]]


def _no_unit(name: str, path: Path, line: int) -> InputError:
    return InputError(f"the flight time {name!r} has no unit: {_HOW_TO_NAME}", path, line)


def _lists_ions(places: dict[str | None, list[int]], axes: list[str], has_values: bool) -> bool:
    located = "shot" in places or "pixel" in places or {"x", "y"} <= places.keys()
    return located and (not has_values or ("counts" in places and axes != ["mz"]))
