"""How an exposure changes as it runs, as stretches of shots within which it is steady."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sim.scenario_file import Ramp, Step

_STEP_BINS, _STEP_YIELD, _STEP_LAYER = 0.1, 0.02, 0.04
_MOST_STEPS = 200
_BINS_PER_PPM = 0.03
"""At a flight time of 30,000 bins; it only sets how fine the steps are."""


class Stretch(NamedTuple):
    """The shots from `first` up to `last`."""

    first: int
    last: int
    shift_bins: float = 0.0
    shift_ppm: float = 0.0
    """Of the flight time."""
    beam: float = 1.0
    """The factor on every line's yield."""
    layers: tuple[float, ...] = (1.0,)
    """Each layer's share of the surface."""


def plan_course(step: Step) -> tuple[Stretch, ...]:
    """Return the stretches of an exposure; none if it is steady."""
    shares = {share for ramp, size in _changes(step) for share in _steps(ramp, size)}
    edges = sorted({0, step.shots, *(round(share * step.shots) for share in shares)})
    return tuple(_stretch(step, *shots) for shots in pairwise(edges)) if shares else ()


def _changes(step: Step) -> Iterator[tuple[Ramp, float]]:
    """Yield each change, with its size in steps."""
    for drift in (*step.drift, *(jump.as_drift() for jump in step.jump)):
        yield drift, (abs(drift.bins) + _BINS_PER_PPM * abs(drift.ppm)) / _STEP_BINS
    yield from ((fade, abs(math.log(fade.factor)) / _STEP_YIELD) for fade in step.fade)
    yield from ((gap, 1) for gap in step.gap)
    yield from ((layer.ramp, 1 / _STEP_LAYER) for layer in step.layer)


def _steps(ramp: Ramp, size: float) -> list[float]:
    return list(np.linspace(ramp.start, ramp.end, min(math.ceil(size), _MOST_STEPS) + 1))


def _stretch(step: Step, first: int, last: int) -> Stretch:
    at = (first + last) / 2 / step.shots
    drifts = *step.drift, *(jump.as_drift() for jump in step.jump)
    beam = math.prod(fade.factor ** fade.done(at) for fade in step.fade)
    beam *= not any(gap.start <= at < gap.end for gap in step.gap)
    layers = [1.0]
    for layer in step.layer:
        bared = layer.ramp.done(at)
        layers = [*(share * (1 - bared) for share in layers), bared]
    shift_bins = sum(drift.bins * drift.done(at) for drift in drifts)
    shift_ppm = sum(drift.ppm * drift.done(at) for drift in drifts)
    return Stretch(first, last, shift_bins, shift_ppm, beam, tuple(layers))
