"""Finding the delimiter, the column names and the first row of a text table."""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from statistics import mode

from tofcore.errors import InputError
from tofcore.files.reading import text_blocks
from tofcore.formats.text.cells import is_number

DELIMITERS = ("\t", ";", ",", "|", " ")
MAX_TITLE_LINES = 1000
MAX_COLUMNS = 10_000
_LEAST_STRAY_ROWS = 2

Line = tuple[int, str]
"""A line's number, from 1, and its text."""

_SPACED_CELL = re.compile(r'"[^"]*"|[^\s"]+(?: [(\[][^\s()\[\]]*[)\]])?')
# What a spreadsheet writes for a failed cell, such as #DIV/0! or #N/A, starts no comment.
_COMMENT = r"#(?![A-Z/0]++[!?]|N/?[AV]\b|#++[,;\t]\d)|% |```"
_RULE = r':?[-=]{3}[-=:+\s,;|"]*+$'
_NO_ROW = re.compile(rf'[\s,;|"]*+(?:$|{_COMMENT}|{_RULE})')
_UNIT = re.compile(r"[(\[]?([pnuµμm]?s|a?m?u|da|th|counts|cts|cps|a\.u\.|%|-|)[)\]]?", re.I)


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


def numbered_blocks(
    path: Path, encoding: str | None, first_line: int = 1
) -> Iterator[tuple[int, str]]:
    """Yield blocks of whole lines from `first_line` on, each with the number of its first."""
    line = 1
    for block in text_blocks(path, encoding):
        ends = block.count("\n")
        if line >= first_line:
            yield line, block
        elif line + ends >= first_line:
            yield first_line, block.split("\n", first_line - line)[-1]
        line += ends


def find_layout(
    path: Path, known_names: Callable[[list[str]], int], encoding: str | None = None
) -> Layout:
    """Return the layout of a table, by the names in its header or else by where numbers start.

    `known_names` counts the cells of a line that are names of columns.
    """
    with closing(text_blocks(path, encoding)) as blocks:
        lines = list(enumerate(next(blocks, "").split("\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES], 1))
    if not any(text.strip() for _, text in lines):
        raise InputError("is empty", path)
    layout = _by_names(lines, known_names) or _by_numbers(lines) or _by_first_row(lines)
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
    return layout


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
        below = [line for _, line in islice((one for one in rest if is_row(one[1])), 2)]
        if not is_row(text) and rest and not is_row(rest[0][1]):
            continue  # only the last comment can hold the names
        for delimiter in DELIMITERS:
            cells = split_cells(text.lstrip(" #%"), delimiter)
            known = known_names(cells)
            if not known or (len(cells) == 1 and any(mark in text for mark in "\t;,|")):
                continue
            rows = [split_cells(line, delimiter) for line in below]
            if len(rows) > 1 and all(map(_UNIT.fullmatch, rows[0])) and _numeric_share(rows[1]):
                units = rows[0] + [""] * len(cells)
                cells = [f"{name} {unit}".strip() for name, unit in zip(cells, units, strict=False)]
                first_line = next(line for line, text in rest if is_row(text)) + 1
                return Layout(delimiter, tuple(cells), tuple(lines[: number - 1]), first_line)
            fits = bool(rows) and len(rows[0]) == len(cells) and _numeric_share(rows[0]) > 0
            plain = known > 1 and is_row(text) and (delimiter != " " or known == len(cells))
            if plain or (fits and not any(map(str.isdigit, cells[:2])) and ":" not in text):
                return Layout(delimiter, tuple(cells), tuple(lines[: number - 1]), number + 1)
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
