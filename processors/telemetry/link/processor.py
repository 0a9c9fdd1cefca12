"""The `telemetry` processor: a model of the link, fed with each exposure as it ends."""

import math
from collections import deque
from typing import Any

import numpy as np

from processors.interface import Context, Data, Processor
from processors.results.record import caveat_keys
from processors.settings import Settings
from processors.telemetry.campaign.interest import Sight, assess
from processors.telemetry.coding.rows import ROWS
from processors.telemetry.ladder import Ladder
from processors.telemetry.link.ground_view import GroundView
from processors.telemetry.link.plan import LinkPlan, load_link
from processors.telemetry.link.queue import FATES, Link, Parcel
from processors.telemetry.packets import Packet
from processors.telemetry.payloads.peak_rows import peak_list_payloads
from processors.telemetry.payloads.runs import run_payloads
from tofcore import InputError, PeakList, Spectrum
from tofcore.caveat import Caveat

_HISTORY_POINTS = 240
_COMPARED_EXPOSURES = 300


class _Station:
    """Both ends of the link, which outlast any one exposure."""

    def __init__(self, plan: LinkPlan) -> None:
        self.link, self.ground = Link(plan), GroundView()
        self.history: list[tuple[float, int, int]] = [(0.0, 0, 0)]
        self.spacing_s = 1.0
        self._sights: deque[tuple[str, Sight]] = deque(maxlen=_COMPARED_EXPOSURES)

    def judge(self, exposure: str, sight: Sight, ions: tuple[str, ...]) -> None:
        """Judge the latest exposures anew: what was odd at first may have turned out common."""
        self._sights.append((exposure, sight))
        names, sights = zip(*self._sights, strict=True)
        found = dict(zip(names, assess(sights, ions), strict=True))
        self.link.rate({name: one.score for name, one in found.items()})
        self.ground.explain(found)

    def advance(self, seconds: float) -> None:
        """Let the link work, in steps short enough for the history to show its course."""
        steps = min(math.ceil(seconds / self.spacing_s), _HISTORY_POINTS // 4)
        gone = []
        for _ in range(steps):
            gone += self.link.advance(seconds / steps)
            if self.link.time_s >= self.history[-1][0] + self.spacing_s:
                self.note()
        self.ground.settle(gone)

    def note(self) -> None:
        link = self.link
        self.history.append((link.time_s, link.backlog_bytes, link.bytes["sent"].total()))
        if len(self.history) > _HISTORY_POINTS:
            self.history = self.history[::2]
            self.spacing_s = 2 * link.time_s / _HISTORY_POINTS


class TelemetryProcessor(Processor):
    """Publishes the backlog, what was sent, lost or dropped, and what the ground has."""

    kind = "telemetry"

    @classmethod
    def prepare(cls, settings: Settings) -> None:
        """Check the link's file, and load the coders."""
        load_link(settings.link)
        run_payloads(zeros := np.zeros(ROWS, np.int64))
        next(peak_list_payloads(PeakList.of_sums(zeros)))

    def start(self, context: Context) -> None:
        if self.kind not in context.shared:
            context.shared[self.kind] = _Station(load_link(context.settings.link))
        self._station: _Station = context.shared[self.kind]
        self._elapsed_s = 0.0
        self._warnings = []
        if (
            context.previous
            and context.previous.get("link", {}).get("time_s", 0) > self._station.link.time_s
        ):
            self._warnings.append("the link model was restarted, with an empty memory, at time 0")

    def update(self, context: Context) -> Data:
        """Let the link work for as long as the new shots took."""
        self._reach(duration_s(context.spectrum) or 0.0)
        return self._product()

    def finish(self, context: Context) -> Data:
        """Queue the exposure's packets, and let the link work through the pause that follows."""
        station, plan = self._station, self._station.link.plan
        lasted_s = duration_s(context.spectrum)
        if lasted_s is None:
            self._warnings.append(
                f"the shots or the shot rate are unknown, so the link takes the exposure to have "
                f"lasted exposure_s = {plan.exposure_s:g} s"
            )
        self._reach(plan.exposure_s if lasted_s is None else lasted_s)
        ladder = Ladder(context.analysis, plan.ranks)
        parcels = [Parcel(one, context.exposure_id) for one in self._packets(ladder)]
        station.ground.expect(context.exposure_id, context.spectrum.label, parcels)
        if plan.policy == "campaign":
            station.judge(context.exposure_id, ladder.sight, context.settings.ions)
        station.note()
        if dropped := station.link.store(parcels):
            names = ", ".join(map(str, sorted({one.product for one in dropped})))
            self._warnings.append(f"the onboard memory is full, and packets were dropped: {names}")
            station.ground.settle([(parcel, "dropped") for parcel in dropped])
        station.note()
        station.advance(plan.pause_s)
        return self._product()

    def _packets(self, ladder: Ladder) -> list[Packet]:
        plan = self._station.link.plan
        if plan.budget_bytes is None:
            return ladder.pack_all(plan.rebin_factor)
        try:
            return ladder.pack(plan.budget_bytes)
        except InputError as error:
            self._warnings.append(f"nothing was queued: {error}")
            return []

    def _reach(self, elapsed_s: float) -> None:
        self._station.advance(max(0.0, elapsed_s - self._elapsed_s))
        self._elapsed_s = max(elapsed_s, self._elapsed_s)

    def _product(self) -> Data:
        station, ground = self._station, self._station.ground
        columns = map(list, zip(*station.history, strict=True))
        history = dict(zip(("time_s", "backlog_bytes", "sent_bytes"), columns, strict=True))
        return {
            "link": _state(station.link),
            "ground": ground.rows,
            "earlier_exposures": ground.earlier,
            **caveat_keys(Caveat("telemetry", one) for one in self._warnings),
            "view": {
                "history": history,
                "peak_list": ground.peak_list,
                "peak_list_of": ground.peak_list_of,
            },
        }


def duration_s(spectrum: Spectrum) -> float | None:
    """Return how long a spectrum took, if that is known."""
    rate_hz = spectrum.instrument.shot_rate_hz
    return None if spectrum.shots is None or rate_hz is None else spectrum.shots / rate_hz


def _state(link: Link) -> dict[str, Any]:
    plan, wait_s = link.plan, link.plan.next_contact_s(link.time_s)
    return {
        "time_s": round(link.time_s, 3),
        "in_contact": wait_s == 0,
        "next_contact_s": _rounded(wait_s),
        "policy": plan.policy,
        "bit_rate_bps": plan.bit_rate_bps,
        "memory_bytes": plan.memory_bytes,
        "backlog_bytes": link.backlog_bytes,
        "backlog_packets": link.backlog_packets,
        "clear_in_s": _rounded(link.clear_at_s - link.time_s),
        "delayed_bytes": link.delayed_bytes,
        "longest_delay_s": _rounded(link.longest_delay_s),
        **{f"{fate}_bytes": link.bytes[fate].total() for fate in ("sent", "lost", "dropped")},
        "products": [
            {"product": str(one), **{f"{fate}_bytes": link.bytes[fate][one] for fate in FATES}}
            for one in plan.ranks
        ],
    }


def _rounded(seconds: float) -> float | None:
    return round(seconds, 3) if math.isfinite(seconds) else None
