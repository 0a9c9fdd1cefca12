"""Following the hub, once for all browser tabs."""

import contextlib
import math
import threading
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from quicklook.dashboard.follower import Follower
from quicklook.dashboard.scene import Scene
from quicklook.dashboard.spot_store import MOST_SPOTS, SpotStore
from streamer import Exposure, Subscriber
from tofcore import InputError

MOST_LISTED = 1000
_POLL_S = 0.1
_UNWATCHED_S = 0.25
_ASK_S = 1.0
_WANTED_S = 5.0
_CATCH_UP_S = 0.2


class Feed:
    """Keeps `scene` up to date on its own thread. It asks the hub only for what a tab wants."""

    def __init__(self, subscriber: Subscriber, hub: str) -> None:
        self.subscriber = subscriber
        self.scene = Scene(hub=hub, connected=subscriber.connected)
        """Replaced whenever anything changes, and never changed itself."""
        self._followers: dict[str, Follower] = {}
        self._spots = SpotStore()
        self._unmapped: list[str] | None = None
        self._link_number = 0
        self._wanted: dict[tuple[str, str], float] = {}
        self._asked: dict[tuple[str, str], float] = {}

    def want(self, section: str, exposure_ids: Iterable[str]) -> None:
        """Note that a tab shows this section and these exposures just now. Any thread may call."""
        wishes = [("section", section), *(("exposure", one) for one in exposure_ids if one)]
        self._wanted.update(dict.fromkeys(wishes, time.monotonic()))

    def scene_for(self, exposure_id: str, overlay_ids: Sequence[str]) -> Scene:
        """Return the scene with one tab's choice of exposure and overlays."""
        scene = self.scene
        held = {one.id: one for one in scene.held}
        overlays = tuple(held[one] for one in overlay_ids if one in held)
        return replace(scene, shown=held.get(exposure_id, scene.shown), overlays=overlays)

    def follow(self, stop: threading.Event) -> None:
        """Work until `stop` is set."""
        while not stop.is_set():
            for exposure in self.subscriber.poll(_POLL_S if self._wanted else _UNWATCHED_S):
                self._take(exposure)
            wishes = self._fresh_wishes()
            if self.subscriber.connected:
                for wish in wishes:
                    with contextlib.suppress(InputError):  # a lost hub shows as `connected`
                        self._grant(*wish)
            self._publish(wishes)
            # Frames merge meanwhile, which costs the hub and us less than taking each.
            stop.wait(_POLL_S / 2 if wishes else _UNWATCHED_S)

    def _fresh_wishes(self) -> list[tuple[str, str]]:
        for wish, when in list(self._wanted.items()):
            if when < time.monotonic() - _WANTED_S:
                del self._wanted[wish]
                self._asked.pop(wish, None)
        return list(self._wanted)

    def _take(self, exposure: Exposure) -> None:
        if exposure.id not in self._followers:
            if any(one.is_from_older_archive(exposure) for one in self._followers.values()):
                self._followers, self._spots, self._link_number = {}, SpotStore(), 0
                self._unmapped = None
            self._followers[exposure.id] = Follower(exposure)
        self._followers[exposure.id].update(exposure)
        self._spots.take(exposure)
        if "telemetry" in exposure.products and exposure.number >= self._link_number:
            self._link_number = exposure.number
            self._change(link=exposure.products["telemetry"].data)

    def _grant(self, kind: str, name: str) -> None:
        if (kind, name) == ("section", "maps"):
            self._map_earlier_spots()
            self._change(rasters=self._spots.rasters())
            return
        if time.monotonic() < self._asked.get((kind, name), -math.inf) + _ASK_S:
            return
        self._asked[kind, name] = time.monotonic()
        if kind == "exposure" and name not in self._followers:
            exposure = self.subscriber.fetch(name)
            self._followers.setdefault(exposure.id, Follower(exposure))
        elif (kind, name) == ("section", "health"):
            self._change(health=self.subscriber.status())
        elif (kind, name) == ("section", "archive"):
            self._change(history=tuple(reversed(self.subscriber.list_exposures(MOST_LISTED))))

    def _map_earlier_spots(self) -> None:
        """Fetch the spots from before this process began, a few at a time."""
        if self._unmapped is None:
            listed = self.subscriber.list_exposures(MOST_SPOTS)
            self._unmapped = [one.id for one in listed if one.position and one not in self._spots]
        deadline = time.monotonic() + _CATCH_UP_S
        while self._unmapped and time.monotonic() < deadline:
            try:
                self._spots.take(self.subscriber.fetch(self._unmapped[-1], counts=False))
            except InputError:
                if not self.subscriber.connected:
                    return
            self._unmapped.pop()

    def _publish(self, wishes: list[tuple[str, str]]) -> None:
        known = sorted((one.shown for one in self._followers.values()), key=lambda one: one.number)
        running = [one for one in known if one.status == "running"]
        newest = (running or known)[-1] if known else None
        held = [
            one
            for one in known
            if one is known[-1] or not one.end_reason or ("exposure", one.id) in wishes
        ]
        self._followers = {one.id: self._followers[one.id] for one in held}
        self._change(connected=self.subscriber.connected, shown=newest, held=tuple(held))

    def _change(self, **fields: Any) -> None:
        if any(getattr(self.scene, name) != value for name, value in fields.items()):
            self.scene = replace(self.scene, **fields)
