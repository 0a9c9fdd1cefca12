"""Sweeping budgets over many exposures."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from processors import Settings
from processors.results.record import caveat_keys
from processors.telemetry.link_plan import LinkPlan, load_link
from quicklook.parallel import run_tasks
from quicklook.show.terminal import progress
from quicklook.studies.telemetry.downlink import Downlink, Row
from quicklook.studies.telemetry.needs import Need
from quicklook.studies.telemetry.trial import Source, run_trial
from tofcore import InputError
from tofcore.caveat import Caveat

MAX_BUDGETS = 200
_STEPS = (100, 125, 160, 200, 250, 315, 400, 500, 630, 800)
_USUAL_BUDGETS = tuple(step * 10**decade for decade in range(7) for step in _STEPS)


@dataclass(frozen=True, slots=True)
class Study:
    """A row for each budget, in rising order."""

    rows: list[Row]
    needs: Sequence[Need]
    link: LinkPlan | None
    exposures: int
    lines: int
    origins: list[str]
    against_truth: bool
    least_budgets: dict[str, int]
    """The bytes that hold the summary, the exact peak list and the whole of every exposure."""

    @property
    def smallest_budget_bytes(self) -> int | None:
        """The smallest of the budgets that meets every need."""
        good = (row for row in self.rows if all(need.is_met(row) for need in self.needs))
        return next((row["budget_bytes"] for row in good), None) if self.needs else None

    def warnings(self) -> Iterator[str]:
        """Yield why a figure is missing at every budget, and what the link's file says in vain."""
        if all(row["accuracy"] is None for row in self.rows):
            yield "no exposure could be classified, so there is no κ"
        elif all(row["kappa"] is None for row in self.rows):
            yield "the exposures are all of one class, so there is no κ; use --need accuracy=…"
        if not self.lines:
            yield "no line was found in any exposure"
        if self.link and self.link.budget_bytes:
            yield "the link's own budget_bytes gives way to the budgets of the sweep"

    def as_dict(self) -> dict[str, Any]:
        """Return the study as plain data."""
        return {
            "exposures": self.exposures,
            "lines": self.lines,
            "origins": self.origins,
            "against": "truth" if self.against_truth else "whole spectrum",
            "link": self.link and self.link.model_dump(),
            "least_budget_bytes": self.least_budgets,
            "needs": {need.name: need.bound for need in self.needs},
            "smallest_budget_bytes": self.smallest_budget_bytes,
            "budgets": self.rows,
            **caveat_keys(Caveat("telemetry", one) for one in self.warnings()),
        }


def run_study(
    sources: Iterable[Source],
    budgets: Sequence[int] = (),
    needs: Sequence[Need] = (),
    settings: Settings | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
) -> Study:
    """Sweep the budgets; by default ten a decade, up to the first that holds everything."""
    settings = settings or Settings()
    link = load_link(settings.link) if settings.link else None
    if link is None and any(need.name == "hours" for need in needs):
        raise InputError("--need hours is about a link: give --link FILE")
    if len(swept := sorted(set(budgets or _USUAL_BUDGETS))) > MAX_BUDGETS:
        raise InputError(f"{len(swept):,} budgets are past the limit of {MAX_BUDGETS}")
    task = partial(run_trial, budgets=swept, wanted=(link or LinkPlan()).ranks, settings=settings)
    downlinks = [Downlink(budget, link, settings) for budget in swept]
    exposures = lines = last_change = 0
    origins, against_truth = set(), True
    least: dict[str, int] = {}
    for trial in progress(run_tasks(task, sources, threads, scheduler), "Exposures"):
        for downlink, packets in zip(downlinks, trial.packings, strict=True):
            downlink.add(trial, packets)
        exposures, lines = exposures + 1, lines + len(trial.yardstick.true)
        last_change = max(last_change, trial.packings.index(trial.packings[-1]))
        origins.add(trial.origin)
        against_truth &= trial.has_truth
        least |= {name: max(size, least.get(name, 0)) for name, size in trial.least_budgets.items()}
    if not exposures:
        raise InputError("there is no exposure to plan with")
    rows = [one.finish() for one in (downlinks if budgets else downlinks[: last_change + 1])]
    return Study(rows, needs, link, exposures, lines, sorted(origins), against_truth, least)
