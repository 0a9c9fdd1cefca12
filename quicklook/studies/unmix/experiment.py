"""Users' tables for `unmix`: a row for each channel, a column for each measurement."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from processors.mixture import Signal
from tofcore import InputError
from tofcore.errors import suggest
from tofcore.formats import ReadOptions
from tofcore.formats.mass_table import MASS_NAMES, mass_column, value_columns
from tofcore.formats.table import Row, Table, read_table

MAX_MIXTURES = 1000
_RELATIVE_ERROR, _PRIOR_ERROR = 0.02, 0.2
_FLOOR = 0.05
"""No value is known better than this share of the relative error of the largest."""


@dataclass(frozen=True, slots=True)
class Column:
    """One measurement, by channel."""

    name: str
    path: Path
    values: dict[str, float]
    sigma: dict[str, float] | None


@dataclass(frozen=True, slots=True)
class Experiment:
    """Columns sorted into their roles, on the channels that hold any signal."""

    channels: list[str]
    pure: list[Signal]
    priors: list[Signal]
    mixtures: list[Signal]
    errors: list[str]
    """Where the errors come from."""


def read_experiment(
    paths: Sequence[Path],
    pure: Sequence[str],
    priors: Sequence[str],
    mixtures: Sequence[str] = (),
    relative_error: float | None = None,
    options: ReadOptions | None = None,
) -> Experiment:
    """Join tables on their channels. Roles are given by column names, patterns or files.

    Columns with no role are the mixtures, unless `mixtures` names some.
    """
    named_files = [Path(one) for one in (*pure, *priors, *mixtures) if _is_file(one)]
    files = {path.resolve(): path for path in (*paths, *named_files)}.values()
    columns = [column for path in files for column in _read(path, options or ReadOptions())]
    pure_groups = [group for wanted in pure for group in _choose(wanted, columns)]
    prior_groups = [group for wanted in priors for group in _choose(wanted, columns)]
    taken = [id(column) for _, group in (*pure_groups, *prior_groups) for column in group]
    names = [name for name, _ in (*pure_groups, *prior_groups)]
    if len(set(taken)) < len(taken) or len(set(names)) < len(names):
        raise InputError("a column or a name is given twice as a component")
    chosen = {id(one) for wanted in mixtures for _, own in _choose(wanted, columns) for one in own}
    rest = [one for one in columns if (id(one) in chosen if chosen else id(one) not in taken)]
    if not 0 < len(rest) <= MAX_MIXTURES:
        raise InputError(f"{len(rest):,} columns are left as mixtures; give 1 to {MAX_MIXTURES:,}")
    used = [*(one for one in columns if id(one) in taken), *rest]
    channels = list(
        dict.fromkeys(key for one in used for key, value in one.values.items() if value)
    )
    errors: dict[str, None] = {}

    def signal(name: str, group: list[Column], prior: bool = False) -> Signal:
        values = np.array([[one.values.get(key, 0.0) for key in channels] for one in group])
        if prior and values.min(initial=0) < 0:
            raise InputError(f"the prior {name!r} has a value below 0", group[0].path)
        found = [
            _sigma(*pair, channels, relative_error, prior)
            for pair in zip(group, values, strict=True)
        ]
        errors.update(dict.fromkeys(how for _, how in found))
        errors.update(dict.fromkeys(["the spread of replicates"] * (len(group) > 1)))
        try:
            return Signal(name, values, np.array([sigma for sigma, _ in found]))
        except InputError as error:
            raise InputError(str(error), group[0].path) from error

    return Experiment(
        channels,
        [signal(*group) for group in pure_groups],
        [signal(*group, prior=True) for group in prior_groups],
        [signal(one.name, [one]) for one in rest],
        list(errors),
    )


def _is_file(text: str) -> bool:
    try:
        return bool(Path(text).suffix) and Path(text).is_file()
    except OSError:
        return False


def _choose(wanted: str, columns: Sequence[Column]) -> list[tuple[str, list[Column]]]:
    """Return the components that one entry names, each with its replicates."""
    if _is_file(wanted):
        own = [one for one in columns if one.path.samefile(wanted)]
        names = dict.fromkeys(one.name for one in own)
        return [(name, [one for one in own if one.name == name]) for name in names]
    if exact := [one for one in columns if one.name == wanted]:
        return [(wanted, exact)]
    name, _, pattern = wanted.rpartition("=")
    if found := [one for one in columns if fnmatchcase(one.name.casefold(), pattern.casefold())]:
        return [(name or pattern.strip("*?-_ ") or pattern, found)]
    known = [one.name for one in columns[:100]]
    raise InputError(f"no column or file is named {pattern!r}: {suggest(pattern, known)}")


def _read(path: Path, options: ReadOptions) -> list[Column]:
    table = read_table(path, MASS_NAMES, options.encoding, options.decimal)
    if not any(table.names[1:]) or not table.rows:
        cause = "needs a header and rows: the channel first, then a named column for each spectrum"
        raise InputError(cause, path)
    axis, rows = mass_column(table) or 0, dict[str, Row]()
    for row in table.rows:
        if (first := rows.setdefault(_channel(table, row, axis), row)) is not row:
            cause = f"the channel {row.cells[axis]!r:.80} is already on line {first.line}"
            raise InputError(cause, path, row.line)

    def by_channel(values: np.ndarray) -> dict[str, float]:
        return dict(zip(rows, values.tolist(), strict=True))

    columns = value_columns(table)
    if unnamed := [one.place + 1 for one in columns if not one.name]:
        raise InputError(f"column {unnamed[0]} has no name", path)
    return [
        Column(c.name, path, by_channel(c.values), None if c.sigma is None else by_channel(c.sigma))
        for c in columns
    ]


def _channel(table: Table, row: Row, axis: int) -> str:
    """Return a channel's name; 12 and 12.0 are one channel."""
    if not row.cells[axis]:
        raise InputError("the first column must name the channel", table.path, row.line)
    try:
        return f"{table.number(row, axis):.12g}"
    except InputError:
        return row.cells[axis]


def _sigma(
    column: Column, values: np.ndarray, channels: list[str], relative: float | None, prior: bool
) -> tuple[np.ndarray, str]:
    """Return a column's errors, and where they come from."""
    if column.sigma is not None and any(column.sigma.values()):
        least = min(filter(None, column.sigma.values()))
        return np.array([column.sigma.get(key) or least for key in channels]), "the sigma columns"
    if prior:
        return _PRIOR_ERROR * values, f"{_PRIOR_ERROR:.0%} of a prior's values, assumed"
    if relative is None and (values == np.rint(values)).all() and values.min(initial=0) >= 0:
        return np.sqrt(values + 1), "whole numbers taken as counts"
    share = _RELATIVE_ERROR if relative is None else relative
    how = f"{100 * share:g}% of each value" + (", assumed" if relative is None else "")
    return share * np.hypot(values, _FLOOR * np.abs(values).max(initial=0)), how
