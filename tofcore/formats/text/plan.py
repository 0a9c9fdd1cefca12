"""Deciding what kind of table the columns make, and which of them are read."""

from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import pairwise
from typing import Literal

from tofcore.errors import InputError
from tofcore.formats.facts import Facts
from tofcore.formats.text.column_names import AXES, CLOCKS, VALUES, ns_per_unit
from tofcore.formats.text.column_roles import HOW_TO_NAME, Column, no_unit

_OF_EVENTS = ("shot", "pixel", "x", "y", "counts", "steps")
_OF_ONBOARD_LIST = ("mz", "inorganic", "organic")
_PLACES = ({"x", "y"}, {"x_um", "y_um"}, {"pixel"})
_MOST_NAMED = 6


@dataclass(frozen=True, slots=True)
class Curve:
    """One spectrum's columns."""

    values: Column
    axes: dict[str, Column]
    is_doubtful: bool = False
    """Whether it stands beside named counts, and is a spectrum only if it is like them."""


@dataclass(frozen=True, slots=True)
class Plan:
    """`roles` are the columns of a table that is not made of `curves`."""

    kind: Literal["curves", "events", "onboard", "image", "scans"]
    roles: dict[str, Column] = field(default_factory=dict)
    curves: list[Curve] = field(default_factory=list)

    @property
    def columns(self) -> list[Column]:
        """All that are read, each once."""
        of_curves = (one for curve in self.curves for one in (*curve.axes.values(), curve.values))
        return list(dict.fromkeys([*self.roles.values(), *of_curves]))


def plan_of(columns: list[Column], facts: Facts, line: int, picked: str | None = None) -> Plan:
    """Return how to read a table. `picked` may name a column that would be left out."""
    roles = {one.role for one in columns}
    if len(columns) == 1 and roles <= set(VALUES):
        return Plan("curves", curves=[Curve(columns[0], {})])
    if not roles & set(AXES):
        if roles & set(CLOCKS) and roles - {*CLOCKS, "ignored"}:
            return Plan("scans")
        raise _no_axis(columns, facts, line)
    if roles >= set(_OF_ONBOARD_LIST):
        return Plan("onboard", _each_once(columns, _OF_ONBOARD_LIST, facts, line))
    place = next((one for one in _PLACES if one <= roles), set())
    values = next((role for role in VALUES if role in roles), None)
    if place and values and roles & set(AXES) == {"mz"}:
        return Plan("image", _each_once(columns, ("mz", *place, values), facts, line))
    is_located = "shot" in roles or place - {"x_um", "y_um"}
    if is_located and values in (None, "counts") and not (values and roles & set(AXES) == {"mz"}):
        axes = _axes(columns, facts, line, is_listed="shot" in roles and not values)
        return Plan("events", axes | _each_once(columns, _OF_EVENTS, facts, line))
    curves = [one for group in _groups(columns) for one in _curves(group, facts, line, picked)]
    if not curves:
        return Plan("events", _axes(columns, facts, line))
    return Plan("curves", curves=curves)


def left_out(columns: list[Column]) -> list[str]:
    """Return the warning of columns that are not read, if there are any."""
    if not columns:
        return []
    names = ", ".join(one.quoted for one in columns[:_MOST_NAMED])
    more = f" and {len(columns) - _MOST_NAMED:,} more" * (len(columns) > _MOST_NAMED)
    many = len(columns) > 1
    return [f"the column{'s' * many} {names}{more} {'are' if many else 'is'} not read"]


def _groups(columns: list[Column]) -> list[list[Column]]:
    """Cut a table in which each spectrum has an axis of its own."""
    role = next(one.role for one in columns if one.role in AXES)
    starts = [at for at, one in enumerate(columns) if one.role == role]
    if len(starts) > 1 and starts[-1] == len(columns) - 1 and starts[0]:  # the values come first
        groups = [columns[a + 1 : b + 1] for a, b in pairwise([-1, *starts])]
    else:
        groups = [columns[a:b] for a, b in pairwise([0, *starts[1:], len(columns)])]
    are_whole = all(any(one.role in (None, *VALUES) for one in own) for own in groups)
    return groups if are_whole else [columns]


def _curves(group: list[Column], facts: Facts, line: int, picked: str | None) -> list[Curve]:
    axes = _axes(group, facts, line)
    best = next((role for role in VALUES if any(one.role == role for one in group)), None)
    unknown = [one for one in group if one.role in (None, "y")]
    usual = [one for one in group if (best and one.role == best) or one in unknown]
    chosen = [one for one in group if picked and picked.casefold() == one.name.casefold()]
    if chosen and chosen[0] not in axes.values() and (chosen[0] not in usual or best):
        return [Curve(chosen[0], axes)]
    if best in ("area", "height"):  # a table of peaks says much else of each
        usual = [one for one in usual if one.role]
    return [Curve(one, axes, bool(best) and one in unknown) for one in usual]


def _axes(
    columns: list[Column], facts: Facts, line: int, is_listed: bool = False
) -> dict[str, Column]:
    """Of two columns for one axis, that with the plain name is used."""
    named = {one.role for one in columns if not one.is_further}
    usable = [one for one in columns if not (one.is_further and one.role in named)]
    axes = _each_once(usable, AXES, facts, line)
    if "time" in axes and ns_per_unit(axes["time"].heading) is None:
        if len(axes) > 1:
            del axes["time"]
        elif not is_listed:
            raise no_unit(axes["time"].name, facts, line)
    return axes


def _each_once(
    columns: list[Column], roles: tuple[str, ...], facts: Facts, line: int
) -> dict[str, Column]:
    found = {role: own for role in roles if (own := [one for one in columns if one.role == role])}
    for role, own in found.items():
        if own[1:]:
            raise InputError(f"{len(own)} columns hold the {role}: {HOW_TO_NAME}", facts.path, line)
    return {role: own[0] for role, own in found.items()}


def _no_axis(columns: list[Column], facts: Facts, line: int) -> InputError:
    cause = f"none of the columns {', '.join(one.quoted for one in columns[:8]):.200} is an axis"
    for one in columns[:8]:
        if near := get_close_matches(one.name[:80].lower(), ("channel", "tof_ns", "mass"), 1, 0.75):
            hint = f"did you mean {near[0]!r} by {one.quoted}?"
            return InputError(f"{cause}: {hint}", facts.path, line)
    return InputError(f"{cause}: {HOW_TO_NAME}", facts.path, line)
