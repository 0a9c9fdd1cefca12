"""The live view in a terminal."""

import time
from collections.abc import Iterator
from types import TracebackType
from typing import Self
from weakref import WeakKeyDictionary

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar

from processors.results.report import Findings
from quicklook.show import report_text as text
from quicklook.show.shares import probability_text
from quicklook.show.terminal import heading, plain, warnings_text
from streamer import Exposure

_REDRAW_S = 0.25
_LINE_S = 2.0
_ROWS_BESIDE_PEAKS, _MOST_ALARMS = 21, 4


class LiveText:
    """Redraws one screen in a terminal; in a pipe or log, prints a line now and then."""

    def __init__(self, console: Console, footer: str = "") -> None:
        self.footer = footer
        self._console = console
        self._live: Live | None = None
        self._due = 0.0
        self._last_line = ""
        self._events_seen: WeakKeyDictionary[Exposure, int] = WeakKeyDictionary()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.clear()

    def clear(self) -> None:
        """Give the screen back, until the next `show`."""
        if self._live is not None:
            # One that is started again would first erase as many lines as it last had.
            live, self._live = self._live, None
            live.update("")  # or its last act is to print in full what the window had cut off
            live.stop()

    def leave(self, exposure: Exposure) -> None:
        """Print an exposure to stay."""
        self._console.print(Group(*self._exposure(exposure)))

    def show(self, exposure: Exposure | None, connected: bool = True) -> None:
        """Show an exposure, unless the last showing was just now."""
        if exposure is not None and not self._console.is_terminal:
            self._print_alarms(exposure)
        if (now := time.monotonic()) < self._due:
            return
        if self._console.is_terminal:
            self._due = now + _REDRAW_S
            if self._live is None:
                self._live = Live(
                    console=self._console, auto_refresh=False, transient=True, redirect_stdout=False
                )
                self._live.start()
            self._live.update(Group(*self._screen(exposure, connected)), refresh=True)
        elif (line := _line(exposure, connected)) != self._last_line:
            self._due, self._last_line = now + _LINE_S, line
            self._console.print(plain(line), soft_wrap=True)

    def _print_alarms(self, exposure: Exposure) -> None:
        """In a log, each gets a line of its own, at once."""
        for event in exposure.events[self._events_seen.get(exposure, 0) :]:
            if event.kind == "monitor":
                self._console.print(text.alarm_text(event.data.get("message", "")), soft_wrap=True)
        self._events_seen[exposure] = len(exposure.events)

    def _screen(self, exposure: Exposure | None, connected: bool) -> Iterator[RenderableType]:
        if exposure is None or not connected:
            yield plain(_line(None, connected), "yellow")
        if exposure is not None:
            yield from self._exposure(exposure)
        yield plain(self.footer, "dim")

    def _exposure(self, exposure: Exposure) -> Iterator[RenderableType]:
        start, (width, height) = exposure.start, self._console.size
        origin = "" if start.origin == "unknown" else f"  {start.origin} data"
        yield plain(start.label or exposure.id, "bold") + plain(origin, "dim")
        yield plain(_progress(exposure), "red" if exposure.status in ("stalled", "aborted") else "")
        if start.planned_shots and exposure.shots is not None:
            yield Group(ProgressBar(start.planned_shots, exposure.shots, min(width, 80)), "")
        data = {kind: product.data for kind, product in exposure.products.items()}
        found = Findings.of(data)
        alarms = [alarm.message for alarm in found.alarms or ()]
        shown = found.but(alarms=found.alarms and found.alarms[-_MOST_ALARMS:], corrections=[])
        course = list(text.course_text(shown.but(segments=(found.segments or [])[-_MOST_ALARMS:])))
        yield from course
        height -= sum(len(str(line)) // width + 1 for line in course)
        yield from text.calibration_text(found.calibration)
        if found.peak_list:
            yield from text.peak_list_text(found.peak_list, width)
        yield from text.sample_text(found)
        yield from text.link_text(data.get("telemetry", {}))
        if appeared := _appeared(exposure):
            yield heading("New lines", ", ".join(reversed(appeared[-3:])))
        if found.peaks:
            yield from text.peaks_text(found.peaks, max(3, height - _ROWS_BESIDE_PEAKS))
        warnings = [*start.notes, *(w for one in data.values() for w in one.get("warnings", ()))]
        yield from warnings_text([one for one in dict.fromkeys(warnings) if one not in alarms][:3])


def _appeared(exposure: Exposure) -> list[str]:
    return [
        f"m/z {event.data['mz']:.3f}" + (f" at {event.shots:,} shots" if event.shots else "")
        for event in exposure.events
        if event.kind == "detect" and event.data["event"] == "appeared" and event.data["mz"]
    ]


def _progress(exposure: Exposure) -> str:
    planned = f" of {exposure.start.planned_shots:,}" if exposure.start.planned_shots else ""
    shots = (
        f"frame {exposure.frame}"
        if exposure.shots is None
        else f"{exposure.shots:,}{planned} shots"
    )
    return f"{exposure.status}: {shots}, {exposure.total_counts:,} counts"


def _line(exposure: Exposure | None, connected: bool) -> str:
    if not connected:
        return "waiting for the hub"
    if exposure is None:
        return "waiting for an exposure"
    found = Findings.of({kind: product.data for kind, product in exposure.products.items()})
    parts = [_progress(exposure)]
    if rows := found.peak_list:
        parts.append(
            f"peak list {rows.inorganic.sum():,} inorganic, {rows.organic.sum():,} organic"
        )
    if found.peaks:
        parts.append(f"{len(found.peaks)} peaks")
    if named := found.classification:
        origin = named.reference.origin
        against = "" if origin == "unknown" else f" ({origin} reference set)"
        parts.append(f"{named.label} {probability_text(named.probability)}{against}")
    return " | ".join(parts)
