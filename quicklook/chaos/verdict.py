"""What must hold once a fault is over."""

import json
from collections import Counter
from typing import Any

import numpy as np

from processors import Settings
from processors.interface import has_failed
from processors.report import final_products
from quicklook.chaos.actors import HANGS, RAISES, digest
from quicklook.chaos.process import Broken, wait_for
from quicklook.chaos.system import UNRULY, System
from quicklook.chaos.trial import Truth
from streamer import Archive, Exposure
from tofcore.timeline import slice_frames

_HISTORY = {"view", "id", "first_seen_shots", "decided_at_shots"}
"""The record of when things were first seen, which a file cannot give."""


def verify(system: System, truth: Truth) -> None:
    """Raise unless archive and subscribers hold the source's counts, and products match them."""
    seen = wait_for(lambda: _settled(system, truth), "the exposure to end with all final products")
    histogram = truth.histogram()
    with Archive.open(system.archive) as archive:
        stored, frames = archive.load(truth.id), list(archive.frames(truth.id))
    slices = slice_frames(truth.frames) if truth.whole_frames else stored.slices
    for holder, exposure in (("archive", stored), ("viewer", seen)):
        if not np.array_equal(exposure.counts, histogram):
            raise Broken(f"the {holder}'s histogram is not the source's")
        if exposure.shots != sum(shots or 0 for shots, _, _ in truth.frames):
            raise Broken(f"the {holder}'s shots are not the source's")
        if exposure.slices != slices:
            raise Broken(f"the {holder}'s slices are not those of the frames")
        _check_products(exposure, system)
        _check_events(exposure)
    if truth.whole_frames and list(map(_as_lists, frames)) != list(map(_as_lists, truth.frames)):
        raise Broken("the archive's frames are not the source's")
    about = f"{truth.id} {truth.status} "
    said = wait_for(
        lambda: [line for line in system.clients["witness"].lines() if line.startswith(about)],
        "the witness to see the end",
    )
    if said[-1] != about + digest(histogram, slices):
        raise Broken("the witness's histogram or slices are not the source's")


def _settled(system: System, truth: Truth) -> Exposure | None:
    system.tend()
    seen = system.seen().get(truth.id)
    if seen is None or seen.status != truth.status:
        return None
    finals = {kind for kind, product in seen.products.items() if product.final}
    return seen if finals >= {*system.kinds, UNRULY} else None


def _check_products(exposure: Exposure, system: System) -> None:
    for kind, expected in final_products(exposure.measurement, Settings(), system.kinds).items():
        found = exposure.products[kind]
        if not found.final or _timeless(found.data) != _timeless(json.loads(json.dumps(expected))):
            raise Broken(f"the final {kind} product is not what `analyze` gives")
    unruly = exposure.products[UNRULY].data
    if exposure.start.label in (RAISES, HANGS):
        if not has_failed(unruly):
            raise Broken("a processor failed, and its final product does not say so")
    elif unruly != {"counts": exposure.total_counts}:
        raise Broken(f"a processor was handed {unruly}, of {exposure.total_counts} counts")


def _check_events(exposure: Exposure) -> None:
    """No line may appear, under whatever id, where one stands that was announced before."""
    if max(Counter((one.kind, one.key) for one in exposure.events).values(), default=1) > 1:
        raise Broken("an event was delivered twice")
    alarms = Counter(one.data["kind"] for one in exposure.events if one.kind == "monitor")
    if max(alarms.values(), default=1) > 1:  # no trial has two troubles of a kind
        raise Broken(f"an alarm was announced twice: {dict(alarms)}")
    standing: dict[Any, float] = {}
    for event in (one.data for one in exposure.events if one.kind == "detect"):
        if event["event"] == "withdrawn":
            standing.pop(event["id"], None)
        else:
            at = event["time_bins"]  # a mass also moves when the scale is refitted
            repeated = event["id"] in standing or any(abs(at - t) < 1 for t in standing.values())
            if event["event"] == "appeared" and repeated:
                raise Broken(f"the line at m/z {event['mz']:.3f} was announced twice")
            standing[event["id"]] = at


def _timeless(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _timeless(value) for key, value in data.items() if key not in _HISTORY}
    return list(map(_timeless, data)) if isinstance(data, list) else data


def _as_lists(frame: tuple[int | None, np.ndarray, np.ndarray]) -> tuple[Any, ...]:
    return frame[0], frame[1].tolist(), frame[2].tolist()
