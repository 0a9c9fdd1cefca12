"""Which products and events an exposure takes."""

from typing import get_args

from streamer.exposure import Event, Product
from streamer.messages import NewEvent, NewProduct, Result
from streamer.record import Record
from streamer.wire import MAX_EVENT_BYTES, MAX_PRODUCT_BYTES, StopReason, check_data
from tofcore import InputError

MAX_KINDS = 32
MAX_EVENTS_BYTES = 32 * 2**20
_EVENT_OVERHEAD_BYTES = 2**9
STOP_EVENT = "stop", "requested"
"""The kind and key of the event that a request to stop is kept as."""


class Results:
    """Adds results to a record. Both methods return None for a repeated or outdated one."""

    def __init__(self, record: Record) -> None:
        self.unsaved: set[str] = set()
        """The kinds whose latest product is not yet in the archive."""
        self._record = record
        stops = (one for one in record.events if (one.kind, one.key) == STOP_EVENT)
        self.stop_reason = next(map(_stop_reason, stops), None)
        """Why the exposure's end was asked for, if it was."""
        self._announced = {(one.kind, one.key) for one in record.events}
        self._events_bytes = sum(len(one.text) + _EVENT_OVERHEAD_BYTES for one in record.events)

    def take_product(self, message: NewProduct) -> Product | None:
        """Put a product in place of the last of its kind."""
        record, kind = self._record, message.kind
        final, last = message.final and message.frame >= record.frame, record.products.get(kind)
        if last is None or last.text != message.data:
            check_data(message.data, MAX_PRODUCT_BYTES)
        self._check_frame(message)
        if last is None and len(record.products) >= MAX_KINDS:
            raise InputError(f"an exposure is limited to {MAX_KINDS} kinds of product")
        product = Product(kind, message.frame, message.shots, message.data, final)
        if last and (last == product or (product.frame, final) < (last.frame, last.final)):
            return None
        record.products[kind] = product
        self.unsaved.add(kind)
        return product

    def take_event(self, message: NewEvent) -> Event | None:
        """Add an event, if it is the first with its kind and key."""
        check_data(message.data, MAX_EVENT_BYTES)
        self._check_frame(message)
        if (message.kind, message.key) in self._announced:
            return None
        size = len(message.data) + _EVENT_OVERHEAD_BYTES
        if self._events_bytes + size > MAX_EVENTS_BYTES:
            raise InputError(f"an exposure is limited to {MAX_EVENTS_BYTES:,} bytes of events")
        self._announced.add((message.kind, message.key))
        self._events_bytes += size
        event = Event(message.kind, message.frame, message.shots, message.data, message.key)
        self._record.events.append(event)
        if (event.kind, event.key) == STOP_EVENT:
            self.stop_reason = _stop_reason(event)
        return event

    def _check_frame(self, message: Result) -> None:
        # Before the end, a processor may be ahead of a hub that is getting lost frames back.
        if self._record.status == "ended" and message.frame > self._record.frame:
            raise InputError(f"exposure {message.exposure} has no frame {message.frame}")


def _stop_reason(event: Event) -> str:
    reason = event.data.get("reason")
    return str(reason) if reason in get_args(StopReason) else "stopped"
