"""Running the sweep, and what it says of each correction."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from processors.results.record import caveat_keys
from quicklook.parallel import run_tasks
from quicklook.show.terminal import progress
from quicklook.studies.dead_time.conditions import YIELDS, Condition, sweep
from quicklook.studies.dead_time.corrections import BUILT_IN, Correction, load_correction, name_of
from quicklook.studies.dead_time.trials import SIGMAS_OF_DOUBT, Cell, run_trials
from sim.exposure import MAX_IONS
from tofcore import InputError, Instrument
from tofcore.caveat import Caveat
from tofcore.files.writing import provenance

MAX_YIELD = 20.0
SOURCE = "simulated shots"


@dataclass(frozen=True, slots=True)
class Plan:
    """`corrections` are the user's, each a function or `module:function`; ours always run."""

    corrections: tuple[str | Correction, ...] = ()
    tolerance: float = 0.01
    max_yield: float = YIELDS[-1]
    shots: int = 100_000
    trials: int = 200
    seed: int = 0
    instrument: Instrument | None = None

    def __post_init__(self) -> None:
        if not 0 < self.tolerance < math.inf:
            raise InputError(f"--tolerance must be above 0, as 0.01 for 1 %, not {self.tolerance}")
        if not YIELDS[0] <= self.max_yield <= MAX_YIELD:
            raise InputError(
                f"--max-yield must lie between {YIELDS[0]} and {MAX_YIELD:g} ions a shot, "
                f"not {self.max_yield}"
            )
        if self.shots < 1000 or not 5 <= self.trials <= 10_000 or self.seed < 0:
            raise InputError("--shots takes 1,000 or more, --trials 5 to 10,000, --seed 0 or more")
        if self.shots * self.trials * (self.max_yield + 1) > MAX_IONS / 2:
            raise InputError(
                f"shots × trials × (yield + 1) is past the limit of {MAX_IONS / 2:.0e}; lower one"
            )

    @property
    def names(self) -> list[str]:
        """What the user's corrections are called."""
        return list(map(name_of, self.corrections))

    def as_dict(self) -> dict[str, Any]:
        """Return the settings that the outputs record."""
        return asdict(replace(self, corrections=tuple(self.names))) | {
            "instrument": self.instrument and self.instrument.name
        }


@dataclass(frozen=True, slots=True)
class Verdict:
    """One correction's cells, with the model's assumptions held and broken."""

    name: str
    tolerance: float
    cells: list[Cell]
    broken: list[Cell]

    @property
    def first_miss(self) -> Cell | None:
        """The cell of the lowest yield that is not within the tolerance."""
        return next((cell for cell in self.cells if not cell.within(self.tolerance)), None)

    def max_valid_yield(self, cells: Iterable[Cell] | None = None) -> float:
        """Return the highest yield up to which all cells are within the tolerance, or else 0."""
        cells = list(self.cells if cells is None else cells)
        misses = [cell.ions_per_shot for cell in cells if not cell.within(self.tolerance)]
        limit = min(misses, default=math.inf)
        return max((c.ions_per_shot for c in cells if c.ions_per_shot < limit), default=0.0)

    def as_dict(self) -> dict[str, Any]:
        """Return an entry of the JSON's `corrections`."""
        return {
            "name": self.name,
            "max_valid_yield": self.max_valid_yield(),
            "passed": self.first_miss is None,
            "cells": [self.row(cell) for cell in self.cells],
            "broken_assumptions": [self.row(cell) for cell in self.broken],
        }

    def row(self, cell: Cell) -> dict[str, Any]:
        """Return a cell as the JSON and the CSV give it."""
        return asdict(cell) | {"within_tolerance": cell.within(self.tolerance)}


@dataclass(frozen=True, slots=True)
class Study:
    """A finished sweep."""

    plan: Plan
    conditions: list[Condition]
    verdicts: list[Verdict]

    @property
    def users(self) -> list[Verdict]:
        """The verdicts on the user's own corrections."""
        return self.verdicts[len(BUILT_IN) :]

    @property
    def caveats(self) -> list[Caveat]:
        """Where a user's correction passed on too little evidence."""
        tolerance = self.plan.tolerance
        return [
            Caveat(
                "not_converged",
                f"{one.name}: the Monte Carlo error is too large to settle a "
                f"tolerance of {tolerance:g} in every cell; raise --trials or --shots",
            )
            for one in self.users
            if any(SIGMAS_OF_DOUBT * (cell.bias_sigma or 0) > tolerance for cell in one.cells)
        ]

    def as_dict(self) -> dict[str, Any]:
        """Return the JSON report."""
        return provenance(SOURCE, self.plan.as_dict()) | {
            **caveat_keys(self.caveats),
            "corrections": [one.as_dict() for one in self.verdicts],
        }


def run_study(plan: Plan, threads: int | None = None, scheduler: str | None = None) -> Study:
    """Run the sweep; the result does not depend on where, or on how many cores."""
    conditions = sweep(plan.instrument, plan.max_yield)
    for name in plan.corrections:  # a mistake in one should not wait for the workers
        counts = conditions[0].simulate(plan.shots, plan.seed).spectrum().counts
        load_correction(name)(counts, plan.shots, conditions[0].dead_time_bins)
    names = (*BUILT_IN, *plan.corrections)
    task = partial(run_trials, names, plan.shots, plan.trials, plan.seed)
    results = run_tasks(task, conditions, threads, scheduler)
    by_correction = zip(*progress(results, "Simulating", len(conditions)), strict=True)
    verdicts = [
        Verdict(
            name_of(name),
            plan.tolerance,
            [cell for cell in cells if not cell.broken],
            [cell for cell in cells if cell.broken],
        )
        for name, cells in zip(names, by_correction, strict=True)
    ]
    return Study(plan, conditions, verdicts)
