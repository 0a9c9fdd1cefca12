"""Tables that sort and search in the browser. Cells are always text, and numbers are never cut."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from bokeh import models as m
from bokeh.core.properties import String
from bokeh.model import DataModel

from quicklook.dashboard.panel import Tab


@dataclass(frozen=True, slots=True)
class Column:
    """One that holds nothing is not shown.

    The rows may also have `FIELD_before`, `FIELD_tip`, `FIELD_tone` and `FIELD_colour`.
    """

    field: str
    title: str
    digits: int | None = None
    """After a number's point; None for text."""
    spare: int = 0
    """Where the table is too wide, the column with the highest goes first. 0 always stays."""
    is_button: bool = False


class Picks(DataModel):
    """The `key` of the row that was last picked, and of that whose button was last pressed."""

    row = String("")
    button = String("")


class LiveTable:
    """Rows need a `key` of their own. A search goes by their `search` text and any `mz`."""

    def __init__(self, tab: Tab, name: str, columns: Iterable[Column], search: str = "") -> None:
        self.source = m.ColumnDataSource({"key": []}, name=name)
        self.picks = Picks(syncable=False)
        self.search = m.TextInput(placeholder=search, width=124, syncable=False, **tab.look)
        self.search.css_classes = ["hint"]
        element = f"table-of-{name}"
        self.layout = tab.html(f"<{element}></{element}>", sizing_mode="stretch_both")
        self.layout.css_classes = ["holder"]
        models = {"source": self.source, "picks": self.picks, "search": self.search}
        tab.run("table.js", element=element, columns=list(map(asdict, columns)), **models)

    def fill(self, data: Mapping[str, Any]) -> None:
        """Show these columns of rows."""
        self.source.data = dict(data)
