"""Following a hub for `watch`: as a view for people, or as a feed for scripts."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

from rich.console import Console

from processors.results.report import without_view
from quicklook.cli.options import print_json
from quicklook.show.live_text import LiveText
from streamer import Exposure, Subscriber

_POLL_S = 0.25


def watch_as_text(subscriber: Subscriber, stop: threading.Event, until_end: bool) -> None:
    """Show the latest exposure, and leave its last state on the screen."""
    latest = None
    with LiveText(Console(highlight=False, markup=False), "Ctrl-C stops watching") as view:
        for _, latest in _changes(subscriber, stop, until_end):
            view.show(latest, subscriber.connected)
    if latest is not None:
        view.leave(latest)


def watch_as_json(subscriber: Subscriber, stop: threading.Event, until_end: bool) -> None:
    """Print one object for each change."""
    printed: WeakKeyDictionary[Exposure, _Printed] = WeakKeyDictionary()
    for changed, _ in _changes(subscriber, stop, until_end):
        for exposure in changed:
            for news in printed.setdefault(exposure, _Printed()).news(exposure):
                print_json(news)


def _changes(
    subscriber: Subscriber, stop: threading.Event, until_end: bool
) -> Iterator[tuple[list[Exposure], Exposure | None]]:
    """Yield what has changed, and the latest exposure."""
    latest: Exposure | None = None
    while not stop.is_set():
        changed = subscriber.poll(_POLL_S)
        latest = max([*changed, *filter(None, [latest])], key=lambda one: one.number, default=None)
        yield changed, latest
        if until_end and latest and latest.end and all(p.final for p in latest.products.values()):
            return


@dataclass(slots=True)
class _Printed:
    """How much of one exposure the feed has told."""

    state: tuple[str, int] | None = None
    events: int = 0
    products: dict[str, tuple[int, bool]] = field(default_factory=dict)

    def news(self, exposure: Exposure) -> Iterator[dict[str, Any]]:
        if (state := (exposure.status, exposure.frame)) != self.state:
            self.state = state
            yield _line("exposure", exposure, exposure) | {
                "label": exposure.start.label,
                "origin": exposure.start.origin,
                "status": exposure.status,
                "planned_shots": exposure.start.planned_shots,
                "total_counts": exposure.total_counts,
            }
        for event in exposure.events[self.events :]:
            about = {"kind": event.kind, "key": event.key, "data": event.data}
            yield _line("event", exposure, event) | about
        self.events = len(exposure.events)
        for kind, product in exposure.products.items():
            if self.products.get(kind) != (product.frame, product.final):
                self.products[kind] = product.frame, product.final
                told = {"kind": kind, "final": product.final, "data": without_view(product.data)}
                yield _line("product", exposure, product) | told


def _line(kind: str, exposure: Exposure, moment: Any) -> dict[str, Any]:
    return {"type": kind, "exposure": exposure.id, "frame": moment.frame, "shots": moment.shots}
