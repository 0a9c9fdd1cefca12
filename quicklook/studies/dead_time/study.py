"""Running the bench, on simulated shots or on real ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from processors.dead_time.supplied import load_correction, name_of
from processors.results.record import caveat_keys
from quicklook.parallel import run_tasks
from quicklook.show.terminal import progress
from quicklook.studies.dead_time.cells import Cell
from quicklook.studies.dead_time.conditions import Condition, sweep, yields_up_to
from quicklook.studies.dead_time.estimates import BUILT_IN
from quicklook.studies.dead_time.plan import RESAMPLES, Plan
from quicklook.studies.dead_time.real.original import Original
from quicklook.studies.dead_time.real.overlay import Overlay
from quicklook.studies.dead_time.real.resamples import run_resamples
from quicklook.studies.dead_time.trials import first_ions, run_trials
from quicklook.studies.dead_time.verdicts import Verdict, best_of
from tofcore.caveat import Caveat
from tofcore.files.writing import provenance

SOURCE = "simulated shots"
_LEAST_REAL_YIELD = 0.01


@dataclass(frozen=True, slots=True)
class Study:
    """A finished sweep: of simulated `conditions`, or of an `original` event file."""

    plan: Plan
    conditions: list[Condition]
    verdicts: list[Verdict]
    original: Original | None = None

    @property
    def users(self) -> list[Verdict]:
        """The verdicts on the user's own corrections."""
        return self.verdicts[len(BUILT_IN) :]

    @property
    def recommended(self) -> list[str]:
        """The corrections that are valid up to the highest yield."""
        return [one.name for one in best_of(self.verdicts)]

    @property
    def caveats(self) -> list[Caveat]:
        """What is doubtful of the file, and where a user's correction is not settled."""
        remedy = "raise --trials or --shots"
        if self.original:
            remedy = "that takes more ions, a sparser file, or a lower --max-yield"
            remedy = f"raise --trials, or else {remedy}" if self.plan.trials < RESAMPLES else remedy
        return [*(self.original.caveats if self.original else ())] + [
            Caveat(
                "not_converged",
                f"{one.name}: the {'' if self.original else 'Monte Carlo '}error is too large to "
                f"settle a tolerance of {self.plan.tolerance:g} in every cell; {remedy}",
            )
            for one in self.users
            if one.status == "not settled"
        ]

    @property
    def record(self) -> dict[str, Any]:
        """What every output says of where it came from."""
        if self.original is None:
            return provenance(SOURCE, self.plan.as_dict())
        settings = self.plan.as_dict(real=True) | self.original.reading
        return provenance(self.original.source, settings) | {"events": self.original.as_dict()}

    def as_dict(self) -> dict[str, Any]:
        """Return the JSON report."""
        return self.record | {
            **caveat_keys(self.caveats),
            "recommended": self.recommended,
            "corrections": [one.as_dict() for one in self.verdicts],
        }


def run_study(plan: Plan, threads: int | None = None, scheduler: str | None = None) -> Study:
    """Run the simulated sweep; the result does not depend on where, or on how many cores."""
    conditions = sweep(plan.instrument, plan.max_yield)
    counts, shots, ions = first_ions(conditions[0], plan.shots, plan.seed)
    for name in plan.corrections:  # a mistake in one should not wait for the workers
        load_correction(name)(counts, shots, conditions[0].dead_time_bins, ions)
    task = partial(run_trials, (*BUILT_IN, *plan.corrections), plan.shots, plan.trials, plan.seed)
    verdicts = _verdicts(plan, task, conditions, "Simulating", threads, scheduler)
    return Study(plan, conditions, verdicts)


def run_real_study(
    plan: Plan, original: Original, threads: int | None = None, scheduler: str | None = None
) -> Study:
    """Run the sweep on a file's shots."""
    least = min(_LEAST_REAL_YIELD, plan.max_yield)
    yields = [one for one in yields_up_to(plan.max_yield) if one >= least]
    if plan.corrections:
        overlay = Overlay(original, least)
        ions = overlay.resample(np.random.default_rng(plan.seed)).recorded
        counts = np.bincount(ions.bins, minlength=original.bins)
        for name in plan.corrections:
            load_correction(name)(counts, overlay.shots, original.imposed_bins, ions)
    task = partial(run_resamples, (*BUILT_IN, *plan.corrections), original, plan.trials, plan.seed)
    verdicts = _verdicts(plan, task, yields, "Resampling", threads, scheduler)
    return Study(plan, [], verdicts, original)


def _verdicts(
    plan: Plan,
    task: Callable[[Any], list[Cell]],
    items: Sequence[Any],
    doing: str,
    threads: int | None,
    scheduler: str | None,
) -> list[Verdict]:
    results = progress(run_tasks(task, items, threads, scheduler), doing, len(items))
    return [
        Verdict(
            name_of(name),
            plan.tolerance,
            [cell for cell in cells if not cell.broken],
            [cell for cell in cells if cell.broken],
        )
        for name, cells in zip(
            (*BUILT_IN, *plan.corrections), zip(*results, strict=True), strict=True
        )
    ]
