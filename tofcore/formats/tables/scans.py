"""Depth profiles and other traces: a row for each scan, and a column for each ion."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from tofcore.errors import InputError
from tofcore.formats.axis.onboard_sums import by_mass, from_peak_table
from tofcore.formats.text.cells import lone_number
from tofcore.formats.text.column_names import (
    CLOCKS,
    VALUES,
    mass_in,
    seconds_per_unit,
)
from tofcore.formats.text.column_roles import Column
from tofcore.formats.text.layout import split_cells
from tofcore.formats.text.long_table import Wanted
from tofcore.formats.text.opened import OpenTable
from tofcore.formats.text.plan import left_out
from tofcore.formats.values import check_sizes
from tofcore.ion_spelling import plain_spelling
from tofcore.ions import ion_mz
from tofcore.measurement import Measurement, Scans
from tofcore.spectrum import Polarity

_TOTAL = re.compile(r"(?i)(total|sum|tic)( ?(counts|ions))?")
_RATIO = re.compile(r"[^/]*[^/mM]\s*/[^/]+")
_UNIT = re.compile(r"\s*[(\[](counts|cts|cps|a\.u\.|[^()\[\]]*/[^()\[\]]*)[)\]]$", re.IGNORECASE)


def scans_in(opened: OpenTable) -> Measurement:
    """Return the sum of each ion over all scans, with the scans that it is the sum of."""
    names, masses, is_iontof = _headings(opened)
    is_value = [one for one in opened.columns if one.role in (None, *VALUES)]
    read = [one for one in is_value if not _RATIO.fullmatch(names[one.place])]
    clocks = [one for one in opened.columns if one.role in CLOCKS]
    if not read:
        raise InputError("is a trace with no column of counts", opened.facts.path, opened.line)
    places = [one.place for one in (*clocks, *read)]
    gaps = places[len(clocks) :]
    table = opened.numbers(Wanted(places, [one.place for one in clocks], gaps, gaps))
    facts, order = opened.facts, np.argsort(table.columns[clocks[0].place], kind="stable")
    unread = [
        replace(one, name=names[one.place]) for one in opened.columns if one.place not in places
    ]
    facts.notes += left_out(unread)
    if order.size < 2:
        raise InputError("is a trace with fewer than two scans", facts.path)
    columns = {place: column[order] for place, column in table.columns.items()}
    values = np.column_stack([columns[one.place] for one in read])
    if empty := int(np.isnan(values).sum()):
        facts.notes.append(f"{empty:,} cells are empty, and count as 0")
    check_sizes((values := np.nan_to_num(values)).ravel(), facts.path)
    if facts.values is None and any(one.role in ("scaled", "per_shot") for one in read):
        facts.values = "scaled"
    elif facts.values is None and (is_iontof or any(one.role == "corrected" for one in read)):
        # A count that is corrected for dead time is never less than one.
        facts.values = "corrected" if (values % 1).any() and values[values > 0].min() >= 1 else None
    signs = {name[-1:] for one in read if not _TOTAL.fullmatch(name := names[one.place])}
    facts.polarity = facts.polarity or (
        "positive" if signs == {"+"} else "negative" if signs == {"-"} else None
    )
    is_total = np.array([bool(_TOTAL.fullmatch(names[one.place])) for one in read])
    is_ion = ~is_total if (~is_total).any() else is_total
    ions = [one for one, kept in zip(read, is_ion, strict=True) if kept]
    mz = np.array(
        [masses.get(one.place) or mass_of(names[one.place], facts.polarity) for one in ions]
    )
    scans = Scans(
        _distinct([_plain(names[one.place]) for one in ions], mz),
        mz,
        values[:, is_ion],
        values[:, is_total.argmax()] if is_total.any() else values.sum(axis=1),
        _times_s(clocks, columns, table.lines[order], opened),
        {one.name: columns[one.place] for one in clocks if _is_reading(one)},
    )
    summed = from_peak_table(*by_mass(mz, scans.values.sum(axis=0)), facts, note=None)
    return replace(summed, scans=scans)


def _headings(opened: OpenTable) -> tuple[dict[int, str], dict[int, float], bool]:
    """Return each column's name and any mass. IONTOF has them in two rows above the names."""
    layout = opened.layout
    names = {one.place: one.remark or _UNIT.sub("", one.name) for one in opened.columns}
    alike = [one.place for one in opened.columns if one.role in VALUES]
    masses: dict[int, float] = {}
    has_row = False
    for _, text in layout.titles[-4:] if alike and not opened.options.columns else ():
        cells = [one.lstrip("#").strip() for one in split_cells(text, layout.delimiter)]
        if layout.delimiter == " ":
            cells = [""] * (len(layout.names) - len(cells)) + cells
        cells += [""] * (len(layout.names) - len(cells))
        is_over_clock = any(cells[one.place] for one in opened.columns if one.role in CLOCKS)
        if len(cells) > len(layout.names) or is_over_clock or not all(cells[at] for at in alike):
            continue
        numbers = {at: lone_number(cells[at]) for at in alike}
        if all(numbers[at] or cells[at].upper() == "N/A" for at in alike):
            masses = {at: mass for at, mass in numbers.items() if mass}
        else:
            names, has_row = names | {at: cells[at] for at in alike}, True
    return _in_usual_case(names, opened), masses, has_row


