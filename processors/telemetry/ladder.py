"""Choosing what to send of one spectrum: the most useful products that fit a budget."""

import math
from collections.abc import Collection, Sequence
from copy import copy
from hashlib import blake2s
from itertools import accumulate
from typing import NamedTuple

from processors.analysis import Analysis
from processors.report import products_of, report_on
from processors.results.peaks import Peak
from processors.results.report import Report
from processors.settings import Settings
from processors.telemetry.campaign.interest import Sight
from processors.telemetry.ground.delivery import Delivery
from processors.telemetry.packets import MAX_PARTS, Packet, Product, as_packets, as_stream
from processors.telemetry.payloads.peak_rows import ReceivedRows, peak_list_payloads, read_peak_list
from processors.telemetry.payloads.peak_table import PeakTable
from processors.telemetry.payloads.runs import Guide, run_payloads
from processors.telemetry.payloads.series import pack, size_of
from processors.telemetry.payloads.setup import checksum, setup_payloads
from processors.telemetry.payloads.summary import Listing, Summary, summarise
from processors.telemetry.payloads.windows import Windows
from tofcore import InputError, Spectrum

_ON_BOARD = ("peak-list", "detect", "classify", "monitor")
_REBIN_FACTORS = (1024, 512, 256, 128, 64, 32, 16, 8, 4, 2)

Payloads = dict[Product, list[bytes]]


class Rungs(NamedTuple):
    """The budgets that hold each product with all before it."""

    summary: int
    lists: list[int]
    """From the coarsest to the exact one."""
    peaks: int
    """With the setup, whose warnings say how far to trust them; or the spectrum, if less."""
    whole: int
    """`peaks`, if the spectrum cannot be sent."""
    everything: int
    """The whole spectrum and the fitted peaks."""

    def of(self, product: Product) -> int:
        """Return the budget for the exact peak list, the peaks or the spectrum."""
        listed = max([self.summary, *self.lists])
        return {Product.PEAKS: self.peaks, Product.SPECTRUM: self.whole}.get(product, listed)


class _StandIns:
    """Windows and rebinned sums, which go only where the spectrum does not."""

    def __init__(
        self, analysis: Analysis, peaks: Sequence[Peak], wanted: Collection[Product]
    ) -> None:
        self._counts, self._is_rebinned = analysis.recorded.counts, Product.REBINNED in wanted
        self.windows = Windows(self._counts, peaks if Product.WINDOWS in wanted else ())
        self._rebinned: dict[int, list[bytes]] = {}

    def rebinned(self, factor: int) -> list[bytes]:
        if self._is_rebinned and factor not in self._rebinned:
            self._rebinned[factor] = _numbered(run_payloads(self._counts, factor))
        return self._rebinned.get(factor, [])

    def climb(self, room: int) -> Payloads:
        windows, complete = self.windows.payloads(room)
        sent, room = {Product.WINDOWS: windows}, room - size_of(windows)
        for factor in _REBIN_FACTORS if complete else ():
            if size_of(self.rebinned(factor)) > room:
                break
            sent[Product.REBINNED] = self.rebinned(factor)
        return sent


