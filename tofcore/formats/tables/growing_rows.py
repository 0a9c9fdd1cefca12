"""Reading a table of single ions while it is written."""

import numpy as np

from tofcore.errors import InputError
from tofcore.files.reading import LineDecoder
from tofcore.formats.facts import MAX_SHOTS, Facts
from tofcore.formats.growing import NewIons
from tofcore.formats.text.cells import is_number
from tofcore.formats.text.column_names import MAX_FLIGHT_NS
from tofcore.formats.text.column_roles import time_unit_ns
from tofcore.formats.text.layout import is_row, split_cells
from tofcore.formats.text.long_table import Wanted, block_numbers, mark_in
from tofcore.formats.text.opened import OpenTable
from tofcore.formats.text.plan import left_out

_MOST_IONS_A_ROW, _RECENT_CHARS = 10_000, 4096
_RANGES = {
    "shot": (0, MAX_SHOTS),
    "channel": (0, MAX_SHOTS),
    "counts": (0, _MOST_IONS_A_ROW),
    "steps": (-128, 127),
    "time": (0, MAX_FLIGHT_NS),
}


class RowDecoder:
    """A row that cannot be read is a fault, and costs no other."""

    def __init__(self, opened: OpenTable, head: bytes) -> None:
        self._opened, self._path, self._line = opened, opened.source.path, 1
        self._lines = LineDecoder(head, opened.options.encoding, self._path)
        roles = opened.plan.roles
        if not roles.keys() & {"channel", "time"}:
            raise InputError("single ions need a channel or a flight time", self._path)
        unused = {"time"} if "channel" in roles else {"steps"}
        self._roles = {role: roles[role] for role in _RANGES if role in roles.keys() - unused}
        places = [one.place for one in self._roles.values()]
        self._wanted, self._mark = Wanted(places, fractional=places), opened.options.decimal
        self._unit_ns: float | None = None
        self._recent = ""
        self.planned_shots = opened.facts.shots
        opened.facts.notes += left_out([one for one in opened.columns if one.place not in places])

    def facts(self) -> Facts:
        """Return what the header says."""
        return self._opened.facts.copy()

    def feed(self, data: bytes, final: bool = False) -> NewIons:
        """Return the ions of the rows that these bytes complete."""
        block, faults = self._lines.feed(data, final), list[InputError]()
        if final and block and not block.endswith("\n"):
            block = self._without_cut_row(block, faults)
        self._recent = (self._recent + block[-_RECENT_CHARS:])[-_RECENT_CHARS:]
        first, self._line = self._line, self._line + block.count("\n")
        if (above := self._opened.layout.first_line - first) > 0:
            first, block = first + above, [*block.split("\n", above), *[""] * above][above]
        lines, table = self._numbers(first, block, faults)
        columns, is_good = dict(zip(self._roles, table, strict=True)), np.ones(lines.size, bool)
        if "time" in columns and lines.size:
            name, facts = self._roles["time"].heading, self._opened.facts
            self._unit_ns = self._unit_ns or time_unit_ns(name, columns["time"], facts, first)
            columns["time"] = columns["time"] * self._unit_ns
        for role, column in columns.items():
            low, high = _RANGES[role]
            fits = (column >= low) & (column <= high) & ((column % 1 == 0) | (role == "time"))
            faults += (
                InputError(f"{column[at]:g} is no possible {role}", self._path, int(lines[at]))
                for at in np.flatnonzero(is_good & ~fits)
            )
            is_good &= fits
        ions = (columns.pop("counts", 1) * is_good).astype(np.int64)
        own = {role: np.repeat(column, ions) for role, column in columns.items()}
        whole = {role: column.astype(np.int64) for role, column in own.items()}
        bins = whole["channel" if "channel" in whole else "time"]
        steps = whole["steps"].astype(np.int8) if "steps" in whole else None
        return NewIons(whole.get("shot"), bins, own.get("time"), steps, faults=faults)

    def _without_cut_row(self, block: str, faults: list[InputError]) -> str:
        """A last row with no line end is whole, unless its last cell is unusually short."""
        *earlier, last = (self._recent + block).split("\n")
        cells = [split_cells(row, self._opened.layout.delimiter) for row in (*earlier[1:], last)]
        sizes = [len(row[-1]) for row in cells if row and is_number(row[-1])]
        if not is_row(last) or (sizes and sizes[-1] >= np.quantile(sizes, 0.25, method="higher")):
            return block
        cause = f"the last row, {last!r:.80}, has no line end and seems cut short"
        faults.append(InputError(cause, self._path, self._line + block.count("\n")))
        return block.removesuffix(last)

    def _numbers(
        self, first: int, block: str, faults: list[InputError]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the lines and the columns of all good rows."""
        layout, found = self._opened.layout, []
        self._mark = self._mark or mark_in([(first, block)], layout, self._wanted, self._path)
        pieces = [(first, block)]
        while pieces:
            line, text = pieces.pop()
            try:
                found.append(
                    block_numbers(self._path, line, text, layout, self._wanted, self._mark or ".")
                )
            except InputError as error:
                faults.append(error)
                rows, at = text.split("\n"), (error.line or line) - line
                middle = (at + 1 + len(rows)) // 2  # so that many faults cost no square of them
                ranges = (middle, len(rows)), (at + 1, middle), (0, at)
                pieces += [(line + a, "\n".join(rows[a:b])) for a, b in ranges if a < b]
        none = np.empty((len(self._roles), 0))
        lines = np.concatenate([np.empty(0, np.int32), *(one[0] for one in found)])
        return lines, np.hstack([none, *(np.array(one[1]) for one in found)])
