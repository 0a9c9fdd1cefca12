"""Picking an archive's exposures by time, label and position, and listing them."""

import math
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from typing import Any

from streamer.exposure import Summary
from tofcore import InputError
from tofcore.files.writing import iso_time, one_line

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}
_COLUMNS = {
    "id": "<", "start (UTC)": "<", "status": "<", "origin": "<", "polarity": "<", "shots": ">",
    "counts": ">", "x (µm)": ">", "y (µm)": ">", "label": "<",
}  # fmt: skip


@dataclass(frozen=True, slots=True)
class ExposureFilter:
    """Times are in seconds since 1970, and `until` is the first that is too late."""

    since: float
    until: float
    label: str
    near: tuple[float, float] | None
    within_um: float

    def matches(self, exposure: Summary) -> bool:
        """Say whether an exposure meets every condition."""
        label, spot = exposure.label.casefold(), exposure.position
        if self.near and not (
            spot and math.dist(self.near, (spot.x_um, spot.y_um)) <= self.within_um
        ):
            return False
        named = self.label in label or fnmatchcase(label, self.label)
        return named and self.since <= exposure.time < self.until


def parse_filter(
    since: str | None, until: str | None, label: str | None, near: str | None, within_um: float
) -> ExposureFilter:
    """Return the filter that the options of `quicklook list` describe."""
    return ExposureFilter(
        _span("--since", since)[0] if since else -math.inf,
        _span("--until", until)[1] if until else math.inf,
        (label or "").casefold(),
        _point(near) if near else None,
        within_um,
    )


def as_data(exposure: Summary) -> dict[str, Any]:
    """Return an exposure's facts as plain data."""
    return asdict(exposure) | {"time": iso_time(exposure.time)}


def as_lines(exposures: Sequence[Summary]) -> Iterator[str]:
    """Yield a table. It is laid out here because rich takes minutes over a large archive."""
    rows = [tuple(_COLUMNS), *map(_cells, exposures)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = _COLUMNS.values()
    line = "  ".join(f"{{:{side}{width}}}" for side, width in zip(sides, widths, strict=True))
    return (line.format(*row).rstrip() for row in rows)


def _cells(one: Summary) -> tuple[str, ...]:
    spot = (f"{one.position.x_um:g}", f"{one.position.y_um:g}") if one.position else ("–", "–")
    shots = "–" if one.shots is None else f"{one.shots:,}"
    facts = one.id, iso_time(one.time) or "–", one.status, one.origin, one.polarity or "–"
    return (*facts, shots, f"{one.total_counts:,}", *spot, one_line(one.label))


def _span(option: str, text: str) -> tuple[float, float]:
    """Return the start and the end of the day, minute or second that a text names."""
    text = text.strip()
    if age := re.fullmatch(r"(\d+(?:\.\d*)?) *(s|min|m|h|d|w)(?: ago)?", text):
        then = time.time() - float(age[1]) * _SECONDS[age[2]]
        return then, then
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        examples = "2015-09-02, 2015-09-02T22:51 or 2h"
        raise InputError(f"{option} must be a time such as {examples}, not {text!r}") from None
    start = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    clock = re.search(r"[T ]\d\d:\d\d(:\d\d)?", text)
    return start, start + (86400 if len(text) <= 10 else 60 if clock and not clock[1] else 1)


def _point(text: str) -> tuple[float, float]:
    try:
        x_um, y_um = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--near must be two numbers, as in 5000,2380, not {text!r}") from None
    return x_um, y_um
