"""What the ground knows of each exposure while a link runs, from the packets that arrive."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from processors.telemetry.link import Parcel
from processors.telemetry.packets import Product
from processors.telemetry.peak_rows import read_peak_list
from processors.telemetry.peak_table import read_peaks
from processors.telemetry.summary import read_summary

_SHOWN_EXPOSURES = 50


@dataclass(slots=True)
class _Arrivals:
    """What has come of one exposure. Bins are counted and not kept, so memory stays small."""

    number: int
    label: str
    sent: dict[Product, int] = field(default_factory=dict)
    received: Counter[Product] = field(default_factory=Counter)
    classification: dict[str, Any] | None = None
    peaks: int | None = None


class GroundView:
    """A row for each of the latest exposures of which anything has arrived."""

    def __init__(self) -> None:
        self.rows: list[dict[str, Any]] = []
        self.peak_list: dict[str, Any] | None = None
        self.peak_list_of: str | None = None
        self._peak_list_number = -1
        self._exposures: dict[str, _Arrivals] = {}
        self._heard: dict[int, str] = {}

    def expect(self, exposure: str, label: str) -> None:
        """Note an exposure's name, which the ground has from its own observing plan."""
        self._exposures.setdefault(exposure, _Arrivals(len(self._exposures), label))

    def receive(self, arrivals: list[Parcel]) -> None:
        """Take in packets that were delivered."""
        for parcel in arrivals:
            packet, known = parcel.packet, self._exposures[parcel.exposure]
            self._heard[known.number] = parcel.exposure
            known.sent[packet.product] = packet.parts
            known.received[packet.product] += 1
            self._read(known, packet.product, packet.payload)
        if arrivals:
            latest = sorted(self._heard)[-_SHOWN_EXPOSURES:]
            self._heard = {number: self._heard[number] for number in latest}
            self.rows = [self._row(exposure) for exposure in self._heard.values()]

    def _read(self, known: _Arrivals, product: Product, payload: bytes) -> None:
        if product is Product.SUMMARY:
            summary = read_summary(payload)
            known.sent |= summary.packets_sent
            if summary.verdict:
                section = summary.verdict.as_section()
                known.classification = {"label": section.label, "probability": section.probability}
        elif product is Product.PEAKS:
            known.peaks = (known.peaks or 0) + len(read_peaks(payload))
        elif product is Product.PEAK_LIST and known.number > self._peak_list_number:
            self.peak_list = read_peak_list(payload).peak_list.as_dict()
            self.peak_list_of, self._peak_list_number = known.label, known.number

    def _row(self, exposure: str) -> dict[str, Any]:
        known = self._exposures[exposure]
        return {
            "exposure": exposure,
            "label": known.label,
            "products": {
                str(product): {"received": known.received[product], "packets": packets}
                for product, packets in sorted(known.sent.items())
            },
            "classification": known.classification,
            "peaks": known.peaks,
            "whole": known.received[Product.SPECTRUM] == known.sent.get(Product.SPECTRUM),
        }