class Ladder:
    """One spectrum's products, made once and then packed for any number of budgets."""

    def __init__(self, analysis: Analysis, wanted: Collection[Product] = tuple(Product)) -> None:
        """`wanted` are the products to send, most urgent first. Others take none of a budget."""
        spectrum, settings = analysis.recorded, analysis.settings
        self.report = report = report_on(analysis, products=products_of(analysis, _ON_BOARD))
        self.summary, self.listing = summarise(spectrum, report, settings), Listing.of(spectrum)
        exact = ReceivedRows(report.peak_list, 0) if report.peak_list else None
        self.sight = Sight.of(self.summary, exact)
        self._summary: Summary | None = self.summary
        self._rows: list[bytes] = []
        if report.peak_list and Product.PEAK_LIST in wanted:
            self._rows += peak_list_payloads(report.peak_list, spectrum.values == "scaled")
        strongest = sorted(report.peaks or (), key=lambda peak: -peak.counts)
        self._peaks = PeakTable(strongest if Product.PEAKS in wanted else ())
        self._setup = setup_payloads(spectrum, report, settings) if Product.SETUP in wanted else []
        self._spectrum = _spectrum_payloads(analysis, report, list(wanted))
        self._can_be_whole = bool(self._spectrum)
        self._stand_ins: _StandIns | None = _StandIns(analysis, strongest, wanted)
        # Packets under one tag must fit together, whichever pass they are of.
        known = pack(checksum(spectrum.counts), spectrum.shots, *self.listing)
        digest = blake2s(b"".join([known, *self._rows[:1], *self._peaks.in_full]), digest_size=4)
        self.tag, self.number = int.from_bytes(digest.digest()), 0
        self._batches: Collection[int] = ()

    def stowed(self) -> "Ladder":
        """Return a copy that is small enough to keep for a day: it has no report and no counts.

        In place of windows and sums it sends the spectrum's first packets, which a later pass can
        complete.
        """
        light = copy(self)
        light._stand_ins, light._peaks = None, self._peaks.stowed()
        del light.report
        return light

    def enlisted(self, tag: int, number: int, campaign: int, exposures: int) -> "Ladder":
        """Return a copy whose packets say which exposure of which campaign they are of."""
        member = copy(self)
        listing = self.listing._replace(campaign=campaign, exposures=exposures)
        member.tag, member.number = tag, number
        member._summary = self.summary._replace(listing=listing)
        return member

    def less(self, held: Delivery) -> "Ladder":
        """Return a copy without what the ground holds."""
        rest = copy(self)
        rest._batches = held.batches
        rest._summary = None if held.summary else self._summary
        if rows := held.rows:
            rest._rows = [one for one in self._rows if read_peak_list(one).step < rows.step]
        rest._peaks = PeakTable(()) if held.can_be_analysed else self._peaks.less(held.peak_places)
        rest._setup = [] if held.setup else self._setup
        there = {packet.payload for packet in held.received[Product.SPECTRUM]}
        rest._spectrum = [one for one in self._spectrum if one not in there]
        return rest

    @property
    def least_bytes(self) -> int:
        """The size of the summary, below which nothing can be sent."""
        return size_of([self._summary.payload({})] if self._summary else [])

    def rungs(self) -> Rungs:
        """Return what each step takes."""
        least = self.least_bytes
        listed = least + size_of(self._rows[:1] + self._setup)
        peaks, whole = (listed + size_of(one) for one in (self._peaks.in_full, self._spectrum))
        lists = [least + size_of([one]) for one in reversed(self._rows)]
        everything = peaks + whole - listed
        if not self._can_be_whole:
            return Rungs(least, lists, peaks, peaks, everything)
        return Rungs(least, lists, min(peaks, whole), whole, everything)

    def least_budgets(self) -> dict[str, int]:
        """Return the smallest budget for each of the main rungs that there is."""
        rungs = self.rungs()
        least = {"summary": rungs.summary}
        if self._rows:
            least["exact peak list"] = rungs.lists[-1]
        if self._can_be_whole:
            least["whole spectrum"] = rungs.whole
        return least

    def pack(self, budget_bytes: int) -> list[Packet]:
        """Return the packets for a budget, in the order to send them."""
        rungs = self.rungs()
        if budget_bytes < rungs.summary:
            rows = f", and {rungs.lists[-1]} with the exact peak list" if self._rows else ""
            raise InputError(
                f"a budget of {budget_bytes} bytes is too small for anything: the minimum is "
                f"{rungs.summary} bytes, for the summary and classification{rows}"
            )
        if not self._can_be_whole or budget_bytes < rungs.whole:
            return self._climb(budget_bytes - rungs.summary)
        # Windows and rebinned values add nothing to it. Peaks stand in if a packet is lost.
        peaks = self._peaks.payloads(budget_bytes - rungs.whole)[0]
        return self._packets(self._in_full() | {Product.PEAKS: peaks}, self._summary)

    def pack_all(self, rebin_factor: int) -> list[Packet]:
        """Return the packets of every wanted product, each in full."""
        sent = self._in_full()
        if self._stand_ins:
            sent[Product.WINDOWS] = self._stand_ins.windows.payloads(math.inf)[0]
            sent[Product.REBINNED] = self._stand_ins.rebinned(rebin_factor)
        return self._packets(sent, self._summary)

    def _in_full(self) -> Payloads:
        return {
            Product.PEAK_LIST: self._rows[:1],
            Product.PEAKS: self._peaks.in_full,
            Product.SETUP: self._setup,
            Product.SPECTRUM: self._spectrum,
        }

    def _climb(self, room: int) -> list[Packet]:
        """Take each rung in turn, and stop at the first that does not fit in full."""
        summary = self._summary
        sent = {Product.PEAK_LIST: [one for one in self._rows if size_of([one]) <= room][:1]}
        if sent[Product.PEAK_LIST] != self._rows[:1]:
            return self._packets(sent, summary)
        room -= size_of(self._rows[:1])
        if summary and not summary.listing and self.listing.position:  # so that it can be mapped
            placed = summary._replace(listing=self.listing)
            if (more := len(placed.payload({})) - len(summary.payload({}))) <= room:
                summary, room = placed, room - more
        sent[Product.PEAKS], complete = self._peaks.payloads(room)
        room -= size_of(sent[Product.PEAKS] + self._setup)
        if complete and room >= 0:
            sent[Product.SETUP] = self._setup
            sent |= self._stand_ins.climb(room) if self._stand_ins else self._first_bins(room)
        return self._packets(sent, summary)

    def _first_bins(self, room: int) -> Payloads:
        ends = accumulate(size_of([one]) for one in self._spectrum)
        return {Product.SPECTRUM: self._spectrum[: sum(end <= room for end in ends)]}

    def _packets(self, sent: Payloads, summary: Summary | None) -> list[Packet]:
        sent = sent | {Product.SUMMARY: [summary.payload(sent)] if summary else []}
        return as_packets(dict(sorted(sent.items())), self.tag, self.number, self._batches)


def encode(spectrum: Spectrum, budget_bytes: int, settings: Settings | None = None) -> bytes:
    """Return the most useful products of a spectrum that fit the budget, as space packets."""
    return as_stream(Ladder(Analysis(spectrum, settings)).pack(budget_bytes))


def _spectrum_payloads(analysis: Analysis, report: Report, wanted: list[Product]) -> list[bytes]:
    """They rest on the peak list only if that goes before them."""
    if Product.SPECTRUM not in wanted:
        return []
    spectrum, guide = analysis.recorded, None
    goes_first = Product.PEAK_LIST in wanted[: wanted.index(Product.SPECTRUM)]
    if goes_first and report.peak_list and report.calibration:
        scale, split = report.calibration.calibration, spectrum.instrument.split_slope
        guide = Guide.of(report.peak_list, scale, split)
    shape = analysis.shape.shape if report.line_shape else None
    return _numbered(run_payloads(spectrum.counts, 1, shape, guide))


def _numbered(payloads: list[bytes]) -> list[bytes]:
    """Return none, if they are too many to number."""
    return payloads if len(payloads) <= MAX_PARTS else []
