"""Finding the delimiter, the column names and the first row of a text table."""

import csv
import re
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from statistics import mode

from tofcore.errors import InputError
from tofcore.formats.text.cells import DASHES, is_number
from tofcore.formats.text.column_names import AXES, CLOCKS, mass_in, names_spectra, role_of
from tofcore.formats.text.source import Text

DELIMITERS = ("\t", ";", ",", "|", " ")
MAX_TITLE_LINES = 1000
MAX_COLUMNS = 10_000
_LEAST_STRAY_ROWS = 2
_LEAST_MASSES = 3
_MOST_ROWS_UNDER_NAMES = 3
_SAMPLED_ROWS = 200

Line = tuple[int, str]
"""A line's number, from 1, and its text."""

_SPACED_CELL = re.compile(r'"[^"]*"|[^\s"]+(?: [(\[][^\s()\[\]]*[)\]])?')
# What a spreadsheet writes for a failed cell, such as #DIV/0! or #N/A, starts no comment.
_COMMENT = r"#(?![A-Z/0]++[!?]|N/?[AV]\b|#++[,;\t]\d)|% |```"
_RULE = r':?[-=]{3}[-=:+\s,;|"]*+$'
_NO_ROW = re.compile(rf'[\s,;|"]*+(?:$|{_COMMENT}|{_RULE})')
_UNIT = re.compile(
    r"[pnuµμm]?s|sec|min|a?m?u|da|th|m/[zq]|counts|cts|cps|a\.u\.|%|#|-*|[(\[].*[)\]]", re.I
)


@dataclass(frozen=True, slots=True)
class Layout:
    """How a table is laid out. A delimiter of one space stands for any run of white space."""

    delimiter: str
    names: tuple[str, ...]
    """Empty texts if the table has no row of names."""
    titles: tuple[Line, ...]
    """The lines above the names."""
    first_line: int
    """Where the rows start."""
    is_guessed: bool = False
    """Whether neither a known name nor rows of numbers showed where the table is."""
    units: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    """Like `units`, from a row under the names: one for each column, or none at all."""
    is_by_row: bool = False
    """Whether the names are masses, and each row is a spectrum."""
    sample: tuple[list[str], ...] = ()
    """The cells of the first rows."""

    def sampled(self, place: int) -> list[str]:
        """Return a column's first cells that are not empty."""
        cells = (row[place] for row in self.sample if place < len(row))
        return [cell for cell in cells if cell and cell not in DASHES]

    def holds_text(self, place: int) -> bool:
        """Say whether most of a column's first cells are no numbers."""
        cells = self.sampled(place)
        return 2 * sum(map(is_number, cells)) < len(cells)


def split_cells(text: str, delimiter: str) -> list[str]:
    """Return a line's cells, unquoted and trimmed, without the empty ones at its end.

    >>> split_cells('"a;b" ; 2;;', ";"), split_cells("Mass (u)   counts", " ")
    (['a;b', '2'], ['Mass (u)', 'counts'])
    """
    if delimiter == " ":
        return [cell.strip('"') for cell in _SPACED_CELL.findall(text)]
    cells = text.split(delimiter)
    if '"' in text and len(text) < csv.field_size_limit():
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_row(text: str) -> bool:
    """Say whether a line is neither a comment, a rule nor empty of all but delimiters."""
    return not _NO_ROW.match(text)


