"""Sortable tables. Bokeh's plain formatters write each cell as text, never as HTML."""

from collections.abc import Iterable

from bokeh import models as m

from quicklook.dashboard.panel import Tab

ColumnSpec = tuple[str, str, str | None, int]
"""A field, its title, its number format or None for text, and its share of the width."""


def new_table(tab: Tab, source: m.ColumnDataSource, columns: Iterable[ColumnSpec]) -> m.DataTable:
    """Return a table that fills its card. Only the browser knows which row is selected."""
    source.selected.syncable = False
    return m.DataTable(
        source=source,
        columns=[_column(*column) for column in columns],
        index_position=None,
        row_height=22,
        reorderable=False,
        scroll_to_selection=False,
        sizing_mode="stretch_both",
        **tab.look,
    )


def _column(field: str, title: str, number_format: str | None, width: int) -> m.TableColumn:
    if number_format is None:
        return m.TableColumn(field=field, title=title, width=width)
    formatter = m.NumberFormatter(format=number_format, text_align="right", nan_format="–")
    title = f'<span class="number">{title}</span>'
    return m.TableColumn(field=field, title=title, width=width, formatter=formatter)
