"""A text table whose header has been read, and whose rows are yet to be."""

from dataclasses import dataclass

import numpy as np

from tofcore.errors import InputError
from tofcore.formats.facts import Facts, gather_facts
from tofcore.formats.options import ReadOptions
from tofcore.formats.text.column_names import AXES, known_names
from tofcore.formats.text.column_roles import Column, columns_of, time_unit_ns
from tofcore.formats.text.header import Header
from tofcore.formats.text.layout import Layout, find_layout, rows_among_titles
from tofcore.formats.text.long_table import Numbers, Wanted, read_numbers
from tofcore.formats.text.plan import Plan, plan_of
from tofcore.formats.text.source import Text

MAX_TEXT_BYTES = 512 * 2**20
MAX_TEXT_LINES = 20_000_000
CUT_SHORT = "the last line has no line end: check that the file was not cut short"


@dataclass(slots=True)
class OpenTable:
    """`columns` and `plan` are empty for a table with a spectrum in each row."""

    source: Text
    options: ReadOptions
    layout: Layout
    facts: Facts
    columns: list[Column]
    plan: Plan

    @property
    def line(self) -> int:
        """That of the names."""
        return len(self.layout.titles) + 1

    def numbers(self, wanted: Wanted) -> Numbers:
        """Read some columns. Entries below the names join the facts, as do any lost rows."""
        table = read_numbers(self.source, self.layout, wanted, self.options.decimal)
        if table.comments:
            titles = (*self.layout.titles, *table.comments)
            header = Header.from_titles(self.source.path, titles, self.options.decimal)
            earlier, self.facts = self.facts.notes, gather_facts(header, self.options)
            self.facts.notes += earlier
        notes = self.facts.notes
        notes += (
            f"line {line} starts like a row, but stands above the table and was passed over"
            for line in rows_among_titles(self.layout)
        )
        if not table.lines.size:
            notes.append("the table has no rows, so every channel is empty")
        elif not table.last_line_ended and not self.facts.header.is_ours:
            notes.append(CUT_SHORT)
        return table

    def by_role(self, roles: dict[str, Column], table: Numbers) -> dict[str, np.ndarray]:
        """Return the numbers of some columns, with flight times in ns."""
        found = {role: table.columns[one.place] for role, one in roles.items()}
        if "time" in found:
            unit_ns = time_unit_ns(roles["time"].heading, found["time"], self.facts, self.line)
            found["time"] = found["time"] * unit_ns
        return found


def open_table(source: Text, options: ReadOptions, first_is_mass: bool = False) -> OpenTable:
    """Find a table's layout, its header's entries, and what its columns hold.

    With `first_is_mass`, the first column holds the masses where none is named as an axis.
    """
    layout = find_layout(source, known_names)
    if layout.is_guessed:
        raise InputError("holds no table of numbers, and is in no other known format", source.path)
    source.check_size(MAX_TEXT_BYTES, MAX_TEXT_LINES)
    facts = gather_facts(Header.from_titles(source.path, layout.titles, options.decimal), options)
    if layout.is_by_row and not options.columns:
        return OpenTable(source, options, layout, facts, [], Plan("curves"))
    columns = columns_of(layout, facts, options)
    if first_is_mass and not any(one.role in AXES for one in columns):
        columns = [Column(0, layout.names[0], "mz"), *(one for one in columns if one.place)]
    plan = plan_of(columns, facts, len(layout.titles) + 1, options.spectrum)
    return OpenTable(source, options, layout, facts, columns, plan)
