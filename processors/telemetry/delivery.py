"""What the ground holds of one spectrum, from the packets that reached it and nothing else."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from processors.results.peaks import Peak
from processors.telemetry.bins import Run, read_run, read_windows
from processors.telemetry.packets import Packet, Product
from processors.telemetry.peak_rows import ReceivedRows, read_peak_list
from processors.telemetry.peak_table import read_peaks
from processors.telemetry.summary import (
    ORIGINS,
    POLARITIES,
    Setup,
    Summary,
    checksum,
    read_setup,
    read_summary,
)
from tofcore import Instrument, Spectrum
from tofcore.instrument import MAX_BINS
from tofcore.spectrum import Conditions, bare_profile

_MALFORMED = (ValueError, TypeError, IndexError, OverflowError, RecursionError, zlib.error)
_MOST_VALUES = 3 * MAX_BINS
_MOST_PEAKS = 100_000


class Delivery:
    """The decoded packets of one tag. Their order does not matter, nor do duplicates."""

    def __init__(self, packets: Iterable[Packet]) -> None:
        self.summary: Summary | None = None
        self.rows: ReceivedRows | None = None
        self.peaks: list[Peak] = []
        self.setup: Setup | None = None
        self.runs: dict[Product, list[Run]] = defaultdict(list)
        self.received: dict[Product, list[Packet]] = defaultdict(list)
        self.sent: dict[Product, int] = {}
        """How many packets each product took, as far as the ground can tell."""
        self._bins, self._room = 0, _MOST_VALUES
        versions: dict[tuple[Product, int], set[Packet]] = defaultdict(set)
        for packet in packets:
            versions[packet.product, packet.part].add(packet)
            self.sent[packet.product] = max(packet.parts, self.sent.get(packet.product, 0))
        for _, (packet, *rivals) in sorted(versions.items()):
            if not rivals:  # of two packets that claim one place, neither can be trusted
                self._take(packet)
        if self.is_complete(Product.SETUP):
            try:
                self.setup = read_setup([one.payload for one in self.received[Product.SETUP]])
            except _MALFORMED:
                self.received[Product.SETUP].clear()
        if self.summary:
            self.sent |= self.summary.packets_sent
        self.sent = dict(sorted((self.sent | {Product.SUMMARY: 1}).items()))
        self.peaks.sort(key=lambda peak: peak.mz or 0)
        self.spectrum = self._whole_spectrum()
        """The spectrum, if every bin of it came and passed the checks."""

    @property
    def can_be_analysed(self) -> bool:
        """Whether the ground has all that the onboard analysis had."""
        return self.spectrum is not None and self.setup is not None

    def is_complete(self, product: Product) -> bool:
        """Say whether a product was sent and all its packets came."""
        return len(self.received[product]) == self.sent.get(product)

    def missing_parts(self, product: Product) -> list[int]:
        """Return the parts of a product that were sent and did not come."""
        here = {packet.part for packet in self.received[product]}
        return [part for part in range(self.sent.get(product, 0)) if part not in here]

    def missing_bins(self) -> list[tuple[int, int]]:
        """Return the first and last bin of each gap between the spectrum's runs."""
        gaps, next_bin = [], 0
        for run in self.runs[Product.SPECTRUM]:
            gaps.append((next_bin, run.first_bin - 1))
            next_bin = run.first_bin + run.values.size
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
        if self.setup:
            return self.setup
        if summary := self.summary:
            polarity, origin = POLARITIES[summary.polarity], ORIGINS[summary.origin]
            return Conditions(bare_profile(), summary.shots, polarity, origin=origin)
        return Conditions(bare_profile())

    def _take(self, packet: Packet) -> None:
        try:
            if packet.product is Product.SUMMARY:
                self.summary = read_summary(packet.payload)
            elif packet.product is Product.PEAK_LIST:
                self.rows = read_peak_list(packet.payload)
            elif packet.product is Product.PEAKS:
                if len(self.peaks) > _MOST_PEAKS:
                    return
                self.peaks += read_peaks(packet.payload)
            elif packet.product is not Product.SETUP:
                self._take_bins(packet)
        except _MALFORMED:
            return  # it passed its checks but is not ours, so its part counts as missing
        self.received[packet.product].append(packet)

    def _take_bins(self, packet: Packet) -> None:
        if self._room <= 0:
            raise ValueError("more values than any spectrum has")
        if packet.product is Product.WINDOWS:
            runs = read_windows(packet.payload)
        else:
            self._bins, run = read_run(packet.payload, self._room)
            runs = [run]
        self._room -= sum(run.values.size for run in runs)
        self.runs[packet.product] += runs

    def _whole_spectrum(self) -> Spectrum | None:
        runs = self.runs[Product.SPECTRUM]
        if not self.is_complete(Product.SPECTRUM) or self.missing_bins():
            return None
        counts = np.concatenate([run.values for run in runs])
        instrument = self.setup.instrument if self.setup else self._bare_instrument()
        if counts.size != instrument.bins:
            return None
        if self.setup and self.setup.checksum != checksum(counts):
            return None
        facts = self.conditions.as_keywords()
        facts["instrument"] = instrument
        if not self.setup and counts.dtype.kind != "i":
            facts["values"] = "scaled"
        return Spectrum(counts, **facts)

    def _bare_instrument(self) -> Instrument:
        offset, slope, _ = (self.summary and self.summary.scale) or (None, None, None)
        return Instrument(bins=self._bins, calibration_offset=offset, calibration_slope=slope)


def sort_packets(packets: Iterable[Packet]) -> list[list[Packet]]:
    """Return the packets of each spectrum, in order of first arrival."""
    by_tag: dict[int, list[Packet]] = defaultdict(list)
    for packet in packets:
        by_tag[packet.tag].append(packet)
    return list(by_tag.values())