def _in_usual_case(names: dict[int, str], opened: OpenTable) -> dict[int, str]:
    """Beside `MG` or `mg`, `SI` is silicon and no sulphur iodide."""
    own = {one.place: names[one.place] for one in opened.columns if one.role is None}
    text = "".join(own.values())
    if (text.isupper() or text.islower()) and np.isnan([*map(mass_of, own.values())]).any():
        usual = {place: name.title() for place, name in own.items()}
        if np.isfinite([*map(mass_of, usual.values())]).all():
            return names | usual
    return names


def _plain(name: str) -> str:
    """Return an ion in our spelling.

    >>> _plain("^13CH_5N_2+"), _plain("Cs_2I+"), _plain("left_detector")
    ('13CH5N2', 'Cs2I', 'left_detector')
    """
    try:
        plain = plain_spelling(re.sub(r"_(?=\d)", "", name))
        ion_mz(plain)
    except InputError:
        return name
    return re.sub(r"(?<![-+])[-+]$", "", plain)


def mass_of(name: str, polarity: Polarity | None = None) -> float:
    """Return the mass that a column's name gives or is, or NaN."""
    try:
        return mass_in(name) or ion_mz(_plain(name), polarity or "positive")
    except InputError:
        return np.nan


def _distinct(names: list[str], mz: np.ndarray) -> tuple[str, ...]:
    """The second column of a name is told by its mass, or else by its number."""
    seen: Counter[str] = Counter()
    distinct: list[str] = []
    for name, mass in zip(names, mz, strict=True):
        seen[name] += 1
        other = f"{name}@{mass:.4f}"
        if not np.isfinite(mass) or other in distinct:
            other = f"{name}#{seen[name]}"
        distinct.append(name if seen[name] == 1 else other)
    return tuple(distinct)


def _is_reading(column: Column) -> bool:
    return column.role == "depth" or (
        column.role == "clock" and not seconds_per_unit(column.heading)
    )


def _times_s(
    clocks: list[Column], columns: dict[int, np.ndarray], lines: np.ndarray, opened: OpenTable
) -> np.ndarray | None:
    for one in clocks:
        if one.role == "clock" and (unit_s := seconds_per_unit(one.heading)):
            times = columns[one.place] * unit_s
            if (wrong := np.flatnonzero(~(np.diff(times) > 0) | ~(abs(times[1:]) < 1e15))).size:
                cause = f"{one.quoted} must rise from scan to scan"
                raise InputError(cause, opened.facts.path, int(lines[wrong[0] + 1]))
            return np.append(times, 2 * times[-1] - times[-2])
    return None
