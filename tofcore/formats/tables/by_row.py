"""Tables with a spectrum in each row, under a row of masses."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tofcore.errors import InputError
from tofcore.formats.axis.rows import Rows
from tofcore.formats.facts import Facts
from tofcore.formats.table import MAX_TABLE_BYTES, MAX_TABLE_LINES, table_of
from tofcore.formats.text.column_names import AXES, mass_in, names_spectra, ns_per_unit, role_of
from tofcore.formats.text.column_roles import Column, says_nothing
from tofcore.formats.text.layout import Layout
from tofcore.formats.text.opened import OpenTable
from tofcore.spectrum import Position

_NAMING = ("key", *AXES, "ignored")
_TOTALS = ("total", "grand total", "sum", "summe")


def spectra_in_rows(opened: OpenTable) -> Iterator[tuple[Rows, Facts]]:
    """Yield each row with its name, its position, and its other cells as metadata."""
    opened.source.check_size(MAX_TABLE_BYTES, MAX_TABLE_LINES)
    table = table_of(opened.source, opened.layout, opened.options.decimal)
    places = {
        at: mass for at, name in enumerate(table.names) if (mass := mass_in(name)) is not None
    }
    axis = np.array(list(places.values()))
    if (unique := np.unique(axis, return_counts=True))[1].max() > 1:
        cause = f"{unique[0][unique[1].argmax()]:g} heads two columns"
        raise InputError(cause, table.path, opened.line)
    others = [at for at in range(len(table.names)) if at not in places]
    roles = {role_of(table.names[at]) if table.names[at] else "ignored": at for at in others[::-1]}
    naming = next((roles[role] for role in _NAMING if role in roles), None)
    blank = _on_axis(axis, "" if naming is None else table.names[naming])
    place = next((pair for pair in (("x_um", "y_um"), ("x", "y")) if roles.keys() >= set(pair)), ())
    opened.facts.notes += (
        f"the column {Column(at, table.names[at], None).quoted} names no mass, "
        "so its numbers are only metadata"
        for at in others
        if at != naming and _may_hold_counts(opened.layout, at, table.names[at])
    )
    total = np.zeros(axis.size)
    for number, row in enumerate(table.rows, 1):
        values = np.array([table.number(row, at, empty=0.0) for at in places])
        if row is table.rows[-1] and any(row.cells[at].casefold() in _TOTALS for at in others):
            if not np.allclose(values, total * (values != 0), rtol=0.01):
                raise InputError(
                    "the rows do not add up to this row of totals", table.path, row.line
                )
            return
        total += values
        facts = opened.facts.copy()
        facts.label = (naming is not None and row.cells[naming][:256]) or f"row {number}"
        named = (at for at in others if at != naming and row.cells[at])
        facts.metadata |= {table.names[at] or f"column {at + 1}": row.cells[at] for at in named}
        if place:
            x, y = (table.number(row, roles[role]) for role in place)
            facts.position = Position(x, y, table.path.stem)
        yield replace(blank, values=values, lines=np.full(axis.size, row.line)), facts


def _may_hold_counts(layout: Layout, place: int, name: str) -> bool:
    if layout.holds_text(place) or not layout.sampled(place):
        return False
    if not name:
        return not says_nothing(layout, place)
    return not names_spectra(name) and role_of(name) not in ("y", "y_um")


def _on_axis(axis: np.ndarray, corner: str) -> Rows:
    """The cell before the numbers may say that they are channels or flight times."""
    if role_of(corner) == "channel":
        return Rows(axis, channel=axis)
    unit_ns = ns_per_unit(corner)
    return Rows(axis, time_ns=axis * unit_ns) if unit_ns else Rows(axis, mz=axis)