def find_layout(source: Text, known_names: Callable[[list[str]], int]) -> Layout:
    """Return the layout of a table, by the names in its header or else by where numbers start.

    `known_names` counts the cells of a line that are names of columns.
    """
    with closing(source.blocks()) as blocks:
        path, block = source.path, next(blocks, (1, ""))[1]
    lines = list(enumerate(block.split("\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES], 1))
    if not any(text.strip() for _, text in lines):
        raise InputError("is empty", path)
    layout = _by_masses(lines) or _by_names(lines, known_names)
    layout = layout or _by_numbers(lines) or _by_first_row(lines)
    if layout is None:
        where = f" in its first {MAX_TITLE_LINES:,} lines" * (len(lines) == MAX_TITLE_LINES)
        raise InputError(f"holds no table{where}, and is in no other known format", path)
    if len(stray := rows_among_titles(layout)) >= _LEAST_STRAY_ROWS:
        cause = (
            "rows of numbers stand above the start of the table: move the columns' names to the "
            "top, complete these rows, or put # before them"
        )
        raise InputError(cause, path, stray[0])
    if len(layout.names) > MAX_COLUMNS:
        raise InputError(f"has more than the limit of {MAX_COLUMNS:,} columns", path)
    rows = islice((one for _, one in lines[layout.first_line - 1 :] if is_row(one)), _SAMPLED_ROWS)
    return replace(layout, sample=tuple(split_cells(row, layout.delimiter) for row in rows))


def rows_among_titles(layout: Layout) -> list[int]:
    """Return the lines above a table that could be its rows: as wide, and with numbers first."""
    width = len(layout.names)
    return [
        line
        for line, text in layout.titles
        if (cells := split_cells(text, layout.delimiter))
        and cells[0][:1].isdigit()
        and any(map(is_number, cells[:2]))
        and (len(cells) == width or text.count(layout.delimiter) == width - 1)
    ]


def _by_names(lines: list[Line], known_names: Callable[[list[str]], int]) -> Layout | None:
    filled = [line for line in lines if line[1].strip(' \t,;|"')]
    for place, (number, text) in enumerate(filled):
        rest = filled[place + 1 :]
        below = list(islice((one for one in rest if is_row(one[1])), _MOST_ROWS_UNDER_NAMES + 1))
        if not is_row(text) and rest and not is_row(rest[0][1]):
            continue  # only the last comment can hold the names
        for delimiter in DELIMITERS:
            cells = split_cells(text.lstrip(" #%"), delimiter)
            known = known_names(cells)
            if not known or (len(cells) == 1 and any(mark in text for mark in "\t;,|")):
                continue
            layout = Layout(delimiter, tuple(cells), tuple(lines[: number - 1]), number + 1)
            rows = [split_cells(line, delimiter) for _, line in below]
            if under := _rows_under_names(rows):
                return _with_headings(layout, rows[:under], below[under - 1][0] + 1)
            fits = bool(rows) and len(rows[0]) == len(cells) and _numeric_share(rows[0]) > 0
            plain = known > 1 and is_row(text) and (delimiter != " " or known == len(cells))
            if plain or (fits and not any(map(str.isdigit, cells[:2])) and ":" not in text):
                return layout
    return None


def _rows_under_names(rows: list[list[str]]) -> int:
    """Count the rows of units and remarks: they start with a unit or nothing, and no number."""
    for count, cells in enumerate(rows):
        if _numeric_share(cells):
            return count
        if not cells or not (count or _UNIT.fullmatch(cells[0]) or _are_units(cells)):
            break
    return 0


def _are_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) >= len(filled)


def _with_headings(layout: Layout, rows: list[list[str]], first_line: int) -> Layout:
    def joined(own: list[list[str]]) -> tuple[str, ...]:
        columns = (
            [row[at] for row in own if at < len(row) and row[at] not in DASHES]
            for at in range(len(layout.names))
        )
        return tuple(" ".join(cells).strip() for cells in columns)

    are_units = [bool(row[0] and _UNIT.fullmatch(row[0])) or _are_units(row) for row in rows]
    units = joined([row for row, is_unit in zip(rows, are_units, strict=True) if is_unit])
    remarks = joined([row for row, is_unit in zip(rows, are_units, strict=True) if not is_unit])
    return replace(layout, first_line=first_line, units=units, remarks=remarks)


def _by_masses(lines: list[Line]) -> Layout | None:
    """Find a row of masses beside names such as `sample`, if no table has begun above it."""
    filled = [line for line in lines if line[1].strip(' \t,;|"')]
    for (number, text), (_, below) in pairwise(filled):
        if not is_row(below):
            continue
        delimiter = next((mark for mark in DELIMITERS if text.count(mark) >= _LEAST_MASSES), " ")
        cells, row = split_cells(text.lstrip(" #%"), delimiter), split_cells(below, delimiter)
        if len(cells) <= _LEAST_MASSES or not _numeric_share(row) or len(row) > len(cells):
            continue
        others = [at for at, cell in enumerate(cells) if mass_in(cell) is None]
        heads_numbers = [cells[at] for at in others if at < len(row) and is_number(row[at])]
        if len(cells) - len(others) < _LEAST_MASSES or any(
            role_of(name) in (*AXES, *CLOCKS) for name in heads_numbers
        ):
            return None
        above = (
            split_cells(one, delimiter) for line, one in filled if line < number and is_row(one)
        )
        is_first = all(len(one) < len(cells) for one in above)
        if is_first and any(names_spectra(cells[at]) and (cells[at] or not at) for at in others):
            titles = tuple(lines[: number - 1])
            return Layout(delimiter, tuple(cells), titles, number + 1, is_by_row=True)
        return None
    return None


def _by_numbers(lines: list[Line]) -> Layout | None:
    rows = [line for line in lines if is_row(line[1])]

    def score(delimiter: str) -> float:
        split = (split_cells(text, delimiter) for _, text in rows[-20:])
        return sum(_numeric_share(cells) for cells in split if len(cells) > 1)

    delimiter = max(DELIMITERS, key=score)
    split = [split_cells(text, delimiter) for _, text in rows]
    numeric = [place for place, cells in enumerate(split) if _numeric_share(cells) >= 0.5]
    if not numeric:
        return None
    # A title such as "shots,1000" is half a number, so look for the first row like most others.
    usual = mode((len(split[place]), _numeric_share(split[place])) for place in numeric)
    first = next(
        place
        for place in numeric
        if len(split[place]) >= usual[0] and _numeric_share(split[place]) >= usual[1]
    )
    if first and len(split[first - 1]) >= len(split[first]) and _are_names(split[first - 1]):
        number = rows[first - 1][0]
        return Layout(delimiter, tuple(split[first - 1]), tuple(lines[: number - 1]), number + 1)
    number = rows[first][0]
    return Layout(delimiter, ("",) * len(split[first]), tuple(lines[: number - 1]), number)


def _by_first_row(lines: list[Line]) -> Layout | None:
    for number, text in lines:
        for delimiter in DELIMITERS[:-1]:
            if is_row(text) and len(cells := split_cells(text, delimiter)) > 1:
                titles = tuple(lines[: number - 1])
                return Layout(delimiter, tuple(cells), titles, number + 1, is_guessed=True)
    return None


def _are_names(cells: list[str]) -> bool:
    """Tell names from a title above a single column, and from a first row that is damaged."""
    return not cells[0][:1].isdigit() and (len(cells) > 1 or cells[0].isalpha())


def _numeric_share(cells: list[str]) -> float:
    return sum(map(is_number, cells[:50])) / max(len(cells[:50]), 1)
