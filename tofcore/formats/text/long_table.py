"""Long tables of numbers, read a block at a time: by numpy where it is plain, else cell by cell."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import numpy as np

from tofcore.errors import InputError
from tofcore.formats.table import too_many_cells
from tofcore.formats.text.cells import DASHES, decimal_mark, parse_number
from tofcore.formats.text.layout import (
    MAX_TITLE_LINES,
    Layout,
    Line,
    is_row,
    split_cells,
)
from tofcore.formats.text.source import Text

MAX_NUMBERS = 60_000_000
_COMMENT = re.compile(r'[\s"]*+#')
_TOTAL = re.compile(r'(?i)[ "]*+(grand )?(total|sum|summe)[:"]*+[\s,;|]')
_COMMA_TO_POINT = str.maketrans(",.", ".?")


@dataclass(frozen=True, slots=True)
class Wanted:
    """The columns to read. Each must have a finite number in every row, but for these."""

    places: Sequence[int]
    fractional: Collection[int] = ()
    """Those in which `1,234` is a fraction."""
    with_dashes: Collection[int] = ()
    with_blanks: Collection[int] = ()
    """In these two, such a cell reads as NaN."""
    optional: Collection[int] = ()
    """In these, whatever else is no number reads as infinity."""
    codes: dict[int, dict[str, int]] = field(default_factory=dict)
    """In these, each text reads as a number of its own, which is entered here."""


@dataclass(frozen=True, slots=True, eq=False)
class Numbers:
    """Numbers by their column's place in the table, and the line of each row."""

    columns: dict[int, np.ndarray]
    lines: np.ndarray
    last_line_ended: bool
    comments: list[Line]
    """Those between the names and the first row, and after the last row."""


def read_numbers(source: Text, layout: Layout, wanted: Wanted, decimal: str | None) -> Numbers:
    """Read the `wanted` columns."""
    path, places = source.path, wanted.places
    mark = decimal or mark_in(source.blocks(layout.first_line), layout, wanted, path) or "."
    parts: dict[int, list[np.ndarray]] = {column: [np.empty(0)] for column in places}
    numbers, rows, ended = [np.empty(0, np.int32)], 0, True
    above, below, totals = list[Line](), list[Line](), list[Line]()
    for first, block in source.blocks(layout.first_line):
        last = block[block.rfind("\n") + 1 :]
        ended = not is_row(last) or last[-1] in ' \t,;|"'
        block = _without_totals(first, block, totals)
        lines, columns = block_numbers(path, first, block, layout, wanted, mark)
        if "#" in block:
            comments = _comments(first, block)
            if not rows:
                above += (one for one in comments if not lines.size or one[0] < lines[0])
            below = [*below, *comments][-MAX_TITLE_LINES:]
            del above[MAX_TITLE_LINES:]
        if not lines.size:
            continue
        for column, values in zip(places, columns, strict=True):
            parts[column].append(values)
        numbers.append(lines)
        rows += lines.size
        if rows * len(places) > MAX_NUMBERS:
            raise InputError(f"has more than the limit of {MAX_NUMBERS:,} numbers", path)
    joined = {column: np.concatenate(parts.pop(column)) for column in places}
    _check_totals(path, totals, joined, layout.delimiter, mark)
    below = [one for one in below if rows and one[0] > numbers[-1][-1]]
    return Numbers(joined, np.concatenate(numbers), ended or bool(totals), above + below)


