"""Text and progress bars in the terminal."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from rich.console import Console
from rich.text import Text

Item = TypeVar("Item")


def plain(value: Any, style: str = "") -> Text:
    """Return users' text with no markup or control codes left to act."""
    if isinstance(value, Text):
        return value
    return Text("".join(c if c.isprintable() else " " for c in str(value)), style=style)


def heading(name: str, text: str = "") -> Text:
    """Return a line that starts with a section's name."""
    return plain(f"{name:<12}", "bold cyan") + plain("").append(plain(text, "not bold default"))


def warnings_text(warnings: Iterable[str]) -> Iterator[Text]:
    """Yield each warning."""
    return (plain(f"warning: {warning}", "yellow") for warning in warnings)


def show(*renderables: Any) -> None:
    """Print results to standard output; to a pipe, with no line wrapped."""
    console = Console(highlight=False, markup=False)
    if not console.is_terminal:
        console.width = 200
    for renderable in renderables:
        console.print(renderable)


def progress(items: Iterable[Item], description: str, total: int | None = None) -> Iterator[Item]:
    """Yield the items, with a progress bar on standard error."""
    from rich.progress import track

    yield from track(items, description, total=total, console=Console(stderr=True))
