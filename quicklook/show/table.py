"""The one table of results: in a terminal, on a page, as CSV and in pandas."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich import table as rich_table
from rich.box import SIMPLE_HEAD
from rich.console import RenderableType

from quicklook.show.pages import html_text
from quicklook.show.terminal import plain
from tofcore.files.writing import write_table

if TYPE_CHECKING:
    from pandas import DataFrame


class Table:
    """Cells are never markup. Columns are right-aligned, but for those numbered in `left`."""

    def __init__(
        self,
        columns: Iterable[str],
        rows: Iterable[Sequence[Any]],
        left: Sequence[int] = (0,),
        title: str = "",
    ) -> None:
        self.columns, self.rows, self.left, self.title = list(columns), list(rows), left, title

    @classmethod
    def of_records(cls, records: Sequence[Mapping[str, Any]]) -> "Table":
        """Return a row for each record; the first one's keys name the columns."""
        return cls(records[0] if records else (), (list(one.values()) for one in records))

    def __rich_console__(self, *_: object) -> Iterator[RenderableType]:
        if self.title:
            yield from ("", plain(self.title, "bold"))
        drawn = rich_table.Table(box=SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for index, name in enumerate(self.columns):
            is_left = index in self.left
            drawn.add_column(plain(name), justify="left" if is_left else "right", overflow="fold")
        for row in self.rows:
            drawn.add_row(*map(plain, row))
        yield drawn

    def html(self, folded: bool = False) -> str:
        """Return the table under its title; `folded`, it opens on a click."""
        lines = [self._cells(self.columns, "th"), *(self._cells(row, "td") for row in self.rows)]
        table = "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
        if folded:
            return f"<details>{html_text(self.title, 'summary')}{table}</details>"
        return html_text(self.title, "h3") * bool(self.title) + table

    def _cells(self, row: Sequence[Any], tag: str) -> str:
        """Pages set the first column to the left by themselves."""
        cells = [html_text(str(cell), tag) for cell in row]
        for place in (one for one in self.left if 0 < one < len(cells)):
            cells[place] = cells[place].replace(">", ' style="text-align:left">', 1)
        return "".join(cells)

    def write_csv(self, path: Path, header: Mapping[str, Any], force: bool = False) -> None:
        """Write the table under `# key: value` lines."""
        write_table(path, self.columns, self.rows, header, force)

    def to_pandas(self) -> "DataFrame":
        """Return the table as a data frame."""
        from pandas import DataFrame

        return DataFrame(self.rows, columns=self.columns)
