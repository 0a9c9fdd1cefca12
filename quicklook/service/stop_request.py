"""Asking any source to end its exposure, and saying what came of it."""

import time
from collections.abc import Callable, Collection
from pathlib import Path

from quicklook.service.stopping import SAID_BY, reason_that_holds
from streamer import Exposure, Subscriber
from tofcore import InputError

_WAIT_S, _POLL_S = 3.0, 0.1


def request_stop(
    hub: str,
    key: Path | None,
    wanted: str | None,
    conditions: Collection[str],
    tell: Callable[[str], None],
) -> bool:
    """Ask now, or once the conditions hold. Say whether any source was asked."""
    kinds = [SAID_BY[name] for name in conditions]
    with Subscriber(hub, name="stop", key=key, counts=False, products=kinds) as subscriber:
        ids = _chosen(subscriber, wanted)
        if not ids:
            tell(f"no exposure is running at {subscriber.address}")
            return False
        seen = {id_: subscriber.fetch(id_, counts=False) for id_ in ids}
        asked: dict[str, float] = {}
        while any(_is_awaited(one, asked) for one in seen.values()):
            for one in seen.values():
                reason = reason_that_holds(one, conditions) if conditions else "stopped"
                if reason and one.end is None and one.id not in asked:
                    subscriber.stop(one.id, reason)
                    asked[one.id] = time.monotonic()
            seen |= {one.id: one for one in subscriber.poll(_POLL_S) if one.id in seen}
    for one in seen.values():
        name = f"exposure {one.id}" + (f" ({one.start.label})" if one.start.label else "")
        if one.end:
            tell(f"{name} has ended, {one.end.reason}, with {one.total_counts:,} counts")
        else:
            tell(f"{name} is asked to stop; its source has not ended it yet")
    return bool(asked)


def _chosen(subscriber: Subscriber, wanted: str | None) -> list[str]:
    running = {one["id"]: one["label"] for one in subscriber.status()["open_exposures"]}
    ids = [id_ for id_ in running if wanted in (None, "all") or id_.startswith(wanted or "")]
    ids = [wanted] if wanted in ids else ids
    listed = ", ".join(f"{id_} ({label:.40})" for id_, label in list(running.items())[:10])
    if running and not ids:
        raise InputError(f"--exposure {wanted} is none of those that are running: {listed}")
    if ids[1:] and wanted != "all":
        raise InputError(
            f"{len(ids)} exposures are running: name one with --exposure, or all: {listed}"
        )
    return ids


def _is_awaited(exposure: Exposure, asked: dict[str, float]) -> bool:
    return (
        exposure.end is None and time.monotonic() < asked.get(exposure.id, float("inf")) + _WAIT_S
    )
