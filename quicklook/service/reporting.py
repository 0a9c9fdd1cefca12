"""What `run` does while its processes work: show progress, and report on each exposure."""

import os
import sys
import threading
import webbrowser
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from rich.console import Console

from processors import Settings
from processors.interface import failure, has_failed
from processors.report import exposure_report_on
from processors.results.report import Report
from quicklook.cli.options import print_report
from quicklook.service.processes import Service
from quicklook.service.stopping import ask_if_due
from quicklook.show.live_text import LiveText
from streamer import Exposure, Subscriber
from streamer.subscriber import NoAnswer

_POLL_S = 0.1
_MOST_PEAKS = 15


def report_until_done(
    service: Service,
    stop: threading.Event,
    settings: Settings,
    source: str,
    as_json: bool,
    browser: bool,
) -> None:
    """Start the source, and return once its exposures are reported and nobody is watching."""
    console = Console(stderr=True, highlight=False, markup=False)
    service.start()
    if service.source is None:
        console.print(f"Publish to the hub at {service.address}", soft_wrap=True)
    with (
        Subscriber(
            service.address, name="run", since=service.since, slices=False, ions=True
        ) as subscriber,
        LiveText(console) as view,
    ):
        ledger, savings, url, said_done = _Ledger(service), _Savings(), None, False
        while True:
            service.tend()
            if stop.is_set() and service.source:
                service.source.ask_to_stop()
                view.footer = "Stopping once the report is in; Ctrl-C again leaves without it"
            ledger.take(changed := subscriber.poll(_POLL_S))
            for exposure in changed if service.stop_when else ():
                with suppress(NoAnswer):  # its next change brings another try
                    ask_if_due(subscriber, exposure, service.stop_when)
            for exposure in ledger.ready():
                is_own = (
                    exposure.start.series == service.series or exposure.number in service.resumable
                )
                origin = source if is_own else f"another source on {service.address}"
                report = exposure_report_on(
                    exposure, _to_report(exposure, service), settings, origin
                )
                view.clear()
                print_report(report, as_json, _MOST_PEAKS)
                if is_own:
                    savings.add(report)
            if url is None and (ledger.latest or service.awaits_data) and service.dashboard:
                url = service.dashboard.first_line() or None
                if url:
                    service.keep_dashboard_port(urlsplit(url).port)
                    view.footer = f"Dashboard: {url}   Hub: {service.address}   Ctrl-C stops"
                    view.clear()
                    print(view.footer, file=sys.stderr if as_json else sys.stdout, flush=True)
                    if browser:
                        _open(url)
            if not ledger.complete(stop.is_set()):
                view.show(ledger.latest, subscriber.connected)
                continue
            if total := savings.take_total():
                view.clear()
                console.print(total, soft_wrap=True)
            if stop.is_set() or service.dashboard is None or service.dashboard.failed:
                break
            if url and not said_done:
                said_done = True
                view.clear()
                console.print(
                    f"The source has ended; until Ctrl-C, the dashboard is at {url}", soft_wrap=True
                )
    if ledger.failures or any(child.failed for child in service.processors.values()):
        raise SystemExit(1)


class _Savings:
    """What stopping early saved over a sequence or a raster."""

    def __init__(self) -> None:
        self._sums: Counter[str] = Counter()
        self._why: str | None = None

    def add(self, report: Report) -> None:
        saved, planned = report.shots_saved, report.planned_shots or 0
        self._why = report.end_reason if saved else self._why
        self._sums.update(exposures=1, early=saved > 0, saved=saved, planned=planned)

    def take_total(self) -> str | None:
        sums, self._sums = self._sums, Counter()
        if sums["exposures"] < 2 or not sums["early"]:
            return None
        return (
            f"{sums['early']} of {sums['exposures']} exposures stopped when {self._why}, "
            f"which saved {sums['saved']:,} of {sums['planned']:,} shots."
        )


class _Ledger:
    """Which new exposures still await their report. Only our source's keep the run going."""

    def __init__(self, service: Service) -> None:
        self.latest: Exposure | None = None
        self.failures = 0
        self._service = service
        self._open: dict[int, Exposure] = {}
        self._reported: dict[int, tuple[str, int]] = {}
        """The status and the frames with which each was reported; an aborted one may come back."""
        self._expected: list[tuple[int, str]] | None = None

    def take(self, exposures: list[Exposure]) -> None:
        for exposure in exposures:
            is_new = exposure.number > self._service.earlier or (
                exposure.number in self._service.resumable and exposure.status != "aborted"
            )
            if is_new and self._reported.get(exposure.number) != (exposure.status, exposure.frame):
                self._reported.pop(exposure.number, None)
                self._open[exposure.number] = exposure
                if self.latest is None or exposure.number >= self.latest.number:
                    self.latest = exposure
                if exposure.start.position is not None:
                    self._service.add_processor("map", "map")

    def ready(self) -> Iterator[Exposure]:
        """Yield, in order, the exposures that have ended and have all their final products."""
        for number, exposure in sorted(self._open.items()):
            if exposure.end is None:
                continue
            finals = _finals(exposure)
            processors = self._service.processors.items()
            if not all(kind in finals or child.failed for kind, child in processors):
                return
            self.failures += any(map(has_failed, finals.values()))
            self._reported[number] = exposure.status, exposure.frame
            yield self._open.pop(number)

    def complete(self, is_stopping: bool) -> bool:
        """Say whether the source is done, and all that it published is reported."""
        if (source := self._service.source) is None:
            return is_stopping and not any(one.end for one in self._open.values())
        if self._expected is None and source.finished:
            self._expected = self._service.own_exposures()
        return self._expected is not None and all(
            number in self._reported and (status != "ended" or self._reported[number][0] == status)
            for number, status in self._expected
        )


def _finals(exposure: Exposure) -> dict[str, Any]:
    return {kind: product.data for kind, product in exposure.products.items() if product.final}


def _to_report(exposure: Exposure, service: Service) -> dict[str, Any]:
    """Return the final products, with a failure for each that a processor never gave."""
    finals = {kind: failure(kind, "it kept dying") for kind in service.processors}
    finals |= _finals(exposure)
    finals.pop("map", None)  # for the dashboard and `quicklook map`; too long for a report
    return finals


def _open(url: str) -> None:
    """Open a browser where there is a screen; without one, a text browser would take over."""
    has_screen = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if has_screen or sys.platform in ("win32", "darwin"):
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
