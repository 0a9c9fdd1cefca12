"""A spectrum as a file lists it."""

from dataclasses import dataclass, replace

import numpy as np

from tofcore.errors import InputError
from tofcore.formats.facts import Facts

_COLUMNS = ("values", "channel", "time_ns", "mz", "lines")


@dataclass(frozen=True, slots=True, eq=False)
class Rows:
    """Values in any order, with at least one axis, and the lines that they stand on."""

    values: np.ndarray
    channel: np.ndarray | None = None
    time_ns: np.ndarray | None = None
    mz: np.ndarray | None = None
    lines: np.ndarray | None = None
    shuffled: bool = False
    """Whether sorting was needed, so that rows with one value are in no known order."""

    def sorted_by(self, axis: np.ndarray) -> "Rows":
        """Return the rows in the order of one of their axes."""
        if (axis[1:] >= axis[:-1]).all():
            return self
        falls = bool((axis[1:] <= axis[:-1]).all())
        order = np.arange(axis.size)[::-1] if falls else np.argsort(axis, kind="stable")
        columns = {key: one[order] for key in _COLUMNS if (one := getattr(self, key)) is not None}
        return replace(self, shuffled=not falls, **columns)

    def error(self, facts: Facts, row: int | np.intp, cause: str) -> InputError:
        """Return a complaint about one row."""
        return InputError(cause, facts.path, None if self.lines is None else int(self.lines[row]))

    def refuse_repeats(
        self, facts: Facts, axis: np.ndarray, name: str, where: np.ndarray | None = None
    ) -> None:
        """Refuse sorted rows of which two have the same place on the axis."""
        repeated = axis[1:] == axis[:-1]
        if (found := np.flatnonzero(repeated if where is None else repeated & where[1:])).size:
            also = "" if self.lines is None else f", also on line {self.lines[found[0]]}"
            cause = (
                f"{name} {axis[found[0]]:.10g} is listed twice{also}: add the rows, remove one, "
                "or save the file with more digits"
            )
            raise self.error(facts, found[0] + 1, cause)
