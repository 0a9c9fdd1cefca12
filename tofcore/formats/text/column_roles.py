"""What each column of a table holds, by its name, its unit and its first cells."""

import re
from dataclasses import dataclass, replace

import numpy as np

from tofcore.errors import InputError
from tofcore.files.writing import from_cell
from tofcore.formats.axis.rounding import rounding_unit
from tofcore.formats.facts import Facts
from tofcore.formats.options import ReadOptions
from tofcore.formats.text.cells import lone_number
from tofcore.formats.text.column_names import (
    AXES,
    CLOCKS,
    MAX_FLIGHT_NS,
    NS_PER_UNIT,
    axis_word,
    describes_peaks,
    ns_per_unit,
    role_of,
    sigma_columns,
    values_in,
)
from tofcore.formats.text.layout import Layout

HOW_TO_NAME = (
    "name them with --columns, as in --columns channel,counts; the names are channel, "
    "tof_ns (or _ps, _us), mz, counts, shot, pixel, x, y, time_s for a trace, and - to skip"
)
_FINEST_CLOCK_NS = 1e-3
_WIDEST_BIN_NS = 1e5
_ION = re.compile("(CH|NO|Y)[-+]?")
"""In a trace these are ions, whatever they name in other tables."""


@dataclass(frozen=True, slots=True)
class Column:
    """A column with no role holds numbers under a name of the user's own."""

    place: int
    name: str
    role: str | None
    heading: str = ""
    """The name with its unit."""
    remark: str = ""
    is_further: bool = False
    """Whether it is an axis only by a word in its name, as `m/z B` is."""

    @property
    def quoted(self) -> str:
        """How a message names it."""
        return f"{self.name!r:.80}" if self.name else f"number {self.place + 1}"


def columns_of(layout: Layout, facts: Facts, options: ReadOptions) -> list[Column]:
    """Return the columns, less those that the user skips or that hold only row numbers."""
    names = _names(layout, facts, options)
    units = layout.units if layout.units and not options.columns else ("",) * len(names)
    errors, columns = sigma_columns(names).values(), list[Column]()
    for place, (name, unit) in enumerate(zip(names, units, strict=True)):
        heading = f"{name} ({unit.strip('()[]')})" if unit else name
        heading = name if ns_per_unit(name) else heading
        remark = layout.remarks[place] if layout.remarks else ""
        role = role_of(heading) or values_in(heading) or role_of(name) or values_in(name)
        one = Column(place, from_cell(name), role, heading, remark)
        if not name or place in errors or (role is None and describes_peaks(name)):
            one = replace(one, role="ignored")
        elif role in (None, "key"):
            if any(earlier.role in AXES for earlier in columns) and not layout.holds_text(place):
                one = replace(one, role=None)  # numbers named "sample", after the axis
            one = _of_unknown_name(one, unit, layout)
        elif role == "time" and _is_a_clock(one, layout):
            one = replace(one, role="clock")
        is_idle = not name or role_of(name) == "ignored"
        if name != "-" and not (is_idle and says_nothing(layout, place)):
            columns.append(one)
    if any(one.role in CLOCKS for one in columns) and "X" not in names:
        return [replace(one, role=None) if _ION.fullmatch(one.name) else one for one in columns]
    return columns


def _names(layout: Layout, facts: Facts, options: ReadOptions) -> tuple[str, ...]:
    width, line = len(layout.names), len(layout.titles) + 1
    if options.columns:
        if len(options.columns) != width:
            cause = f"has {width} columns, but --columns names {len(options.columns)}"
            raise InputError(cause, facts.path, line)
        return options.columns
    if any(layout.names):
        return layout.names
    if width == 2 and "bins" in facts.profile:
        facts.notes.append("the columns have no names, and are taken as channel and counts")
        return "channel", "counts"
    if width == 3 and facts.header.text("binning"):
        return "channel", "mz", "counts"  # as IONTOF writes them
    raise InputError(f"the columns have no names: {HOW_TO_NAME}", facts.path, line)


def _of_unknown_name(column: Column, unit: str, layout: Layout) -> Column:
    if layout.holds_text(column.place):
        return replace(column, role=column.role or "ignored")
    steps = np.diff(_first_numbers(layout, column.place))
    is_monotone = (steps >= 0).all() or (steps <= 0).all()
    if (word := axis_word(column.name)) and is_monotone and steps.any():
        heading = word if ns_per_unit(word) or role_of(word) != "time" else f"{word} {unit}"
        if role_of(heading) in AXES:
            return replace(column, role=role_of(heading), heading=heading, is_further=True)
    return column


def _is_a_clock(column: Column, layout: Layout) -> bool:
    """No bin of flight time is a tenth of a millisecond wide."""
    steps = np.diff(np.unique(_first_numbers(layout, column.place)))
    unit_ns = ns_per_unit(column.heading) or 0
    if unit_ns < NS_PER_UNIT["ms"] or "f" in column.name.lower():  # as in "tof" and "flight"
        return False
    return bool(steps.size) and np.median(steps) * unit_ns > 0.99 * _WIDEST_BIN_NS


def says_nothing(layout: Layout, place: int) -> bool:
    """Say whether a column is empty, or only numbers the rows."""
    numbers = _first_numbers(layout, place)
    counts_rows = numbers.size and np.unique(numbers).size == numbers.size == len(layout.sample)
    is_index = counts_rows and (abs(np.diff(numbers)) == 1).all()
    return bool(is_index) or not layout.sampled(place)


def _first_numbers(layout: Layout, place: int) -> np.ndarray:
    numbers = map(lone_number, layout.sampled(place))
    return np.array([one for one in numbers if one is not None])


def time_unit_ns(name: str, times: np.ndarray, facts: Facts, line: int) -> float:
    """Return the unit in a column's name, or else the only one that its times leave possible."""
    if unit_ns := ns_per_unit(name):
        return unit_ns
    latest, step = np.abs(times).max(initial=0), rounding_unit(times)
    possible = [
        unit
        for unit, unit_ns in NS_PER_UNIT.items()
        if latest * unit_ns <= MAX_FLIGHT_NS and step * unit_ns > 0.99 * _FINEST_CLOCK_NS
    ]
    # Whole numbers may as well be ticks of a clock.
    if len(possible) != 1 or step >= 1:
        raise no_unit(name, facts, line)
    facts.notes.append(
        f"the flight time {name!r:.80} has no unit, and is taken to be in {possible[0]}: in any "
        "other it would be over a second, or finer than a picosecond; --columns sets it"
    )
    return NS_PER_UNIT[possible[0]]


def no_unit(name: str, facts: Facts, line: int) -> InputError:
    """Return the refusal of a flight time that could be in several units."""
    return InputError(f"the flight time {name!r} has no unit: {HOW_TO_NAME}", facts.path, line)
