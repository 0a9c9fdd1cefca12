"""A campaign as the ground has it: a row for each exposure, even one of which nothing came."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from processors.analysis import Analysis
from processors.settings import Settings
from processors.telemetry.campaign.interest import Interest, Sight, assess
from processors.telemetry.ground.delivery import Delivery
from processors.telemetry.ground.report import listed, losses
from processors.telemetry.payloads.summary import MAX_EXPOSURES, verdict_of
from tofcore import InputError, Position
from tofcore.measurement import Measurement

_MOST_ROWS = 2 * MAX_EXPOSURES


@dataclass(frozen=True, slots=True)
class Entry:
    """All but `number` is unknown of an exposure of which nothing came."""

    number: int | None
    tag: int | None = None
    label: str = ""
    position: Position | None = None
    origin: str = "unknown"
    shots: int | None = None
    total_counts: int | float | None = None
    classification: str | None = None
    alarms: int | None = None
    holds: str = "nothing"
    received: int = 0
    packets: int | None = None
    is_short: bool = False
    """Whether something was lost that no pass has made up for."""
    interest: Interest = Interest(0.0, "nothing of it came")  # noqa: RUF009  (a tuple)


def holding(delivery: Delivery) -> str:
    """Return the best that has come, in a few words."""
    if delivery.can_be_analysed:
        return "spectrum"
    found = delivery.summary and delivery.summary.peaks_found
    if delivery.peaks:
        share = (
            "" if len(delivery.peaks) == found else f"{len(delivery.peaks):,} of {found or '?'} "
        )
        return f"{share}peaks" + ", no peak list" * (delivery.rows is None)
    if delivery.rows:
        return "rounded peak list" if delivery.rows.step else "peak list"
    return "summary" if delivery.summary else "fragments" if delivery.tag is not None else "nothing"


class Roll:
    """Takes a campaign's deliveries one by one, and keeps only what their rows need."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._entries: list[Entry] = []
        self._sights: list[Sight] = []
        self._sizes: dict[int, int] = {}
        self._heard: set[tuple[int | None, int]] = set()

    def add(self, delivery: Delivery) -> None:
        """Take one more exposure."""
        if len(self._entries) == _MOST_ROWS:
            raise InputError(f"the packets are of more exposures than the limit of {_MOST_ROWS:,}")
        self._sights.append(sight := _sight(delivery, self._settings))
        self._entries.append(_entry(delivery, sight))
        listing, sizes = delivery.summary and delivery.summary.listing, self._sizes
        if listing and listing.exposures:
            sizes[listing.campaign] = max(listing.exposures, sizes.get(listing.campaign, 0))
        self._heard.add((listing.campaign if listing else None, delivery.number))

    def entries(self) -> list[Entry]:
        """Return the exposures in order of number, each judged from its summary and peak list."""
        entries, sights, heard = list(self._entries), self._sights, self._heard
        for place, interest in enumerate(assess(sights, self._settings.ions)):
            if sights[place].counts is None and entries[place].total_counts != 0:
                interest = Interest(0.0, "no peak list came")
            entries[place] = replace(entries[place], interest=interest)
        # Where no summary came, the highest number shows how many there were at least.
        highest = min(max(number for _, number in heard), MAX_EXPOSURES)
        for campaign, size in self._sizes.items() or [(None, highest)]:
            numbers = range(1, size + 1 if len(entries) < _MOST_ROWS else 0)
            entries += (Entry(one) for one in numbers if not {(campaign, one), (None, one)} & heard)
        return sorted(entries, key=lambda entry: entry.number or 0)


def call_roll(deliveries: Iterable[Delivery], settings: Settings) -> list[Entry]:
    """Return the entries of a `Roll` of these deliveries."""
    roll = Roll(settings)
    for delivery in deliveries:
        roll.add(delivery)
    return roll.entries()


def roll_warnings(entries: Sequence[Entry]) -> Iterator[str]:
    """Yield which exposures are missing, and which lack packets."""
    entries = sorted(entries, key=lambda entry: entry.number or 0)
    if absent := [str(one.number) for one in entries if one.tag is None]:
        yield f"nothing came of {len(absent):,} of the exposures: number {listed(absent)}"
    if short := [str(one.number or "?") for one in entries if one.is_short]:
        yield f"{len(short):,} of the exposures lack packets that were sent: number {listed(short)}"


def _sight(delivery: Delivery, settings: Settings) -> Sight:
    sight = Sight.of(delivery.summary, rows := delivery.rows)
    if not (rows and settings.reference):
        return sight
    measured = Measurement(delivery.conditions, peak_list=rows.peak_list)
    found = Analysis(measured, settings).classification.section
    return replace(sight, verdict=verdict_of(found, settings) if found else None)


def _entry(delivery: Delivery, sight: Sight) -> Entry:
    known = delivery.conditions
    return Entry(
        delivery.number or None,
        delivery.tag,
        known.label,
        known.position,
        known.origin,
        known.shots,
        delivery.total_counts,
        sight.verdict.label if sight.verdict else None,
        delivery.summary.alarms if delivery.summary else None,
        holding(delivery),
        delivery.packets_received,
        delivery.packets_sent,
        any(losses(delivery)),
    )
