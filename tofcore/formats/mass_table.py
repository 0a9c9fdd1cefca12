"""A table with a row for each mass or channel, and a named column for each spectrum."""

from dataclasses import dataclass

import numpy as np

from tofcore.errors import InputError
from tofcore.formats.table import Table
from tofcore.formats.text.cells import DASHES, parse_number
from tofcore.formats.text.column_names import role_of, sigma_columns

MASS_NAMES = ("mass", "mass (u)", "m/z", "mz", "center mass (u)", "channel")
"""The usual ones, which tell a table's header from the titles above it."""
_LARGEST = 1e100


@dataclass(frozen=True, slots=True, eq=False)
class Column:
    """One spectrum of a table, with its errors if a column `NAME_sigma` gives them."""

    name: str
    place: int
    values: np.ndarray
    sigma: np.ndarray | None


def mass_column(table: Table) -> int | None:
    """Return the first column that is named as the mass, or else as the channel."""
    roles = [role_of(name) for name in table.names]
    return next((roles.index(role) for role in ("mz", "channel") if role in roles), None)


def value_columns(table: Table) -> list[Column]:
    """Return the columns of numbers beside the masses. An empty cell is 0; remarks are left out."""
    axis, sigmas = mass_column(table) or 0, sigma_columns(table.names)
    roles = [role_of(name) for name in table.names]
    if roles[axis] == "mz" and roles.count("mz") > 1:
        raise InputError("has several columns of masses: give each its own file", table.path)
    others = {axis, *sigmas.values()}
    return [
        Column(
            name,
            place,
            _numbers(table, place),
            _numbers(table, sigmas[place], is_sigma=True) if place in sigmas else None,
        )
        for place, name in enumerate(table.names)
        if place not in others and _holds_values(table, place)
    ]


def _holds_values(table: Table, place: int) -> bool:
    filled = [cell for row in table.rows if (cell := row.cells[place]) and cell not in DASHES]
    numbers = (parse_number(cell, mark) for cell in filled for mark in ".,")
    return any(one is not None for one in numbers) if filled else bool(table.names[place])


def _numbers(table: Table, place: int, is_sigma: bool = False) -> np.ndarray:
    values = np.array([table.number(row, place, empty=0.0) for row in table.rows])
    if (huge := np.flatnonzero(np.abs(values) > _LARGEST)).size:
        cause = f"{values[huge[0]]:g} is past the limit of {_LARGEST:g}"
        raise InputError(cause, table.path, table.rows[huge[0]].line)
    if is_sigma and (negative := np.flatnonzero(values < 0)).size:
        cause = f"{table.names[place]!r} must not be below 0"
        raise InputError(cause, table.path, table.rows[negative[0]].line)
    return values
