"""Turning an exposure, which changes in place, into moments that other threads can read."""

import time
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import structlog

from processors.interface import Data
from processors.watch_list import added_ions
from quicklook.dashboard.inspection import Inspection
from quicklook.dashboard.scene import Shown
from streamer import Exposure
from streamer.exposure import Product
from tofcore.measurement import Measurement, detached

_RATE_S = 3.0
_LAG_FRAMES, _LAG_SHARE = 50, 0.2
_QUIET_S, _QUIET_GAPS, _LEAST_GAPS, _RECENT_GAPS = 10.0, 5, 3, 20
"""A source is quiet after so long, and after so many times its longest recent gap."""
_INSPECT_S, _INSPECT_SHARE = 1.0, 0.1
log = structlog.get_logger()


class Follower:
    """Holds the latest moment of one exposure, and measures the pace of its frames."""

    def __init__(self, exposure: Exposure) -> None:
        self._marks: deque[tuple[float, int, int]] = deque()
        self._gaps_s: deque[float] = deque(maxlen=_RECENT_GAPS)
        self._frame, self._heard_at = exposure.frame, time.monotonic()
        self._inspection: Inspection | None = None
        self._inspected: tuple[Shown | None, set[str]] = None, set()
        self._inspect_at = 0.0
        self._mark(exposure)
        self.update(exposure)

    def is_from_older_archive(self, newcomer: Exposure) -> bool:
        """Return whether a later exposure has no higher number: the hub has a new archive."""
        began = self._exposure.start.time
        return newcomer.number <= self.shown.number and newcomer.start.time > began

    def update(self, exposure: Exposure) -> None:
        """Take a new moment. Only its counts still grow, which a plot can bear."""
        self._exposure = exposure
        if exposure.frame != self._frame:
            self._gaps_s.append(time.monotonic() - self._heard_at)
            self._frame, self._heard_at = exposure.frame, time.monotonic()
            self._mark(exposure)
        first, last = self._marks[0], self._marks[-1]
        seconds, shots, counts = (new - old for new, old in zip(last, first, strict=True))
        is_open, is_timed = exposure.end is None, exposure.end is None and seconds > 0.5
        self.shown: Shown = shown_of(
            exposure,
            is_quiet=self._is_quiet(),
            counts_per_shot=counts / shots if shots and is_open else None,
            counts_per_s=counts / seconds if is_timed else None,
            shots_per_s=shots / seconds if shots and is_timed else None,
        )

    def note_silence(self, is_connected: bool) -> bool:
        """Say whether the source has just gone quiet. With no hub, that cannot be told."""
        if not is_connected and not self.shown.is_quiet:
            self._heard_at = time.monotonic()
        if self.shown.is_quiet or not self._is_quiet():
            return False
        self.shown = replace(self.shown, is_quiet=True)
        return True

    def inspected(self, stages: set[str]) -> Inspection | None:
        """Return a recent inspection with these stages done, for a tenth of a core at most."""
        (of, done), began = self._inspected, time.monotonic()
        if not stages:
            self._inspection, self._inspected = None, (None, set())
        elif stages - done or (of is not self.shown and began >= self._inspect_at):
            self._inspected, spent_s = (self.shown, stages), -time.thread_time()
            try:
                inspection = Inspection(self.shown, detached(self._exposure.measurement))
                for stage in stages:
                    getattr(inspection, stage)
            except Exception:  # any client may publish anything as a product
                if self._inspection or not of:
                    log.exception("an exposure cannot be inspected", exposure=self.shown.id)
                self._inspection = None
            else:
                self._inspection = inspection
            spent_s += time.thread_time()
            self._inspect_at = began + max(_INSPECT_S, spent_s / _INSPECT_SHARE)
        return self._inspection

    def _is_quiet(self) -> bool:
        if self._exposure.end or len(self._gaps_s) < _LEAST_GAPS:
            return False
        return time.monotonic() - self._heard_at > max(_QUIET_S, _QUIET_GAPS * max(self._gaps_s))

    def _mark(self, exposure: Exposure) -> None:
        self._marks.append((self._heard_at, exposure.shots or 0, exposure.total_counts))
        while len(self._marks) > 2 and self._marks[1][0] < self._heard_at - _RATE_S:
            self._marks.popleft()


def shown_of(exposure: Exposure, **pace: Any) -> Shown:
    """Return an exposure as it is now."""
    fit = exposure.products.get("detect")
    since = [
        {**event.data, "shots": event.shots}
        for event in exposure.events
        if event.kind == "detect" and (fit is None or event.frame > fit.frame)
    ]
    return Shown(
        id=exposure.id,
        number=exposure.number,
        began=exposure.start.time,
        measurement=Measurement.of(exposure.spectrum),
        tally=exposure.tally,
        frame=exposure.frame,
        total_counts=exposure.total_counts,
        status=exposure.status,
        end_reason=exposure.end.reason if exposure.end else None,
        is_asked_to_stop=any(event.kind == "stop" for event in exposure.events),
        planned_shots=exposure.start.planned_shots,
        products=_ParsedOnUse(dict(exposure.products)),
        detections=tuple(since),
        added_ions=added_ions(exposure) or (),
        fitted_shots=fit.shots if fit else None,
        outdated=frozenset(_outdated(exposure)),
        **pace,
    )


def _outdated(exposure: Exposure) -> Iterator[str]:
    """Yield the products that lag by more than a working processor would let them."""
    allowed = 0 if exposure.end else max(_LAG_FRAMES, _LAG_SHARE * exposure.frame)
    for kind, product in exposure.products.items():
        if exposure.frame - product.frame > allowed and not product.final:
            yield kind


class _ParsedOnUse(Mapping[str, Data]):
    """A product is parsed only when a tab, or an alarm, needs it."""

    def __init__(self, products: dict[str, Product]) -> None:
        self._products = products

    def __getitem__(self, kind: str) -> Data:
        return self._products[kind].data

    def __iter__(self) -> Iterator[str]:
        return iter(self._products)

    def __len__(self) -> int:
        return len(self._products)
