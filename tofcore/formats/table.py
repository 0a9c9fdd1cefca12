"""Small text tables, such as label lists and peak tables, however they were saved."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from tofcore.errors import InputError, suggest
from tofcore.files.reading import check_code_page
from tofcore.files.writing import from_cell
from tofcore.formats.text.cells import DASHES, decimal_mark, parse_number
from tofcore.formats.text.column_names import AXES, role_of
from tofcore.formats.text.layout import (
    Layout,
    Line,
    find_layout,
    is_row,
    split_cells,
)
from tofcore.formats.text.sheets import naming_sheet, texts_in
from tofcore.formats.text.source import Text

__all__ = ["Row", "Table", "read_table"]

MAX_TABLE_BYTES = 64 * 2**20
MAX_TABLE_LINES = 1_000_000
_MAX_CELLS = 10_000_000
_MAX_LINES_IN_CELL = 50


@dataclass(frozen=True, slots=True)
class Row:
    """Trimmed cells, one for each column, and the line that they stand on."""

    line: int
    cells: tuple[str, ...]


@dataclass(frozen=True)
class Table:
    """Rows of text under `names`, which are empty if the table starts with numbers."""

    path: Path
    names: tuple[str, ...]
    rows: list[Row]
    titles: tuple[Line, ...]
    delimiter: str
    decimal: str | None = None
    is_by_row: bool = False
    source: Text | None = None

    def find(self, *names: str) -> int | None:
        """Return the column that has one of these names, in any letter case."""
        found = [place for place, own in enumerate(self.names) if _key(own) in map(_key, names)]
        if len(found) > 1:
            raise InputError(f"has {len(found)} columns for {names[0]!r}", self.path)
        return found[0] if found else None

    def column(self, *names: str) -> int:
        """Return the column that has one of these names, or refuse the file."""
        if (found := self.find(*names)) is not None:
            return found
        near = [own for own in self.names if suggest(own, names).startswith("did")]
        hint = f"{near[0]!r}: {suggest(near[0], names)}" if near else f"{self.names[:12]!r:.200}"
        cause = f"has no column {names[0]!r}; it has {hint}"
        raise InputError(cause, self.path, len(self.titles) + 1)

    def number(self, row: Row, column: int, empty: float | None = None) -> float:
        """Return a cell as a finite number, with the decimal mark that the table uses."""
        cell = row.cells[column]
        if empty is not None and (not cell or cell in DASHES):
            return empty
        value = parse_number(cell, self._mark if "." in cell or "," in cell else ".")
        if value is None:
            name = self.names[column] or f"column {column + 1}"
            raise InputError(
                f"{name!r:.80} must be a number, not {cell!r:.80}", self.path, row.line
            )
        return value

    @cached_property
    def _mark(self) -> str:
        cells = ((row.line, cell, False) for row in self.rows for cell in row.cells)
        return self.decimal or decimal_mark(cells, self.delimiter, self.path)


def read_table(
    path: str | Path,
    expect: Sequence[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Read a table, passing over title lines, comments and blank rows.

    `expect` names some of its columns, which tells the header from the titles above it.
    """
    source, *others = texts_in(Path(path), encoding)
    if others:
        import structlog

        structlog.get_logger().warning(
            "only the first sheet is read", file=str(path), left_out=[one.sheet for one in others]
        )
    wanted = set(map(_key, expect))
    source.check_size(MAX_TABLE_BYTES, MAX_TABLE_LINES)
    if encoding is None and source.held is None:
        remedy = "name its code page, as in --encoding cp1251, or save it as UTF-8"
        check_code_page(source.path, remedy)
    with naming_sheet(source):
        layout = find_layout(source, lambda cells: sum(_key(cell) in wanted for cell in cells))
        return table_of(source, _with_rows_of_words(layout), decimal)


def _with_rows_of_words(layout: Layout) -> Layout:
    """Rows under the names are headings only if they stand over a column of numbers."""
    said = [place for place, remark in enumerate(layout.remarks) if remark]
    if not said or any(layout.sampled(one) and not layout.holds_text(one) for one in said):
        return layout
    return replace(layout, first_line=len(layout.titles) + 2, units=(), remarks=())


def table_of(source: Text, layout: Layout, decimal: str | None) -> Table:
    """Read the rows of a table whose layout is known."""
    path, width, rows = source.path, len(layout.names), []
    for line, text in _records(source, layout):
        cells = split_cells(text, layout.delimiter)
        if len(cells) > width:
            raise InputError(too_many_cells(len(cells), width), path, line)
        rows.append(Row(line, (*map(from_cell, cells), *[""] * (width - len(cells)))))
        if len(rows) * width > _MAX_CELLS:
            raise InputError(f"has more than the limit of {_MAX_CELLS:,} cells", path)
    remarks = layout.remarks or ("",) * width
    names = tuple(
        from_cell(remark if remark and role_of(name) not in AXES else name)
        for name, remark in zip(layout.names, remarks, strict=True)
    )
    return Table(
        path, names, rows, layout.titles, layout.delimiter, decimal, layout.is_by_row, source=source
    )


def too_many_cells(cells: int, width: int) -> str:
    """Return the complaint about a row that is wider than its table."""
    return (
        f"{cells} cells in a table of {width} column{'s' * (width > 1)}; "
        "a cell that holds the delimiter, such as a number with a comma, needs quotes"
    )


def _records(source: Text, layout: Layout) -> Iterator[Line]:
    """Yield the rows' texts, joining the lines of a quoted cell that runs over several."""
    opens_quote = re.compile(rf'(^|{re.escape(layout.delimiter)}) *"')
    path, start, record = source.path, 0, ""
    for first, block in source.blocks(layout.first_line):
        for line, text in enumerate(block.removesuffix("\n").split("\n"), first):
            if not record and not is_row(text):
                continue
            start, record = (start, f"{record} {text}") if record else (line, text)
            if record.count('"') % 2 == 0 or not opens_quote.search(record):
                yield start, record
                record = ""
            elif line - start > _MAX_LINES_IN_CELL:
                raise InputError("a quote is not closed", path, start)
    if record:
        raise InputError("a quote is not closed", path, start)


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())
