"""Tables of spectra: a column for each, or their rows one after another under a key."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from tofcore.errors import InputError
from tofcore.formats.axis.rounding import rounding_error
from tofcore.formats.axis.rows import Rows
from tofcore.formats.facts import Facts
from tofcore.formats.text.column_names import AXES
from tofcore.formats.text.column_roles import Column
from tofcore.formats.text.layout import MAX_COLUMNS
from tofcore.formats.text.long_table import Numbers, Wanted, read_numbers
from tofcore.formats.text.opened import OpenTable
from tofcore.formats.text.plan import Curve, left_out
from tofcore.spectrum import Values

_KEYS = ("key", "scan", "clock")


def curves_in(opened: OpenTable) -> Iterator[tuple[Rows, Facts]]:
    """Yield each spectrum's rows, with its own facts."""
    table = opened.numbers(_wanted(opened.plan.curves))
    curves = [one for one in opened.plan.curves if _is_a_spectrum(one, opened.plan.curves, table)]
    read = set(replace(opened.plan, curves=curves).columns)
    key, parts = _parts(opened, table, curves[0], read)
    opened.facts.notes += left_out([one for one in opened.columns if one not in {*read, key}])
    for curve, label in zip(curves, _labels(curves, opened.options.spectrum), strict=True):
        axes = opened.by_role(curve.axes, table)
        for name, own in parts.items():
            facts = opened.facts.copy()
            facts.label = (f"{name} {label}".strip() or facts.label)[:256]
            if not label and curve.values.role is None:
                facts.notes.append(f"the column {curve.values.quoted} is taken to hold the counts")
            values, lines = table.columns[curve.values.place][own], table.lines[own]
            found = {role: axis[own] for role, axis in axes.items()}
            yield (
                _rows(curve.values, values, found or _row_numbers(lines, facts), lines, facts),
                facts,
            )


def as_counts(values: np.ndarray, role: str | None, facts: Facts) -> np.ndarray:
    """Take note of what a column's name says of its values; multiply those that are a shot's."""
    if role == "per_shot" and facts.shots and facts.values != "scaled":
        counts, doubt = values * facts.shots, 1.1 * rounding_error(values) * facts.shots
        if (abs(counts - np.rint(counts)) <= np.where(values, doubt, 0) + 1e-3).all():
            return np.rint(counts)
        facts.notes.append(f"times {facts.shots:,} shots the values are not whole: check the shots")
        return counts
    if role == "per_shot" and facts.values is None:
        facts.notes.append("the values are counts a shot; --shots gives the number to multiply by")
    if role in ("scaled", "corrected", "per_shot"):
        facts.values = facts.values or cast(Values, role.replace("per_shot", "scaled"))
    return values


def _wanted(curves: list[Curve]) -> Wanted:
    """One spectrum alone may have no blank, which would be a sign of damage."""
    axes = {one.place: role for curve in curves for role, one in curve.axes.items()}
    values = {curve.values.place for curve in curves}
    doubtful = {curve.values.place for curve in curves if curve.is_doubtful}
    blanks = values if len(values - doubtful) > 1 else doubtful
    own_axes = set(axes) if len(axes) > len(curves[0].axes) else set()
    fractional = {place for place, role in axes.items() if role == "mz"}
    return Wanted(
        [*axes, *sorted(values)], fractional, values | own_axes, blanks | own_axes, doubtful
    )


def _is_a_spectrum(curve: Curve, curves: list[Curve], table: Numbers) -> bool:
    """Beside counts, a column of fractions or of one value is something else."""
    if not curve.is_doubtful:
        return True
    named = next(one for one in curves if not one.is_doubtful and one.axes == curve.axes)
    own, other = (
        np.nan_to_num(table.columns[one.values.place], posinf=np.inf) for one in (curve, named)
    )
    if not (own.size and np.isfinite(own).all() and np.ptp(own) > 0):
        return False
    return bool((own % 1).any() == (other % 1).any() and (own.min() < 0) <= (other.min() < 0))


def _labels(curves: list[Curve], picked: str | None) -> list[str]:
    names = [one.values.remark or one.values.name for one in curves]
    if picked and len(curves) == 1 and picked.casefold() == curves[0].values.name.casefold():
        return [curves[0].values.name]
    if len(curves) == 1:
        return [curves[0].values.remark]
    if curves[0].axes == curves[-1].axes or max(Counter(names).values()) == 1:
        return names
    return [f"{name} {number}" for number, name in enumerate(names, 1)]


def _parts(
    opened: OpenTable, table: Numbers, curve: Curve, read: set[Column]
) -> tuple[Column | None, dict[str, np.ndarray | slice]]:
    """Return the rows of each spectrum, where the axis starts anew for each value of a key."""
    key = next((one for one in opened.columns if one.role in _KEYS and one not in read), None)
    axis = next((table.columns[one.place] for one in curve.axes.values()), None)
    if key is None or axis is None or np.unique(axis).size == axis.size:
        return None, {"": slice(None)}
    wanted = Wanted([key.place], codes={key.place: {}})
    codes = read_numbers(opened.source, opened.layout, wanted, ".").columns[key.place]
    if len(names := list(wanted.codes[key.place])) > MAX_COLUMNS:
        cause = f"{key.quoted} tells more than the limit of {MAX_COLUMNS:,} spectra apart"
        raise InputError(cause, opened.facts.path)
    order = np.argsort(codes, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    prefix = "" if key.role == "key" else f"{key.name} "
    return key, {prefix + name: part for name, part in zip(names, parts, strict=True)}


def _rows(
    column: Column, values: np.ndarray, axes: dict[str, np.ndarray], lines: np.ndarray, facts: Facts
) -> Rows:
    """A row with neither a place nor a value lies past the end of a shorter spectrum."""
    is_empty, is_placed = np.isnan(values), np.isfinite(sum(axes.values()))
    if (lost := np.flatnonzero(~is_placed & ~is_empty)).size:
        cause = f"the column {column.quoted} has a value, but its axis has none"
        raise InputError(cause, facts.path, int(lines[lost[0]]))
    if is_empty.any():
        if empty := int((is_empty & is_placed).sum()):
            facts.notes.append(f"{column.quoted} has no value in {empty:,} rows, which count as 0")
        values, lines = np.nan_to_num(values)[is_placed], lines[is_placed]
        axes = {role: axis[is_placed] for role, axis in axes.items()}
    channel, time_ns, mz = map(axes.get, AXES)
    return Rows(as_counts(values, column.role, facts), channel, time_ns, mz, lines)


def _row_numbers(lines: np.ndarray, facts: Facts) -> dict[str, np.ndarray]:
    """Return the channels of a single column of counts, in which a blank row would shift them."""
    gaps = np.diff(lines)
    if (uneven := np.flatnonzero(gaps != gaps[:1])).size:
        cause = "a column of counts without channels cannot have blank rows or comments"
        raise InputError(cause, facts.path, int(lines[uneven[0]]) + 1)
    facts.notes.append("there is no column of channels; the rows are counted from 0")
    return {"channel": np.arange(lines.size, dtype=float)}
