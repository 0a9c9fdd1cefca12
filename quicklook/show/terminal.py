"""Tables and progress bars in the terminal."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

from rich.box import SIMPLE_HEAD
from rich.console import Console
from rich.progress import track
from rich.table import Table
from rich.text import Text

Item = TypeVar("Item")


def plain(value: Any, style: str = "") -> Text:
    """Return users' text with no markup or control codes left to act."""
    return Text("".join(c if c.isprintable() else " " for c in str(value)), style=style)


def table(
    columns: Sequence[str], rows: Iterable[Sequence[Any]], left: Sequence[int] = (0,)
) -> Table:
    """Return a table whose columns are right-aligned, but for those numbered in `left`."""
    result = Table(box=SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, name in enumerate(columns):
        result.add_column(
            plain(name), justify="left" if index in left else "right", overflow="fold"
        )
    for row in rows:
        result.add_row(*(cell if isinstance(cell, Text) else plain(cell) for cell in row))
    return result


def show(*renderables: Any) -> None:
    """Print results to standard output; to a pipe, with no line wrapped."""
    console = Console(highlight=False, markup=False)
    if not console.is_terminal:
        console.width = 200
    for renderable in renderables:
        console.print(renderable)


def progress(items: Iterable[Item], description: str, total: int | None = None) -> Iterator[Item]:
    """Yield the items, with a progress bar on standard error."""
    yield from track(items, description, total=total, console=Console(stderr=True))