def block_numbers(
    path: Path, first: int, block: str, layout: Layout, wanted: Wanted, mark: str
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the lines of a block's rows, and its wanted columns."""
    lines, texts = _rows(first, block, mark, layout.delimiter)
    columns = _plain_columns(texts, layout, wanted.places) if texts and not wanted.codes else None
    return lines, columns or _cell_by_cell(path, first, block, layout, wanted, mark)


def _comments(first: int, block: str) -> list[Line]:
    return [one for one in enumerate(block.split("\n"), first) if _COMMENT.match(one[1])]


def _without_totals(first: int, block: str, totals: list[Line]) -> str:
    """Move a last row such as `Total,1234` from a block to `totals`."""
    start = block.rstrip(" \t\n,;").rfind("\n") + 1
    if not _TOTAL.match(block, start):
        return block
    totals.append((first + block.count("\n", 0, start), block[start:].partition("\n")[0]))
    return block[:start]


def _check_totals(
    path: Path, totals: list[Line], columns: dict[int, np.ndarray], delimiter: str, mark: str
) -> None:
    for line, text in totals:
        cells = split_cells(text, delimiter)
        for at in (at for at in columns if 0 < at < len(cells) and cells[at]):
            stated, total = parse_number(cells[at], mark), float(np.nansum(columns[at]))
            if stated is None or abs(stated - total) > 0.01 * abs(total) * bool(total % 1):
                cause = f"the rows add up to {total:,.15g}, not to the stated {cells[at]!r:.80}"
                raise InputError(cause, path, line)


def mark_in(
    blocks: Iterable[tuple[int, str]], layout: Layout, wanted: Wanted, path: Path
) -> str | None:
    """Return the decimal mark of the wanted columns, unless none of their cells has any."""
    comma = '"' if layout.delimiter == "," else ","
    places = [at for at in wanted.places if at not in wanted.codes]

    def marked() -> Iterator[tuple[int, str, bool]]:
        for first, block in blocks:
            if "." not in block and comma not in block:
                continue
            for line, text in enumerate(block.split("\n"), first):
                if ("." in text or comma in text) and is_row(text):
                    cells = split_cells(text, layout.delimiter)
                    own = (at for at in places if at < len(cells) and not cells[at].isdigit())
                    yield from ((line, cells[at], at in wanted.fractional) for at in own)

    cells = marked()
    first = next(cells, None)
    return first and decimal_mark(chain([first], cells), layout.delimiter, path)


def _rows(first: int, block: str, mark: str, delimiter: str) -> tuple[np.ndarray, list[str]]:
    """Return the numbers and the texts of a block's rows, with decimal commas made points."""
    if mark == ",":  # and points made something that numpy will not take
        block = block.replace(".", "?") if delimiter == "," else block.translate(_COMMA_TO_POINT)
    texts = block.removesuffix("\n").split("\n")
    lines = np.arange(first, first + len(texts), dtype=np.int32)
    if min(texts) < "0" or max(texts) >= ":":  # not every line starts with a digit
        kept = [place for place, text in enumerate(texts) if is_row(text)]
        return lines[kept], [texts[place] for place in kept]
    return lines, texts


def _plain_columns(
    texts: list[str], layout: Layout, wanted: Sequence[int]
) -> list[np.ndarray] | None:
    """Return the columns if numpy can read them and nothing is amiss."""
    width = len(layout.names)
    delimiter = None if layout.delimiter == " " else layout.delimiter
    spare = max(texts[0].count(delimiter) + 1 - width, 0) if delimiter else 0
    if spare > width + 16:
        return None
    numeric = set(wanted)
    fields = [(str(at), "f8" if at in numeric else "U1") for at in range(width + spare)]
    try:
        table = np.loadtxt(texts, fields, None, delimiter, quotechar='"', ndmin=1)
    except ValueError:
        return None
    columns = [table[str(at)].copy() for at in wanted]
    overflows = any((table[str(at)] != "").any() for at in range(width, width + spare))
    if overflows or len(table) != len(texts) or not all(np.isfinite(one).all() for one in columns):
        return None
    return columns


def _cell_by_cell(
    path: Path, first: int, block: str, layout: Layout, wanted: Wanted, mark: str
) -> list[np.ndarray]:
    width, values = len(layout.names), []
    for line, text in enumerate(block.split("\n"), first):
        if not is_row(text):
            continue
        cells = split_cells(text, layout.delimiter)
        if len(cells) > width:
            raise InputError(too_many_cells(len(cells), width), path, line)
        for at in wanted.places:
            cell = cells[at] if at < len(cells) else ""
            if at in wanted.codes:
                values.append(float(wanted.codes[at].setdefault(cell, len(wanted.codes[at]))))
            elif (value := parse_number(cell, mark)) is not None:
                values.append(value)
            elif (not cell and at in wanted.with_blanks) or (
                cell in DASHES and at in wanted.with_dashes
            ):
                values.append(np.nan)
            elif at in wanted.optional:
                values.append(np.inf)
            else:
                name = repr(layout.names[at][:80]) if layout.names[at] else f"column {at + 1}"
                cause = f"must be a number, not {cell!r:.80}" if cell else "has no value"
                raise InputError(f"{name} {cause}", path, line)
    return list(np.reshape(values, (-1, len(wanted.places))).T)
