"""What the ground has of each exposure while a link runs, and what became of the rest."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from processors.telemetry.campaign.interest import Interest
from processors.telemetry.link.queue import Fate, Parcel
from processors.telemetry.packets import Packet, Product
from processors.telemetry.payloads.peak_rows import read_peak_list
from processors.telemetry.payloads.peak_table import places_in
from processors.telemetry.payloads.runs import needs_peak_list
from processors.telemetry.payloads.summary import read_summary

_SHOWN_EXPOSURES = 100


@dataclass(slots=True)
class _Exposure:
    """Bins are counted and not kept, so memory stays small."""

    number: int
    label: str
    queued: Counter[Product]
    needed: set[Product]
    """For the ground to analyse the spectrum."""
    received: Counter[Product] = field(default_factory=Counter)
    fates: Counter[Fate] = field(default_factory=Counter)
    classification: dict[str, Any] | None = None
    peaks: int | None = None
    interest: Interest | None = None


class GroundView:
    """A row for each of the latest exposures.

    Classes, peaks and lists are from the packets that arrived. How many were queued, and their
    fates, are the link's own record, as housekeeping would tell it.
    """

    def __init__(self) -> None:
        self.peak_list: dict[str, Any] | None = None
        self.peak_list_of: str | None = None
        self.earlier = 0
        """How many exposures have left the view."""
        self._peak_list_number = -1
        self._exposures: dict[str, _Exposure] = {}

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The oldest first."""
        return [_row(name, known) for name, known in self._exposures.items()]

    def expect(self, exposure: str, label: str, parcels: Sequence[Parcel]) -> None:
        """Note an exposure, whose name the ground has from its observing plan."""
        bins = (one.packet.payload for one in parcels if one.product is Product.SPECTRUM)
        needed = {Product.SPECTRUM, *[Product.PEAK_LIST] * any(map(needs_peak_list, bins))}
        queued, number = (
            Counter(one.product for one in parcels),
            self.earlier + len(self._exposures),
        )
        self._exposures[exposure] = _Exposure(number, label, queued, needed)
        if len(self._exposures) > _SHOWN_EXPOSURES:
            del self._exposures[next(iter(self._exposures))]
            self.earlier += 1

    def explain(self, interests: Mapping[str, Interest]) -> None:
        """Note why exposures stand where they do in the queue."""
        for exposure, known in self._exposures.items():
            known.interest = interests.get(exposure, known.interest)

    def settle(self, gone: Iterable[tuple[Parcel, Fate]]) -> None:
        """Take in packets that have left the memory, one way or another."""
        for parcel, fate in gone:
            if known := self._exposures.get(parcel.exposure):
                known.fates[fate] += 1
                if fate == "sent":
                    self._read(known, parcel.packet)

    def _read(self, known: _Exposure, packet: Packet) -> None:
        known.received[packet.product] += 1
        if packet.product is Product.SUMMARY and (found := read_summary(packet.payload).verdict):
            known.classification = {
                key: getattr(found, key) for key in ("label", "probability", "decided")
            }
        elif packet.product is Product.PEAKS:
            known.peaks = (known.peaks or 0) + len(places_in(packet.payload))
        elif packet.product is Product.PEAK_LIST and known.number > self._peak_list_number:
            self.peak_list = read_peak_list(packet.payload).peak_list.as_dict()
            self.peak_list_of, self._peak_list_number = known.label, known.number


def _row(exposure: str, known: _Exposure) -> dict[str, Any]:
    return {
        "exposure": exposure,
        "label": known.label,
        "products": {
            str(product): {"received": known.received[product], "packets": packets}
            for product, packets in sorted(known.queued.items())
        },
        "packets": known.queued.total(),
        "received": known.fates["sent"],
        "waiting": known.queued.total() - known.fates.total(),
        "lost": known.fates["lost"],
        "dropped": known.fates["dropped"],
        "classification": known.classification,
        "peaks": known.peaks,
        "whole": all(0 < known.received[one] == known.queued[one] for one in known.needed),
        "stands_out": known.interest and known.interest.stands_out,
        "reason": known.interest and known.interest.reason,
    }
