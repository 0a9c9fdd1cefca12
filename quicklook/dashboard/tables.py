"""Sortable tables whose cells are always text, never HTML."""

from collections.abc import Iterable

from bokeh import models as m

from quicklook.dashboard.panel import Tab

ColumnSpec = tuple[str, str, str | None, int]
"""A field, its title, its number format or None for text, and its share of the width."""


def new_table(tab: Tab, source: m.ColumnDataSource, columns: Iterable[ColumnSpec]) -> m.DataTable:
    """Return a table that fills its card. Only the browser knows which row is selected.

    Under the pointer, a text cell shows all its text, or else the source's column `FIELD_tip`.
    """
    source.selected.syncable = False
    table = m.DataTable(
        source=source,
        columns=[_column(source, *column) for column in columns],
        index_position=None,
        row_height=22,
        reorderable=False,
        scroll_to_selection=False,
        sizing_mode="stretch_both",
        **tab.look,
    )
    tab.run("table.js", table=table)
    return table


def _column(
    source: m.ColumnDataSource, field: str, title: str, number_format: str | None, width: int
) -> m.TableColumn:
    formatter: m.CellFormatter
    if number_format is None:
        tip = f"{field}_tip" if f"{field}_tip" in source.data else field
        template = f'<div class=text title="<%- {tip} %>"><%- value %></div>'  # <%- escapes
        formatter = m.HTMLTemplateFormatter(template=template)
    else:
        formatter = m.NumberFormatter(format=number_format, text_align="right", nan_format="–")
    title = f"<span class={'text' if number_format is None else 'number'}>{title}</span>"
    return m.TableColumn(field=field, title=title, width=width, formatter=formatter)
