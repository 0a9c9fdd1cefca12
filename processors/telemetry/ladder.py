"""Choosing what to send: the most useful products that fit a budget."""

import math
from collections.abc import Collection, Sequence

from processors.analysis import Analysis
from processors.report import products_of, report_on
from processors.settings import Settings
from processors.telemetry.bins import Windows, run_payloads
from processors.telemetry.packets import (
    MAX_PARTS,
    OVERHEAD_BYTES,
    Packet,
    Product,
    as_packets,
    as_stream,
)
from processors.telemetry.peak_rows import peak_list_payloads
from processors.telemetry.peak_table import PeakTable
from processors.telemetry.summary import setup_payloads, summarise
from tofcore import InputError, Spectrum

_ON_BOARD = ("peak-list", "detect", "classify", "monitor")
_REBIN_FACTORS = (1024, 512, 256, 128, 64, 32, 16, 8, 4, 2)

Payloads = dict[Product, list[bytes]]


class Ladder:
    """One spectrum's products, made once and then packed for any number of budgets."""

    def __init__(self, analysis: Analysis, wanted: Collection[Product] = tuple(Product)) -> None:
        """Products that are not `wanted` are never sent, and take up none of a budget."""
        spectrum, settings = analysis.recorded, analysis.settings
        report = report_on(analysis, products=products_of(analysis, _ON_BOARD))
        self.report, self._counts, self._wanted = report, spectrum.counts, wanted
        self._summary = summarise(spectrum, report, settings)
        setup = setup_payloads(spectrum, report, settings)
        self._salt, self._setup = b"".join(setup), setup if Product.SETUP in wanted else []
        self._rows: list[bytes] = []
        if (rows := report.peak_list) and Product.PEAK_LIST in wanted:
            self._rows += peak_list_payloads(rows, spectrum.values == "scaled")
        strongest = sorted(report.peaks or (), key=lambda peak: -peak.counts)
        self._peaks = PeakTable(strongest if Product.PEAKS in wanted else ())
        self._windows = Windows(spectrum.counts, strongest if Product.WINDOWS in wanted else ())
        self._runs: dict[int, list[bytes]] = {}
        self.least_bytes = _size([self._summary.payload({})])
        """The size of the summary, below which nothing can be sent."""
        self._exact_list_bytes = self.least_bytes + _size(self._rows[:1])

    def least_budgets(self) -> dict[str, int]:
        """Return the smallest budget for each of the main rungs that there is."""
        least = {"summary": self.least_bytes}
        if self._rows:
            least["exact peak list"] = self._exact_list_bytes
        if math.isfinite(whole_bytes := self._whole_bytes()):
            least["whole spectrum"] = int(whole_bytes)
        return least

    def pack(self, budget_bytes: int) -> list[Packet]:
        """Return the packets for a budget, in the order to send them."""
        if budget_bytes < self.least_bytes:
            rows = f", and {self._exact_list_bytes} with the exact peak list" if self._rows else ""
            raise InputError(
                f"a budget of {budget_bytes} bytes is too small for anything: the minimum is "
                f"{self.least_bytes} bytes, for the summary and classification{rows}"
            )
        if (room := budget_bytes - self._whole_bytes()) < 0:
            return self._packets(self._climb(budget_bytes - self.least_bytes))
        # Windows and rebinned values add nothing to it. Peaks stand in if a packet is lost.
        return self._packets(
            {
                Product.PEAK_LIST: self._rows[:1],
                Product.PEAKS: self._peaks.payloads(room)[0],
                Product.SETUP: self._setup,
                Product.SPECTRUM: self._run(1),
            }
        )

    def pack_all(self, rebin_factor: int) -> list[Packet]:
        """Return the packets of every wanted product, each in full."""
        return self._packets(
            {
                Product.PEAK_LIST: self._rows[:1],
                Product.PEAKS: self._peaks.payloads(math.inf)[0],
                Product.SETUP: self._setup,
                Product.WINDOWS: self._windows.payloads(math.inf)[0],
                Product.REBINNED: self._run(rebin_factor),
                Product.SPECTRUM: self._run(1),
            }
        )

    def _climb(self, room: int) -> Payloads:
        """Take each rung in turn, and stop at the first that does not fit in full."""
        sent = {Product.PEAK_LIST: [one for one in self._rows if _size([one]) <= room][:1]}
        if sent[Product.PEAK_LIST] != self._rows[:1]:
            return sent
        room -= _size(self._rows[:1])
        sent[Product.PEAKS], complete = self._peaks.payloads(room)
        room -= _size(sent[Product.PEAKS]) + _size(self._setup)
        if not complete or room < 0:
            return sent
        sent[Product.SETUP] = self._setup
        sent[Product.WINDOWS], complete = self._windows.payloads(room)
        room -= _size(sent[Product.WINDOWS])
        for factor in _REBIN_FACTORS if complete else ():
            if _size(self._run(factor)) > room:
                break
            sent[Product.REBINNED] = self._run(factor)
        return sent

    def _run(self, factor: int) -> list[bytes]:
        """Return the spectrum's payloads; none if they are not wanted, or too many to number."""
        if (Product.SPECTRUM if factor == 1 else Product.REBINNED) not in self._wanted:
            return []
        if factor not in self._runs:
            payloads = list(run_payloads(self._counts, factor))
            self._runs[factor] = payloads if len(payloads) <= MAX_PARTS else []
        return self._runs[factor]

    def _whole_bytes(self) -> float:
        return self._exact_list_bytes + _size(self._setup) + (_size(self._run(1)) or math.inf)

    def _packets(self, sent: Payloads) -> list[Packet]:
        return as_packets({Product.SUMMARY: [self._summary.payload(sent)], **sent}, self._salt)


def encode(spectrum: Spectrum, budget_bytes: int, settings: Settings | None = None) -> bytes:
    """Return the most useful products of a spectrum that fit the budget, as space packets."""
    return as_stream(Ladder(Analysis(spectrum, settings)).pack(budget_bytes))


def _size(payloads: Sequence[bytes]) -> int:
    return sum(len(payload) + OVERHEAD_BYTES for payload in payloads)
