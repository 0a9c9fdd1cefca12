"""Delimited text: our spectrum CSV, IONTOF exports, event lists and tables of peaks."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from tofcore.errors import InputError
from tofcore.formats.axis import Rows, place_rows
from tofcore.formats.column_names import AXES, known_names, ns_per_unit, role_of
from tofcore.formats.event_table import events_from_columns
from tofcore.formats.facts import Facts, gather_facts
from tofcore.formats.header import Header
from tofcore.formats.layout import Layout, find_layout
from tofcore.formats.measurement import Measurement
from tofcore.formats.numeric import read_numbers
from tofcore.formats.options import ReadOptions
from tofcore.formats.peak_table import from_onboard_rows
from tofcore.output import from_cell
from tofcore.text import check_size

MAX_TEXT_BYTES = 512 * 2**20
MAX_TEXT_LINES = 20_000_000
_OF_EVENTS = ("shot", "pixel", "x", "y")
_HOW_TO_NAME = (
    "name them with --columns, as in --columns channel,counts; "
    "the names are channel, tof_ns (or _ps, _us), mz, counts, shot, pixel, x, y, and - to skip"
)


def recognises(head: bytes) -> bool:
    """Take whatever no other format claims: only reading it shows whether it is a table."""
    return True


def read(path: Path, options: ReadOptions) -> Iterator[Measurement]:
    """Yield one measurement for each column of values, or the table's single ions."""
    layout = find_layout(path, known_names, options.encoding)
    check_size(path, MAX_TEXT_BYTES, MAX_TEXT_LINES)
    header = Header.from_titles(path, layout.titles)
    facts = gather_facts(header, options)
    names = _names(layout, facts, options)
    roles, spectra = _roles(names, path, len(layout.titles) + 1)
    fractional = [roles[role] for role in ("mz",) if role in roles]
    table = read_numbers(path, layout, [*roles.values(), *spectra], fractional, options)
    if not table.last_line_ended and header.text("format_version") is None:
        facts.notes.append("the last line has no line end: check that the file was not cut short")
    columns = {role: table.columns[place] for role, place in roles.items()}
    if "time" in columns:
        columns["time"] *= ns_per_unit(names[roles["time"]]) or 1.0
    if "organic" in columns:
        yield from_onboard_rows(columns["mz"], columns["inorganic"], columns["organic"], facts)
    elif not spectra:
        yield events_from_columns(columns, table.lines, facts, options)
    for place in spectra:
        own = replace(facts, profile=dict(facts.profile), notes=list(facts.notes))
        if len(spectra) > 1:
            own.label = from_cell(names[place])
        elif role_of(names[place]) is None:
            own.notes.append(f"the column {names[place]!r:.80} is taken to hold the counts")
        if role_of(names[place]) == "scaled":
            own.values = own.values or "scaled"
        channel, time_ns, mz = map(columns.get, AXES)
        yield place_rows(Rows(table.columns[place], channel, time_ns, mz, table.lines), own)


def _names(layout: Layout, facts: Facts, options: ReadOptions) -> tuple[str, ...]:
    width, line = len(layout.names), len(layout.titles) + 1
    if options.columns:
        if len(options.columns) != width:
            cause = f"has {width} columns, but --columns names {len(options.columns)}"
            raise InputError(cause, facts.path, line)
        return options.columns
    if any(layout.names):
        return layout.names
    if width == 2 and "bins" in facts.profile:
        facts.notes.append("the columns have no names, and are taken as channel and counts")
        return ("channel", "counts")
    if width == 3 and facts.header.text("binning"):
        return ("channel", "mz", "counts")  # as IONTOF writes them
    raise InputError(f"the columns have no names: {_HOW_TO_NAME}", facts.path, line)


def _roles(names: tuple[str, ...], path: Path, line: int) -> tuple[dict[str, int], list[int]]:
    """Return the places of the columns that have a role, and of those that each hold a spectrum."""
    places: dict[str | None, list[int]] = {}
    for place, name in enumerate(names):
        if name not in ("", "-"):
            places.setdefault(role_of(name), []).append(place)
    if not (axes := [axis for axis in AXES if axis in places]):
        cause = f"none of the columns {names[:8]!r:.200} is a channel, a flight time or m/z"
        raise InputError(f"{cause}: {_HOW_TO_NAME}", path, line)
    if "channel" in axes and "time" in axes and ns_per_unit(names[places["time"][0]]) is None:
        axes.remove("time")
    if "time" in axes and ns_per_unit(name := names[places["time"][0]]) is None:
        raise InputError(f"the flight time {name!r} has no unit: {_HOW_TO_NAME}", path, line)
    spectra = places.get("counts") or places.get("scaled") or []
    if {"mz", "inorganic", "organic"} <= places.keys():
        used, spectra = ["mz", "inorganic", "organic"], []
    elif not spectra and ("shot" in places or "pixel" in places or {"x", "y"} <= places.keys()):
        used = axes + [role for role in _OF_EVENTS if role in places]
    else:
        used, spectra = axes, spectra or sorted(places.get(None, []) + places.get("y", []))
    if twice := [role for role in used if len(places[role]) > 1]:
        cause = f"{len(places[twice[0]])} columns hold the {twice[0]}"
        raise InputError(f"{cause}: {_HOW_TO_NAME}", path, line)
    return {role: places[role][0] for role in used}, spectra
