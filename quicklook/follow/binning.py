"""The bins of a followed file's ions. They are chosen from the first, and then cannot change."""

import zlib
from typing import Any

import numpy as np

from quicklook.follow.feed import NO_CLOCK, room_for
from quicklook.follow.outlet import Opening, OtherMeasurement
from tofcore import InputError
from tofcore.formats.axis.flight_times import choose_bins, in_bins
from tofcore.formats.growing import IonDecoder, NewIons, input_name
from tofcore.instrument import MAX_BINS
from tofcore.spectrum import first_bin_ns
from tofcore.timeline.ion_list import steps_within

_HEAD_IONS, _MARGIN_BINS, _MOST_INPUTS = 32, 2**18, 64
_LEAST_UNRESET_SHOT = 1000


class TooNarrow(OtherMeasurement):
    """An ion lies outside the bins that were chosen; the next must hold the `extremes`."""

    def __init__(self, extremes: np.ndarray) -> None:
        why = "an ion lies outside the bins chosen so far, so all is published again in more"
        super().__init__(f"{why}; a profile with its `bins` prevents that", "error")
        self.extremes = extremes


def opening_of(
    ions: NewIons, decoder: IonDecoder, picked: str | None, extremes: np.ndarray
) -> Opening:
    """Return the start of the measurement that these are the first ions of."""
    facts = decoder.facts()
    place: dict[str, Any] = {"head_ions": min(ions.size, _HEAD_IONS)}
    place["head"] = checksum(ions, place["head_ions"])
    known = np.append(_places(ions), extremes)
    if ions.inputs is not None:
        place["input"] = _input(ions.inputs, ions.bins, picked)
        if (is_own := ions.inputs == place["input"]).any():
            known = np.append(ions.bins[is_own], extremes)
    if ions.time_ns is not None:
        choose_bins(known, facts, _MARGIN_BINS)
        known = in_bins(known, facts.profile["bin_ns"], first_bin_ns(facts.metadata))[1]
    elif tick_ns := facts.profile.get("bin_ns"):
        before_ns = first_bin_ns(facts.metadata)
        choose_bins(known * tick_ns, facts, _MARGIN_BINS)
        place["skipped_bins"] = round((first_bin_ns(facts.metadata) - before_ns) / tick_ns)
    if ions.shot is not None and ions.inputs is None and ions.shots_done is None:
        first, last = int(ions.shot.min()), int(ions.shot.max())
        if first > max(last - first, _LEAST_UNRESET_SHOT):  # a counter that was not reset
            place["first_shot"] = first
    facts.shots = facts.shots or decoder.planned_shots
    facts.notes += [NO_CLOCK] * (ions.shot is None)
    bins = facts.profile.get("bins") or room_for(int(known[known < MAX_BINS].max(initial=0)))
    return Opening(facts.conditions(bins), place, has_clock=ions.shot is not None)


def in_opened_bins(ions: NewIons, opening: Opening, extremes: np.ndarray | None) -> NewIons:
    """Return the ions that lie in an exposure's bins, with its shots counted from 0.

    `extremes` are those that the bins were chosen for; None if the bins are stated.
    """
    known, place = opening.conditions, opening.place
    bins, steps = ions.bins - place.get("skipped_bins", 0), ions.steps
    if ions.time_ns is not None:
        if known.instrument.bin_ns is None:
            raise OtherMeasurement("the file now lists flight times")
        times, bins = in_bins(ions.time_ns, known.instrument.bin_ns, first_bin_ns(known.metadata))
        bins, steps = bins.astype(np.int64), steps_within(times, bins)
        steps = np.zeros(bins.size, np.int8) if steps is None else steps
    is_outside = (bins < 0) | (bins >= known.instrument.bins)
    if extremes is not None and (wanted := _places(ions)[is_outside & (abs(bins) < MAX_BINS)]).size:
        low, high = wanted.min(), wanted.max()
        if low < extremes.min(initial=np.inf) or high > extremes.max(initial=-np.inf):
            raise TooNarrow(np.r_[extremes, low, high])
    shot = None if ions.shot is None else ions.shot - place.get("first_shot", 0)
    return NewIons(shot, bins, steps=steps, shots_done=ions.shots_done).only(~is_outside)


def checksum(ions: NewIons, size: int) -> int:
    """Return that of so many first ions, which tells one measurement from the next."""
    first = ions.only(slice(size))
    columns = (one for one in (first.shot, first.bins) if one is not None)
    return zlib.crc32(b"".join(one.astype("<i8").tobytes() for one in columns))


def _places(ions: NewIons) -> np.ndarray:
    return ions.bins if ions.time_ns is None else ions.time_ns


def _input(inputs: np.ndarray, ticks: np.ndarray, picked: str | None) -> int:
    if picked is None:
        return int(np.bincount(inputs, ticks > 0).argmax())
    for code in range(_MOST_INPUTS):
        if picked.casefold() == input_name(code):
            return code
    raise InputError(f"--spectrum names an input here, as in 'input 1', not {picked!r}")
