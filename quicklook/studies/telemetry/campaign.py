"""One pass of a campaign: what each exposure gets, why, and what the ground then lacks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rich.console import RenderableType

from processors import Settings
from processors.results.record import caveat_keys
from processors.telemetry.campaign.allocation import as_asked, by_interest, enlist, in_order
from processors.telemetry.campaign.interest import assess
from processors.telemetry.ground.decoder import MAX_STREAM_BYTES
from processors.telemetry.ground.delivery import Delivery
from processors.telemetry.ladder import Ladder
from processors.telemetry.packets import Packet, Product, tag_text
from quicklook.show.table import Table
from quicklook.show.terminal import plain, warnings_text
from quicklook.studies.telemetry.ground_text import tally
from quicklook.studies.telemetry.losses import Losses, Record
from quicklook.studies.telemetry.trial import Trial, exposures_text, origins_of
from quicklook.studies.telemetry.wanted import WantedList
from tofcore import InputError
from tofcore.caveat import Caveat

_SHOWN = 15


@dataclass(frozen=True, slots=True)
class Pass:
    """`exposures` are in the order in which they were served."""

    packets: list[Packet]
    budget_bytes: int | None
    exposures: list[Record]
    losses: Losses
    warnings: list[str]

    @property
    def size_bytes(self) -> int:
        return sum(packet.size_bytes for packet in self.packets)

    def as_dict(self) -> dict[str, Any]:
        """Return the pass as plain data."""
        return {
            "bytes": self.size_bytes,
            "budget_bytes": self.budget_bytes,
            "origins": origins_of(self.losses.trials),
            "exposures": self.exposures,
            **caveat_keys(Caveat("telemetry", one) for one in self.warnings),
        }


def make_pass(
    trials: Sequence[Trial],
    budget_bytes: int | None,
    settings: Settings,
    wanted: WantedList | None = None,
    sent: Sequence[list[Packet]] = (),
) -> Pass:
    """Spend a budget as `wanted` says, or else by interest, on what is not among `sent`."""
    ladders = enlist([one.ladder for one in trials])
    interests = assess([one.sight for one in ladders], settings.ions)
    held = {own[0].tag: own for own in sent}
    warnings = list(_of_strangers(held, ladders))
    rests = [one.less(Delivery(held[one.tag])) if one.tag in held else one for one in ladders]
    budget = MAX_STREAM_BYTES if budget_bytes is None else min(budget_bytes, MAX_STREAM_BYTES)
    if wanted is None:
        scores = [one.score for one in interests]
        order = sorted(range(len(rests)), key=lambda place: -scores[place])
        aims, packings = dict.fromkeys(order, Product.SPECTRUM), by_interest(rests, scores, budget)
        packets, reasons = in_order(packings, scores), {one: interests[one].reason for one in order}
    else:
        packings = as_asked(rests, aims := wanted.among(ladders), budget)
        packets = [packet for place in aims for packet in packings[place]]
        packets.sort(key=lambda packet: min(packet.product, Product.PEAKS))
        reasons = {place: f"wanted, in place {turn}" for turn, place in enumerate(aims, 1)}
    both = [[*held.get(one.tag, ()), *own] for one, own in zip(ladders, packings, strict=True)]
    each = [trial.score(own, settings) for trial, own in zip(trials, both, strict=True)]
    losses, rows = Losses(trials, interests, each), []
    records = losses.by_exposure()
    for place in dict.fromkeys([*aims, *range(len(rests))]):
        size = sum(packet.size_bytes for packet in packings[place])
        needed = rests[place].rungs().of(aims[place]) if place in aims else 0
        own = {"reason": reasons.get(place, "not asked for"), "bytes": size}
        own |= {"lacking_bytes": max(needed - size, 0), "tag": tag_text(ladders[place].tag)}
        rows.append(records[place] | own)
    pairs = zip(ladders, each, strict=True)
    if short := sum(bool(one.rungs().lists) and not score.exact_list for one, score in pairs):
        warnings.append(f"the ground lacks the exact peak list of {short:,} of the exposures")
    return Pass(packets, budget_bytes, rows, losses, warnings)


def _of_strangers(held: Mapping[int, list[Packet]], ladders: Sequence[Ladder]) -> Iterator[str]:
    cause = "a later pass needs the inputs of the first, in their order, and its seed and options"
    for one in ladders:
        if one.tag in held and (number := held[one.tag][0].number) not in (0, one.number):
            raise InputError(f"exposure {number} of --sent is number {one.number} here: {cause}")
    if not (strangers := len(held.keys() - {one.tag for one in ladders})):
        return
    if strangers == len(held):
        raise InputError(f"no packet in --sent is of these exposures: {cause}")
    yield f"{strangers:,} of the exposures in --sent are not among these: {cause}"


def pass_text(done: Pass, name: str) -> Iterator[RenderableType]:
    """Yield the first exposures with their reasons, and the rest in sum."""
    what, rows = exposures_text(done.losses.trials), done.exposures
    budget = f" of {done.budget_bytes:,}" if done.budget_bytes is not None else ""
    yield plain(f"{name}: {done.size_bytes:,}{budget} bytes for {what}", "bold")
    columns = ("exposure", "label", "bytes", "the ground has", "lines", "bytes short", "why")
    yield Table(columns, map(_cells, rows[:_SHOWN]), left=(1, 3, 6))
    if len(rows) > _SHOWN:
        yield plain(f"… and {len(rows) - _SHOWN:,} more; --losses DIR and --json list all.", "dim")
    yield plain(f"The ground then has: {tally(one['ground_has'] for one in rows)}.")
    lines = (sum(one[key] for one in rows) for key in ("lines_on_ground", "lines_on_board"))
    yield plain("Fitted lines on the ground: {:,} of {:,}.".format(*lines))
    if not done.packets:
        yield plain("Nothing is left to send, or nothing more fits: the file is empty.")
    yield from warnings_text(done.warnings)


def _cells(row: Record) -> tuple[Any, ...]:
    return (
        row["exposure"],
        row["label"],
        f"{row['bytes']:,}",
        row["ground_has"],
        f"{row['lines_on_ground']:,} of {row['lines_on_board']:,}",
        f"{row['lacking_bytes']:,}" if row["lacking_bytes"] else "",
        row["reason"],
    )
