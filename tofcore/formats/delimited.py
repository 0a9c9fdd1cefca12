"""Delimited text: our spectrum CSV, IONTOF exports, event lists and tables of peaks."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from tofcore.errors import InputError
from tofcore.files.reading import check_size
from tofcore.files.writing import from_cell
from tofcore.formats.axis.onboard_sums import from_onboard_rows
from tofcore.formats.axis.placing import place_rows
from tofcore.formats.axis.rows import Rows
from tofcore.formats.facts import Facts, gather_facts
from tofcore.formats.options import ReadOptions
from tofcore.formats.text.column_names import AXES, known_names, role_of
from tofcore.formats.text.column_roles import assign_roles, name_columns, time_unit_ns
from tofcore.formats.text.header import Header
from tofcore.formats.text.ion_rows import events_from_columns
from tofcore.formats.text.layout import Layout, find_layout, rows_among_titles
from tofcore.formats.text.long_table import Numbers, read_numbers
from tofcore.measurement import Measurement
from tofcore.spectrum import Values

MAX_TEXT_BYTES = 512 * 2**20
MAX_TEXT_LINES = 20_000_000


def recognises(head: bytes) -> bool:
    """Take whatever no other format claims: only reading it shows whether it is a table."""
    return True


def read(path: Path, options: ReadOptions) -> Iterator[Measurement]:
    """Yield one measurement for each column of values, or the table's single ions."""
    layout = find_layout(path, known_names, options.encoding)
    if layout.is_guessed:
        raise InputError("holds no table of numbers, and is in no other known format", path)
    check_size(path, MAX_TEXT_BYTES, MAX_TEXT_LINES)
    facts = gather_facts(Header.from_titles(path, layout.titles, options.decimal), options)
    names, notes = name_columns(layout, facts, options)
    roles, spectra = assign_roles(names, path, len(layout.titles) + 1)
    fractional = [roles[role] for role in ("mz",) if role in roles]
    table = read_numbers(path, layout, [*roles.values(), *spectra], fractional, options)
    if table.comments:
        titles = (*layout.titles, *table.comments)
        facts = gather_facts(Header.from_titles(path, titles, options.decimal), options)
    facts.notes += notes + _doubts(layout, table, facts)
    if options.raster and not roles.keys() & {"pixel", "x"}:
        facts.notes.append("--raster has no effect: the table has no column of pixels")
    columns = {role: table.columns[place] for role, place in roles.items()}
    if "time" in columns:
        name, line = names[roles["time"]], len(layout.titles) + 1
        columns["time"] *= time_unit_ns(name, columns["time"], facts, line)
    if not columns:
        columns["channel"] = _row_numbers(table, facts)
    if "organic" in columns:
        yield from_onboard_rows(columns["mz"], columns["inorganic"], columns["organic"], facts)
    elif not spectra:
        yield events_from_columns(columns, table.lines, facts, options)
    for place in spectra:
        own = replace(facts, profile=dict(facts.profile), notes=list(facts.notes))
        role = role_of(names[place])
        if len(spectra) > 1:
            own.label = from_cell(names[place])
        elif role is None:
            own.notes.append(f"the column {names[place]!r:.80} is taken to hold the counts")
        if role in ("scaled", "corrected"):
            own.values = own.values or cast(Values, role)
        channel, time_ns, mz = map(columns.get, AXES)
        yield place_rows(Rows(table.columns[place], channel, time_ns, mz, table.lines), own)


def _doubts(layout: Layout, table: Numbers, facts: Facts) -> list[str]:
    """Return warnings of rows that may be lost."""
    notes = [
        f"line {line} starts like a row, but stands above the table and was passed over"
        for line in rows_among_titles(layout)
    ]
    if not table.lines.size:
        notes.append("the table has no rows, so every channel is empty")
    elif not table.last_line_ended and not facts.header.is_ours:
        notes.append("the last line has no line end: check that the file was not cut short")
    return notes


def _row_numbers(table: Numbers, facts: Facts) -> np.ndarray:
    """Return the channels of a single column of counts, in which a blank row would shift them."""
    gaps = np.diff(table.lines)
    if (uneven := np.flatnonzero(gaps != gaps[:1])).size:
        cause = "a column of counts without channels cannot have blank rows or comments"
        raise InputError(cause, facts.path, int(table.lines[uneven[0]]) + 1)
    facts.notes.append("there is no column of channels; the rows are counted from 0")
    return np.arange(table.lines.size, dtype=float)
