"""Ending an exposure on the processors' word."""

import threading
from collections.abc import Collection, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path

import structlog

from streamer import Exposure, Subscriber
from streamer.exposure import Product
from tofcore import InputError
from tofcore.errors import suggest

SAID_BY = {"decided": "classify", "precise": "peak-list", "alarm": "monitor"}
"""The processor behind each condition."""
_PATIENCE_S, _POLL_S = 30.0, 0.1
log = structlog.get_logger()


def parse_conditions(names: Iterable[str], decided: bool = False) -> frozenset[str]:
    """Return the conditions of `--stop-when`, with that of `--stop-when-decided`."""
    conditions = frozenset(name.lower() for name in names)
    for name in conditions - SAID_BY.keys():
        raise InputError(f"unknown --stop-when {name!r}: {suggest(name, SAID_BY)}")
    return conditions | {"decided"} if decided else conditions


class Stopper:
    """Waits for the word on each frame, so that the stop is the same at any speed."""

    def __init__(
        self, listener: Subscriber, conditions: Collection[str], stop: threading.Event
    ) -> None:
        self._listener, self._conditions, self._stop = listener, conditions, stop
        self._running: dict[str, Exposure] = {}
        self._has_warned = False
        self._silent: set[str] = set()
        """The processors that have let the patience run out, and are not waited for any more."""

    def reason(self, exposure_id: str, frames: int) -> str | None:
        """Return why to end an exposure that has sent so many frames, if it is time."""
        kinds = {SAID_BY[name] for name in self._conditions}
        for polls in range(int(_PATIENCE_S / _POLL_S)):
            for one in self._listener.poll(_POLL_S if polls else 0):
                self._running[one.id] = one
                if one.end:
                    del self._running[one.id]
            seen = self._running.get(exposure_id)
            products = seen.products if seen else {}
            heard = {kind for kind, product in products.items() if product.frame >= frames}
            self._silent -= heard
            if self._stop.is_set() or kinds <= heard | self._silent:
                self._check_watch_list(products)
                return reason_that_holds(seen, self._conditions) if seen else None
        self._silent = kinds - heard
        log.warning(f"no word from the {', '.join(self._silent)} processor; going on")
        return None

    def _check_watch_list(self, products: Mapping[str, Product]) -> None:
        product = products.get(SAID_BY["precise"])
        if product and not self._has_warned and "watch" not in product.data:
            self._has_warned = True
            log.warning("--stop-when precise cannot hold: the peak-list processor has no --watch")


def listening_stopper(
    stack: ExitStack, hub: str, key: Path | None, conditions: Collection[str], stop: threading.Event
) -> Stopper | None:
    """Return a stopper with a connection of its own, if there are any conditions."""
    if not conditions:
        return None
    kinds = [SAID_BY[condition] for condition in conditions]
    listener = Subscriber(hub, name="stopper", key=key, counts=False, products=kinds)
    return Stopper(stack.enter_context(listener), conditions, stop)


def ask_if_due(subscriber: Subscriber, exposure: Exposure, conditions: Collection[str]) -> None:
    """Ask another's source to end an exposure in which the conditions hold."""
    is_open = exposure.end is None and not any(one.kind == "stop" for one in exposure.events)
    if is_open and (reason := reason_that_holds(exposure, conditions)):
        subscriber.stop(exposure.id, reason)


def reason_that_holds(exposure: Exposure, conditions: Collection[str]) -> str | None:
    """Return why an exposure should end, by its latest products and events."""
    if "alarm" in conditions and any(event.kind == "monitor" for event in exposure.events):
        return "alarm"
    holds = {"decided": _is_decided, "precise": _is_precise}
    named = [name for name in holds if name in conditions]
    return named[0] if named and all(holds[name](exposure) for name in named) else None


def _is_decided(exposure: Exposure) -> bool:
    """A decision that further counts have overturned is none."""
    product = exposure.products.get("classify")
    found = (product.data.get("classification") if product else None) or {}
    return bool(found.get("decided", True)) and any(one.key == "decided" for one in exposure.events)


def _is_precise(exposure: Exposure) -> bool:
    product = exposure.products.get("peak-list")
    watched = (product.data.get("watch") if product else None) or ()
    return bool(watched) and all(
        one["precision"] is not None and one["precision"] <= one["wanted_precision"]
        for one in watched
    )
