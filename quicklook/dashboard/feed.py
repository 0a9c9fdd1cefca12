"""Following the hub, once for all browser tabs."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from quicklook.dashboard.live import digests
from quicklook.dashboard.live.controls import Controls
from quicklook.dashboard.live.follower import Follower
from quicklook.dashboard.live.spot_store import MOST_SPOTS, SpotStore
from quicklook.dashboard.live.trouble import TroubleLog
from quicklook.dashboard.scene import Scene
from streamer import Exposure, Subscriber
from tofcore import InputError

MOST_LISTED = 1000
_POLL_S = 0.1
_UNWATCHED_S = 0.25
_ASK_S = 1.0
_WANTED_S = 5.0
_CATCH_UP_S = 0.2
_ALWAYS = "hub", "status"
Wish = tuple[str, str]


class Feed:
    """Keeps `scene` up to date on its own thread. Trouble aside, it does only what tabs want."""

    def __init__(self, subscriber: Subscriber, hub: str, read_only: bool = False) -> None:
        self.subscriber = subscriber
        self.controls = Controls(subscriber, read_only)
        self.scene = Scene(hub=hub, connected=subscriber.connected)
        """Replaced whenever anything changes, and never changed itself."""
        self._followers: dict[str, Follower] = {}
        self._spots, self._digests, self._log = SpotStore(), digests.Digests(), TroubleLog()
        self._unmapped: list[str] | None = None
        self._undigested: list[str] = []
        self._link_number = 0
        self._has_met_hub = False
        self._wanted: dict[Wish, float] = {}
        self._asked: dict[Wish, float] = {}

    def want(self, section: str, exposure_ids: Iterable[str]) -> None:
        """Note that a tab shows this section and these exposures just now. Any thread may call."""
        wishes = [("section", section), *(("exposure", one) for one in exposure_ids if one)]
        self._wanted.update(dict.fromkeys(wishes, time.monotonic()))

    def want_inspected(self, exposure_id: str, stages: Iterable[str]) -> None:
        """Note that a tab shows these stages of an exposure's `Inspection`."""
        self._wanted.update({(stage, exposure_id): time.monotonic() for stage in stages})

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
            wishes, is_connected = self._fresh_wishes(), self.subscriber.connected
            self._has_met_hub |= is_connected
            for follower in self._followers.values():
                if follower.note_silence(is_connected):
                    self._log.take_state(follower.shown)
            if self._has_met_hub and not is_connected:
                self._log.take_lost_hub(self.scene.hub)
            self._publish(wishes)
            for wish in (_ALWAYS, *wishes) if is_connected else ():
                with contextlib.suppress(InputError):  # a lost hub shows as `connected`
                    self._grant(*wish)
            self._inspect(wishes)
            # Frames merge meanwhile, which costs the hub and us less than taking each.
            stop.wait(_POLL_S / 2 if wishes else _UNWATCHED_S)

    def _fresh_wishes(self) -> list[Wish]:
        for wish, when in list(self._wanted.items()):
            if when < time.monotonic() - _WANTED_S:
                del self._wanted[wish]
                self._asked.pop(wish, None)
        return list(self._wanted)

    def _take(self, exposure: Exposure) -> None:
        if is_new := exposure.id not in self._followers:
            if any(one.is_from_older_archive(exposure) for one in self._followers.values()):
                self._followers, self._spots, self._link_number = {}, SpotStore(), 0
                self._unmapped = None
            self._followers[exposure.id] = Follower(exposure)
        else:
            self._followers[exposure.id].update(exposure)
        shown = self._followers[exposure.id].shown
        self._log.take_alarms(exposure, shown)
        self._log.take_state(shown)
        self.controls.take(exposure, is_new)
        self._spots.take(exposure)
        self._digests.outdate(exposure.id)
        if "telemetry" in exposure.products and exposure.number >= self._link_number:
            self._link_number = exposure.number
            self._change(link=exposure.products["telemetry"].data)

    def _grant(self, kind: str, name: str) -> None:
        if is_due := time.monotonic() >= self._asked.get((kind, name), -math.inf) + _ASK_S:
            self._asked[kind, name] = time.monotonic()
        if (kind, name) == ("section", "maps"):
            self._map_earlier_spots()
        elif (kind, name) == ("section", "archive"):
            self._list_archive(is_due)
        elif is_due and kind == "exposure" and name not in self._followers:
            exposure = self.subscriber.fetch(name)
            self._followers.setdefault(exposure.id, Follower(exposure))
        elif is_due and (kind, name) == _ALWAYS:
            status = self.subscriber.status()
            self._log.take_status(status)
            is_watched = ("section", "health") in self._wanted
            self._change(health=status | {"time": time.time()} if is_watched else None)

    def _map_earlier_spots(self) -> None:
        """Fetch the spots from before this process began."""
        if self._unmapped is None:
            listed = self.subscriber.list_exposures(MOST_SPOTS)
            self._unmapped = [one.id for one in listed if one.position and one not in self._spots]
        self._fetch_some(self._unmapped, ("map", "classify"), self._spots.take)
        self._change(rasters=self._spots.rasters(), spot_exposures=self._spots.exposure_ids())

    def _list_archive(self, is_due: bool) -> None:
        if is_due:
            listed = self.subscriber.list_exposures(MOST_LISTED)
            self._undigested = self._digests.due(listed)
            self._change(history=tuple(reversed(listed)))
        self._fetch_some(self._undigested, digests.KINDS, self._digests.take)
        self._change(digests=dict(self._digests.known))

    def _fetch_some(
        self, ids: list[str], kinds: Sequence[str], take: Callable[[Exposure], None]
    ) -> None:
        """Work off a list from its end, for a moment, so that the present does not wait."""
        deadline = time.monotonic() + _CATCH_UP_S
        while ids and time.monotonic() < deadline:
            try:
                take(self.subscriber.fetch(ids[-1], counts=False, products=kinds))
            except InputError:
                if not self.subscriber.connected:
                    return
            ids.pop()

    def _inspect(self, wishes: list[Wish]) -> None:
        inspections = {}
        for id_, follower in self._followers.items():
            stages = {kind for kind, name in wishes if name == id_} - {"exposure"}
            if inspection := follower.inspected(stages):
                inspections[id_] = inspection
        self._change(inspections=inspections)

    def _publish(self, wishes: list[Wish]) -> None:
        known = sorted((one.shown for one in self._followers.values()), key=lambda one: one.number)
        running = [one for one in known if one.status == "running"]
        newest = (running or known)[-1] if known else None
        held = [
            one
            for one in known
            if one is known[-1] or not one.end_reason or ("exposure", one.id) in wishes
        ]
        self._followers = {one.id: self._followers[one.id] for one in held}
        self._change(
            connected=self.subscriber.connected,
            may_act=self._has_met_hub and self.controls.are_allowed,
            shown=newest,
            held=tuple(held),
            troubles=self._log.troubles,
        )

    def _change(self, **fields: Any) -> None:
        if any(getattr(self.scene, name) != value for name, value in fields.items()):
            self.scene = replace(self.scene, **fields)
