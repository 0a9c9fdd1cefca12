"""What a correction's cells say of it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from quicklook.studies.dead_time.cells import Cell, Status


@dataclass(frozen=True, slots=True)
class Verdict:
    """One correction's cells in order of yield, with the model's assumptions held and broken."""

    name: str
    tolerance: float
    cells: list[Cell]
    broken: list[Cell]

    @property
    def status(self) -> Status:
        """Invalid if any cell is, and valid only if all are."""
        if self.first("invalid"):
            return "invalid"
        return "not settled" if self.first("not settled") else "valid"

    @property
    def first_miss(self) -> Cell | None:
        """The cell of the lowest yield that is not shown to be within the tolerance."""
        return next((cell for cell in self.cells if not cell.within(self.tolerance)), None)

    def first(self, status: Status) -> Cell | None:
        """Return the cell of the lowest yield that has this status."""
        return next((cell for cell in self.cells if cell.status(self.tolerance) == status), None)

    def max_valid_yield(self, cells: Iterable[Cell] | None = None) -> float:
        """Return the highest yield up to which all cells are valid, or else 0."""
        cells = list(self.cells if cells is None else cells)
        misses = [cell.ions_per_shot for cell in cells if not cell.within(self.tolerance)]
        limit = min(misses, default=math.inf)
        return max((c.ions_per_shot for c in cells if c.ions_per_shot < limit), default=0.0)

    def as_dict(self) -> dict[str, Any]:
        """Return an entry of the JSON's `corrections`."""
        invalid = self.first("invalid")
        return {
            "name": self.name,
            "max_valid_yield": self.max_valid_yield(),
            "min_invalid_yield": invalid and invalid.ions_per_shot,
            "passed": self.status == "valid",
            "status": self.status,
            "cells": [self.row(cell) for cell in self.cells],
            "broken_assumptions": [self.row(cell) for cell in self.broken],
        }

    def row(self, cell: Cell) -> dict[str, Any]:
        """Return a cell as the JSON and the CSV give it."""
        return cell.as_dict(self.tolerance)


def best_of(verdicts: Iterable[Verdict]) -> list[Verdict]:
    """Return the corrections that are valid up to the highest yield, if any is valid at all."""
    verdicts = list(verdicts)
    highest = max(one.max_valid_yield() for one in verdicts)
    return [one for one in verdicts if one.max_valid_yield() == highest > 0]
