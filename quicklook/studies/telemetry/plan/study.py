"""Sweeping budgets over many exposures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from processors import Settings
from processors.results.record import caveat_keys
from processors.telemetry.campaign.allocation import by_interest, enlist
from processors.telemetry.campaign.interest import Interest, assess
from processors.telemetry.link.plan import LinkPlan, load_link
from processors.telemetry.payloads.summary import MAX_EXPOSURES
from quicklook.studies.telemetry.losses import Losses
from quicklook.studies.telemetry.plan.downlink import Downlink, Row
from quicklook.studies.telemetry.plan.needs import Need
from quicklook.studies.telemetry.sources import Sources
from quicklook.studies.telemetry.trial import Trial, Trying, origins_of, run_trials
from tofcore import InputError
from tofcore.caveat import Caveat

MAX_BUDGETS = 200
_STEPS = (100, 125, 160, 200, 250, 315, 400, 500, 630, 800)
_USUAL_BUDGETS = tuple(step * 10**decade for decade in range(7) for step in _STEPS)


@dataclass(frozen=True, slots=True)
class Sweep:
    """One way to share the bytes out: a row for each budget, in rising order, and its losses."""

    name: str
    rows: list[Row]
    losses: list[Losses]

    def smallest_budget_bytes(self, needs: Sequence[Need]) -> int | None:
        """Return the smallest of the budgets that meets every need."""
        good = (row for row in self.rows if all(need.is_met(row) for need in needs))
        return next((row["budget_bytes"] for row in good), None) if needs else None


@dataclass(frozen=True, slots=True)
class Study:
    """A budget is so many bytes an exposure. A campaign pools those of all exposures."""

    equal: Sweep
    campaign: Sweep
    needs: Sequence[Need]
    link: LinkPlan | None
    trials: Sequence[Trial]
    interests: Sequence[Interest]
    unread: Sequence[str]

    @property
    def sweeps(self) -> list[Sweep]:
        """Those that have rows."""
        return [one for one in (self.equal, self.campaign) if one.rows]

    @property
    def lines(self) -> int:
        return sum(len(one.yardstick.true) for one in self.trials)

    @property
    def against_truth(self) -> bool:
        return all(one.has_truth for one in self.trials)

    @property
    def standouts(self) -> int:
        """How many exposures stand out."""
        return sum(one.stands_out for one in self.interests)

    @property
    def least_budgets(self) -> dict[str, int]:
        """The bytes that hold the summary, the exact peak list and the whole of every exposure."""
        least: dict[str, int] = {}
        for one in self.trials:
            least |= {
                k: max(size, least.get(k, 0)) for k, size in one.ladder.least_budgets().items()
            }
        return least

    @property
    def smallest_budget_bytes(self) -> int | None:
        """That of equal shares."""
        return self.equal.smallest_budget_bytes(self.needs)

    @property
    def chosen(self) -> int:
        """The row whose losses are listed: the first that meets the needs, else the middle one."""
        budgets = [row["budget_bytes"] for row in self.equal.rows]
        good = filter(None, (one.smallest_budget_bytes(self.needs) for one in self.sweeps))
        return budgets.index(min(good, default=budgets[len(budgets) // 2]))

    def able(self, need: Need) -> int:
        """Return in how many exposures an ion or a ratio is precise enough on board."""
        return sum(need.name in one.yardstick.needed for one in self.trials)

    def warnings(self) -> Iterator[str]:
        """Yield why a figure is missing at every budget, and what the link's file says in vain."""
        yield from self.unread
        if all(row["accuracy"] is None for row in self.equal.rows):
            yield "no exposure could be classified, so there is no κ"
        elif all(row["kappa"] is None for row in self.equal.rows):
            yield "the exposures are all of one class, so there is no κ; use --need accuracy=…"
        if not self.lines:
            yield "no line was found in any exposure"
        if self.link and self.link.budget_bytes:
            yield "the link's own budget_bytes gives way to the budgets of the sweep"
        if not self.campaign.rows:
            yield f"a campaign holds {MAX_EXPOSURES:,} exposures at most, so none is tried"
        if not self.standouts and any(one.name.startswith("standout") for one in self.needs):
            yield "no exposure stands out"
        for need in (one for one in self.needs if one.is_of_ions and not self.able(one)):
            yield f"no exposure has {need} even on board: that takes more shots, not more bytes"

    def as_dict(self) -> dict[str, Any]:
        """Return the study as plain data."""
        return {
            "exposures": len(self.trials),
            "standouts": self.standouts,
            "lines": self.lines,
            "origins": origins_of(self.trials),
            "against": "truth" if self.against_truth else "whole spectrum",
            "link": self.link and self.link.model_dump(),
            "least_budget_bytes": self.least_budgets,
            "needs": {need.name: need.bound for need in self.needs},
            "precise_on_board": {one.name: self.able(one) for one in self.needs if one.is_of_ions},
            "smallest_budget_bytes": self.smallest_budget_bytes,
            "smallest_campaign_budget_bytes": self.campaign.smallest_budget_bytes(self.needs),
            "budgets": self.equal.rows,
            "campaign": self.campaign.rows,
            **caveat_keys(Caveat("telemetry", one) for one in self.warnings()),
        }


def run_study(
    sources: Sources,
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
    precisions = {need.name: need.bound for need in needs if need.is_of_ions}
    trying = Trying(settings, swept, tuple((link or LinkPlan()).ranks), precisions)
    equal = [Downlink(budget, link, settings) for budget in swept]
    trials, last_change = [], 0
    for trial, packings in run_trials(sources, trying, threads, scheduler):
        trials.append(trial)
        for downlink, packets in zip(equal, packings, strict=True):
            downlink.add(trial, packets)
        trial.scores.clear()  # which holds every packet
        last_change = max(last_change, packings.index(packings[-1]))
    swept = swept if budgets else swept[: last_change + 1]
    is_campaign = len(trials) <= MAX_EXPOSURES
    interests = [Interest(0.0, "too many to compare")] * len(trials)
    if is_campaign:
        interests = assess([one.ladder.sight for one in trials], settings.ions)

    def sweep(name: str, downlinks: Sequence[Downlink]) -> Sweep:
        done = [one.finish(interests, list(precisions)) for one in downlinks]
        return Sweep(name, [row for row, _ in done], [losses for _, losses in done])

    pooled = list(_campaigns(trials, interests, swept, link, settings)) if is_campaign else []
    sweeps = sweep("equal shares", equal[: len(swept)]), sweep("campaign", pooled)
    return Study(*sweeps, needs, link, trials, interests, sources.warnings)


def _campaigns(
    trials: Sequence[Trial],
    interests: Sequence[Interest],
    budgets: Sequence[int],
    link: LinkPlan | None,
    settings: Settings,
) -> Iterator[Downlink]:
    ladders, scores = enlist([one.ladder for one in trials]), [one.score for one in interests]
    least = sum(one.least_bytes for one in ladders)
    for budget in budgets:
        downlink, total = Downlink(budget, link, settings), budget * len(trials)
        downlink.rate(interests)
        packings = by_interest(ladders, scores, total) if total >= least else [[]] * len(trials)
        for trial, packets in zip(trials, packings, strict=True):
            downlink.add(trial, packets)
        yield downlink
