"""What an operator can have the hub do. Any thread may call."""

import threading
from contextlib import suppress
from uuid import uuid4

from processors.watch_list import WATCH_EVENT, added_ions, parse_watched
from quicklook.api.keywords import ion_names
from streamer import Exposure, Subscriber
from streamer.subscriber import NoAnswer
from tofcore import InputError


class ReadOnly(InputError):
    """The dashboard was told to change nothing, or its key may only read."""


class Controls:
    """Stops exposures, and keeps the added ions on the watch list of each that follows."""

    def __init__(self, subscriber: Subscriber, read_only: bool) -> None:
        self._subscriber, self._read_only = subscriber, read_only
        self._added: dict[str, float] = {}
        self._name, self._sent, self._adopted = uuid4().hex, 0, ""
        self._lock = threading.Lock()

    @property
    def are_allowed(self) -> bool:
        """Whether this dashboard may act."""
        return self._subscriber.may_publish and not self._read_only

    def stop(self, exposure_id: str) -> None:
        """Ask an exposure's source to end it."""
        self._check()
        self._subscriber.stop(exposure_id)

    def watch(self, exposure_id: str, add: str = "", remove: str = "") -> None:
        """Change the added ions, from this exposure on. `add` is written as for `--watch`."""
        self._check()
        try:
            new = parse_watched(ion_names(add))
            exposure = self._subscriber.fetch(exposure_id, counts=False, products=WATCH_EVENT)
            with self._lock:
                added = {ion: one for ion, one in (self._added | new).items() if ion != remove}
                parse_watched(_entries(added))
                self._added = added
                self._announce(exposure)
        except InputError as error:
            raise type(error)(str(error).replace("--watch", "the watch list")) from error

    def take(self, exposure: Exposure, is_new: bool) -> None:
        """Give a new exposure the added ions, or take over those that another has added."""
        if exposure.end or not self.are_allowed:
            return
        last = next((one for one in reversed(exposure.events) if one.kind == WATCH_EVENT), None)
        with self._lock:
            if last is None and is_new and self._added:
                self._announce(exposure)
            elif last and last.key != self._adopted and not last.key.startswith(self._name):
                self._adopted = last.key
                with suppress(InputError):  # the peak-list processor says what is wrong
                    self._added = parse_watched(added_ions(exposure) or ())

    def _announce(self, exposure: Exposure) -> None:
        self._sent += 1
        key, data = f"{self._name}.{self._sent}", {"ions": _entries(self._added)}
        self._subscriber.publish_event(
            exposure.id, WATCH_EVENT, key, exposure.frame, exposure.shots, data
        )

    def _check(self) -> None:
        if not self.are_allowed:
            raise ReadOnly("this dashboard is read-only")
        if not self._subscriber.connected:
            raise NoAnswer(f"no answer from a hub at {self._subscriber.address}")


def _entries(added: dict[str, float]) -> list[str]:
    return [f"{ion}:{precision!r}" for ion, precision in added.items()]
