"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

from tofcore.errors import InputError

_SPACERS = " \u00a0\u202f\u2009'’_"
_CELLS_TO_JUDGE = 50_000
DASHES = frozenset(("-", "--", "---", "–", "—"))
"""What programs and people write into a cell that is empty."""


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?:[{group}{_SPACERS}]\d{{3}})+"
    lakhs = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    digits = rf"(?:\d+|{thousands}|{lakhs})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+−]?(?:{digits})(?:[eE][-+−]?\d+)?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("−", "-", "," + _SPACERS),
    ",": str.maketrans("−,", "-.", "." + _SPACERS),
}


def parse_number(cell: str, decimal: str = ".") -> float | None:
    """Return a cell's value, or None if it is no finite number.

    >>> parse_number("1.2E+03"), parse_number("1.234,5", ","), parse_number("NaN")
    (1200.0, 1234.5, None)
    """
    if not _GRAMMARS[decimal].fullmatch(cell):
        return None
    value = float(cell.translate(_TO_PYTHON[decimal]))
    return value if math.isfinite(value) else None


def lone_number(cell: str) -> float | None:
    """Return the value of a cell whose table's decimal mark is unknown: a comma is taken for it."""
    return parse_number(cell, "," if "," in cell else ".")


def is_number(cell: str) -> bool:
    """Say whether a cell is a number with either decimal mark."""
    return any(grammar.fullmatch(cell) for grammar in _GRAMMARS.values())


def decimal_mark(cells: Iterable[tuple[int, str, bool]], delimiter: str, path: Path) -> str:
    """Return the decimal mark that the first telling cell shows.

    `cells` are a line number, a cell, and whether its column is one of fractions, such as m/z.
    `1,234` tells nothing, and is refused if nothing else does.
    """
    doubtful: tuple[int, str] | None = None
    likely = None
    marked = (one for one in cells if "." in one[1] or "," in one[1])
    for line, cell, fractional in islice(marked, _CELLS_TO_JUDGE):
        marks = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(cell)]
        if len(marks) == 1:
            return marks[0]
        if marks and (fractional or (delimiter == "," and "." in cell)):
            likely = likely or ("." if "." in cell else ",")
        elif marks:
            doubtful = doubtful or (line, cell)
    if doubtful and not likely:
        line, cell = doubtful
        raise InputError(
            f"{cell!r} is {parse_number(cell, '.'):g} with a decimal point and "
            f"{parse_number(cell, ','):g} with a decimal comma; "
            "say which with --decimal point or --decimal comma",
            path,
            line,
        )
    return likely or "."
