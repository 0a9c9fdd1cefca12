"""What the ground holds of one spectrum, from the packets that reached it and nothing else."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from processors.results.peaks import Peak
from processors.telemetry.packets import Packet, Product
from processors.telemetry.payloads.peak_rows import ReceivedRows, read_peak_list
from processors.telemetry.payloads.peak_table import joined, places_in, read_peaks
from processors.telemetry.payloads.runs import NeedsPeakList, Run, read_run
from processors.telemetry.payloads.setup import Setup, checksum, read_setup
from processors.telemetry.payloads.summary import Summary, read_summary
from processors.telemetry.payloads.windows import read_windows
from tofcore import Instrument, PeakList, Spectrum
from tofcore.instrument import MAX_BINS
from tofcore.spectrum import Conditions, bare_profile

_MALFORMED = (ValueError, TypeError, IndexError, OverflowError, RecursionError, zlib.error)
_MOST_VALUES = 3 * MAX_BINS
_MOST_PEAKS = 100_000


@dataclass
class Batch:
    """The packets of a spectrum that were made together."""

    total: int = 0
    sent: dict[Product, int] = field(default_factory=dict)
    """How many packets each product took, as far as the ground can tell."""
    received: dict[Product, list[Packet]] = field(default_factory=lambda: defaultdict(list))

    @property
    def may_have_had_more(self) -> bool:
        """Whether `sent` may lack products. Version 1 had no total, and always a summary."""
        return self.total != sum(self.sent.values())

    def missing_parts(self, product: Product) -> list[int]:
        """Return the parts of a product that were sent and did not come."""
        here = {packet.part for packet in self.received[product]}
        return [part for part in range(self.sent.get(product, 0)) if part not in here]


class Delivery:
    """The decoded packets of one tag, of any passes, in any order and perhaps twice."""

    def __init__(self, packets: Iterable[Packet]) -> None:
        self.tag: int | None = None
        self.number = 0
        self.summary: Summary | None = None
        self.rows: ReceivedRows | None = None
        self.peaks: list[Peak] = []
        self.peak_places: set[int] = set()
        """Of the peaks that came, in the order of sending."""
        self.setup: Setup | None = None
        self.runs: dict[Product, list[Run]] = defaultdict(list)
        self.batches: dict[int, Batch] = defaultdict(Batch)
        self.locked = 0
        """How many packets of the spectrum cannot be read for lack of the exact peak list."""
        self._bins, self._room = 0, _MOST_VALUES
        self._read: set[tuple[Product, bytes]] = set()
        versions: dict[tuple[Product, int, int], dict[bytes, Packet]] = defaultdict(dict)
        for packet in packets:
            versions[packet.product, packet.batch, packet.part][packet.payload] = packet
            batch = self.batches[packet.batch]
            batch.sent[packet.product] = max(packet.parts, batch.sent.get(packet.product, 0))
            batch.total = max(packet.total, batch.total)
            self.tag, self.number = packet.tag, max(packet.number, self.number)
        for _, by_payload in sorted(versions.items()):
            packet, *rivals = by_payload.values()
            if not rivals:  # of two packets that claim one place, neither can be trusted
                with suppress(*_MALFORMED):  # one that is sound but not ours counts as missing
                    self._take(packet)
        self.received: dict[Product, list[Packet]] = defaultdict(list)
        sent: Counter[Product] = Counter()
        for _, batch in sorted(self.batches.items()):
            if not self.summary and batch.may_have_had_more and not sent[Product.SUMMARY]:
                batch.sent[Product.SUMMARY] = 1
            self._take_setup(batch)
            sent.update(batch.sent)
            for product, own in batch.received.items():
                self.received[product] += own
        self.sent = dict(sorted(sent.items()))
        self.packets_sent = sum(max(b.total, sum(b.sent.values())) for b in self.batches.values())
        """Of all products, in the batches of which anything came."""
        self.peaks.sort(key=lambda peak: peak.mz or 0)

    @property
    def can_be_analysed(self) -> bool:
        """Whether the ground has all that the onboard analysis had."""
        return self.setup is not None and self.spectrum is not None

    @property
    def packets_received(self) -> int:
        """Of all products."""
        return sum(map(len, self.received.values()))

    @property
    def exact_list(self) -> PeakList | None:
        """The peak list, if it came unrounded."""
        return self.rows.peak_list if self.rows and not self.rows.step else None

    @property
    def total_counts(self) -> int | float | None:
        """The summary's, or else the exact peak list's."""
        if self.summary:
            return self.summary.total_counts
        return self.exact_list.total_counts if self.exact_list else None

    def is_complete(self, product: Product) -> bool:
        """Say whether a product was sent and came whole, perhaps in part by a later pass."""
        if len(self.received[product]) == self.sent.get(product):
            return True
        found = self.summary and self.summary.peaks_found
        return {
            Product.SUMMARY: self.summary is not None,
            Product.PEAK_LIST: self.exact_list is not None,
            Product.PEAKS: bool(found) and len(self.peaks) == found,
            Product.SETUP: self.setup is not None,
            Product.SPECTRUM: self.has_every_bin,
        }.get(product, False)

    @property
    def has_every_bin(self) -> bool:
        """Whether the spectrum's runs leave no gap."""
        return bool(self.runs[Product.SPECTRUM]) and not self.missing_bins()

    def missing_bins(self) -> list[tuple[int, int]]:
        """Return the first and last bin of each gap between the spectrum's runs."""
        gaps, next_bin = [], 0
        for run in sorted(self.runs[Product.SPECTRUM], key=lambda run: run.first_bin):
            gaps.append((next_bin, run.first_bin - 1))
            next_bin = max(next_bin, run.first_bin + run.values.size)
        gaps.append((next_bin, self._bins - 1))
        return [(first, last) for first, last in gaps if first <= last]

    def bin_rows(self) -> Iterator[tuple[str, int, int, int | float]]:
        """Yield product, first bin, number of bins and counts of every value that came."""
        for product, runs in sorted(self.runs.items()):
            for run in sorted(runs, key=lambda run: run.first_bin):
                for index, value in enumerate(run.values.tolist()):
                    first = run.first_bin + index * run.factor
                    width = 1 if run.factor == 1 else min(run.factor, self._bins - first)
                    yield str(product), first, width, value

    @property
    def conditions(self) -> Conditions:
        """What is known of the spectrum beside its counts."""
        return self.setup or (
            self.summary.conditions if self.summary else Conditions(bare_profile())
        )

    @cached_property
    def spectrum(self) -> Spectrum | None:
        """The spectrum, if every bin of it came and passed the checks."""
        if not self.has_every_bin:
            return None
        runs = self.runs[Product.SPECTRUM]
        instrument = self.setup.instrument if self.setup else self._bare_instrument()
        if max(run.first_bin + run.values.size for run in runs) != instrument.bins:
            return None
        counts = np.zeros(instrument.bins, np.result_type(*{run.values.dtype for run in runs}))
        for run in runs:
            counts[run.first_bin : run.first_bin + run.values.size] = run.values
        if self.setup and self.setup.checksum != checksum(counts):
            return None
        facts = self.conditions.as_keywords()
        facts["instrument"] = instrument
        if not self.setup and counts.dtype.kind != "i" and facts["values"] == "counts":
            facts["values"] = "scaled"
        return Spectrum(counts, **facts)

    def _take(self, packet: Packet) -> None:
        """Packets come here in the order of the ladder, so the peak list is before the bins."""
        batch, product, payload = self.batches[packet.batch], packet.product, packet.payload
        if product is Product.SUMMARY:
            summary = read_summary(payload)
            batch.sent |= summary.packets_sent
            self.summary = self.summary if self.summary and not summary.listing else summary
        elif (product, payload) in self._read or product is Product.SETUP:
            pass
        elif product is Product.PEAK_LIST:
            rows = read_peak_list(payload)
            self.rows = self.rows if self.rows and self.rows.step < rows.step else rows
        elif product is Product.PEAKS:
            self._take_peaks(payload)
        else:
            self._take_bins(packet)
        self._read.add((product, payload))
        batch.received[product].append(packet)

    def _take_peaks(self, payload: bytes) -> None:
        if len(self.peaks) > _MOST_PEAKS:
            raise ValueError("more peaks than any spectrum has")
        peaks, places = read_peaks(payload), places_in(payload)
        is_new = self.peak_places.isdisjoint(places)
        self.peaks = self.peaks + peaks if is_new else joined(self.peaks, peaks)
        self.peak_places.update(places)

    def _take_setup(self, batch: Batch) -> None:
        parts = batch.received[Product.SETUP]
        if len(parts) == batch.sent.get(Product.SETUP):
            try:
                self.setup = read_setup([one.payload for one in parts])
            except _MALFORMED:
                parts.clear()

    def _take_bins(self, packet: Packet) -> None:
        if self._room <= 0:
            raise ValueError("more values than any spectrum has")
        if packet.product is Product.WINDOWS:
            runs = read_windows(packet.payload)
        else:
            try:
                self._bins, run = read_run(packet.payload, self._room, self.exact_list)
            except NeedsPeakList:
                self.locked += 1
                return
            runs = [run]
        self._room -= sum(run.values.size for run in runs)
        self.runs[packet.product] += runs

    def _bare_instrument(self) -> Instrument:
        offset, slope, _ = (self.summary and self.summary.scale) or (None, None, None)
        return Instrument(bins=self._bins, calibration_offset=offset, calibration_slope=slope)
