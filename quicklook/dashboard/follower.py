"""Turning an exposure, which changes in place, into moments that other threads can read."""

import time
from collections import deque
from collections.abc import Iterator, Mapping

from processors.interface import Data
from quicklook.dashboard.scene import Shown
from streamer import Exposure
from streamer.exposure import Product
from tofcore.measurement import Measurement

_RATE_S = 3.0
_LAG_FRAMES, _LAG_SHARE = 50, 0.2


class Follower:
    """Holds the latest moment of one exposure, and measures its recent count rate."""

    def __init__(self, exposure: Exposure) -> None:
        self._began = exposure.start.time
        self._marks: deque[tuple[float, int, int]] = deque()
        self.update(exposure)

    def is_from_older_archive(self, newcomer: Exposure) -> bool:
        """Return whether a later exposure has no higher number: the hub has a new archive."""
        return newcomer.number <= self.shown.number and newcomer.start.time > self._began

    def update(self, exposure: Exposure) -> None:
        """Take a new moment. Only its counts still grow, which a plot can bear."""
        fit = exposure.products.get("detect")
        since = [
            {**event.data, "shots": event.shots}
            for event in exposure.events
            if event.kind == "detect" and (fit is None or event.frame > fit.frame)
        ]
        per_shot, per_s = self._rates(exposure) if exposure.end is None else (None, None)
        self.shown: Shown = Shown(
            id=exposure.id,
            number=exposure.number,
            measurement=Measurement.of(exposure.spectrum),
            total_counts=exposure.total_counts,
            status=exposure.status,
            end_reason=exposure.end.reason if exposure.end else None,
            planned_shots=exposure.start.planned_shots,
            products=_ParsedOnUse(dict(exposure.products)),
            detections=tuple(since),
            fitted_shots=fit.shots if fit else None,
            outdated=frozenset(_outdated(exposure)),
            counts_per_shot=per_shot,
            counts_per_s=per_s,
        )

    def _rates(self, exposure: Exposure) -> tuple[float | None, float | None]:
        now = (time.monotonic(), exposure.shots or 0, exposure.total_counts)
        self._marks.append(now)
        while len(self._marks) > 2 and self._marks[1][0] < now[0] - _RATE_S:
            self._marks.popleft()
        seconds, shots, counts = (new - old for new, old in zip(now, self._marks[0], strict=True))
        return counts / shots if shots else None, counts / seconds if seconds > 0.5 else None


def _outdated(exposure: Exposure) -> Iterator[str]:
    """Yield the products that lag by more than a working processor would let them."""
    allowed = 0 if exposure.end else max(_LAG_FRAMES, _LAG_SHARE * exposure.frame)
    for kind, product in exposure.products.items():
        if exposure.frame - product.frame > allowed and not product.final:
            yield kind


class _ParsedOnUse(Mapping[str, Data]):
    """With no tab open, no product is ever parsed."""

    def __init__(self, products: dict[str, Product]) -> None:
        self._products = products

    def __getitem__(self, kind: str) -> Data:
        return self._products[kind].data

    def __iter__(self) -> Iterator[str]:
        return iter(self._products)

    def __len__(self) -> int:
        return len(self._products)
