"""Frames from a file that lists single ions, as it grows."""

import math
import time
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import structlog

from quicklook.follow.feed import NO_CLOCK, Ending, room_for
from quicklook.follow.outlet import Opening, OtherMeasurement, Outlet
from quicklook.follow.tail import Tail
from tofcore import InputError
from tofcore.formats.axis.flight_times import choose_bins, in_bins
from tofcore.formats.growing import IonDecoder, NewIons, input_name, reaches
from tofcore.instrument import MAX_BINS
from tofcore.spectrum import Conditions, Frame, first_bin_ns, keywords_in
from tofcore.timeline.framing import shots_per_frame
from tofcore.timeline.ion_list import IonList, steps_within

BLOCK_BYTES = 2**21
_HEAD_IONS, _IONS_TO_CHOOSE, _PATIENCE_S = 32, 500, 1.0
_MARGIN_BINS, _LEAST_FRAME_IONS = 2**18, 50
_LEAST_UNRESET_SHOT, _MOST_LATE_SHOTS = 1000, 100
_LOGGED_FAULTS = 10
log = structlog.get_logger()


class TooNarrow(OtherMeasurement):
    """An ion lies outside the bins that were chosen, of which no exposure can get more."""

    def __init__(self, extremes: np.ndarray) -> None:
        why = "an ion lies outside the bins chosen so far, so all is published again in more"
        super().__init__(f"{why}; a profile with its `bins` prevents that", "error")
        self.extremes = extremes


class IonFeed:
    """Reads from the first byte, and passes over as many ions as are published, if they are those.

    A shot is held back until the next begins, so that a frame has all its ions.
    """

    def __init__(
        self,
        tail: Tail,
        decoder: IonDecoder,
        outlet: Outlet,
        picked: str | None,
        frame_shots: int | None,
        single_ions: bool,
        extremes: np.ndarray | None,
    ) -> None:
        self._tail, self._decoder, self._outlet = tail, decoder, outlet
        self._picked, self._frame_shots, self._lists_ions = picked, frame_shots, single_ions
        self._extremes = extremes
        """Times or channels that the bins must hold."""
        self._facts = decoder.facts()
        self._has_own_bins = "bins" in self._facts.profile
        self._opening: Opening | None = None
        if start := outlet.start:
            self._opening = Opening(Conditions(**keywords_in(start)), outlet.place, True)
        self._unmatched = outlet.counts.copy()
        """What is published, and has not yet been found in the file."""
        self._to_match, self._is_head_checked = outlet.total_counts, outlet.start is None
        self._raw: list[NewIons] = []
        self._waiting: NewIons | None = None
        self._first_ion_at, self._unread = math.inf, 0
        self.has_more = False

    @property
    def is_matched(self) -> bool:
        """Whether all that is published has been found in the file."""
        return not self._to_match

    def opening(self) -> Opening:
        """Return how the first exposure starts."""
        assert self._opening is not None
        return self._opening

    def close(self) -> None:
        """Let go of the file."""
        self._tail.close()

    def frames(self, ending: Ending) -> Iterator[Frame]:
        """Yield the frames of the next block of the file."""
        data = self._tail.read(BLOCK_BYTES)
        self.has_more = len(data) == BLOCK_BYTES
        ending = None if self.has_more else ending
        self._raw.append(new := self._decoder.feed(data, final=ending == "over"))
        for fault in new.faults:
            self._pass_over(1, str(fault))
        self._take(NewIons.joined(self._raw), bool(ending))
        yield from self.held_back(ending)

    def held_back(self, ending: Ending = "stopped") -> Iterator[Frame]:
        """Yield the frames of the ions that are read; with an `ending`, also the last shot's."""
        ions, outlet = self._waiting, self._outlet
        if ions is None or self._to_match:
            return
        reached = None if ions.shot is None else np.maximum.accumulate(ions.shot)
        if (
            ions.shot is None
            or reached is None
            or outlet.shots is None
            or self._falls(ions.shot, reached)
        ):
            self._waiting = None
            if ions.size:
                yield self._told(Frame(None, *np.unique(ions.bins, return_counts=True)))
            return
        first = outlet.shots
        done = ions.shots_done or (int(reached[-1]) + bool(ending) if ions.size else first)
        if ending == "over" and ions.shots_done is None:
            done = self._with_empty_last_shots(max(done, first), outlet.total_counts + ions.size)
        edges = [*range(first, done, self._step(done, ions.size)), max(done, first)]
        cuts = [0, *reached.searchsorted(edges[1:]).tolist()]
        if ending and ions.size and len(edges) == 1:  # the rest of a shot that is published
            edges, cuts = edges * 2, [0, ions.size]
        self._waiting = ions.only(slice(cuts[-1], None))
        for begin, end, a, b in zip(edges, edges[1:], cuts, cuts[1:], strict=False):
            yield self._frame(ions.only(slice(a, b)), begin, end)

    def _take(self, ions: NewIons, is_ending: bool) -> None:
        """Bin the new ions, once the bins are settled, and set those aside that are published."""
        self._raw = [ions]
        if ions.size:
            self._first_ion_at = min(self._first_ion_at, time.monotonic())
        if self._opening is None:
            has_waited = time.monotonic() > self._first_ion_at + _PATIENCE_S
            is_enough = self._has_own_bins or ions.size >= _IONS_TO_CHOOSE or has_waited
            if not (ions.size and (is_enough or is_ending)):
                return
            self._opening = self._open(ions)
        place = self._opening.place
        if not self._is_head_checked:
            if ions.size < place.get("head_ions", 0) and not is_ending:
                return
            if ions.size and _head(ions, place.get("head_ions", 0)) != place.get("head"):
                raise OtherMeasurement("the file begins with other ions")
            self._is_head_checked = True
        self._raw = []
        if ions.inputs is not None:
            is_own = ions.inputs == place.get("input")
            self._pass_over(int((ions.bins[~is_own] > 0).sum()), "ions of another input")
            ions = ions.only(is_own)
        ions = self._unpublished(self._binned(ions, self._opening))
        self._waiting = NewIons.joined([self._waiting, ions]) if self._waiting else ions

    def _open(self, ions: NewIons) -> Opening:
        facts = self._decoder.facts()
        place: dict[str, Any] = {"head_ions": min(ions.size, _HEAD_IONS), "first_shot": 0}
        place["head"] = _head(ions, place["head_ions"])
        if ions.inputs is not None:
            place["input"] = self._input(ions)
            ions = ions.only(ions.inputs == place["input"])
        known = ions.bins if ions.time_ns is None else ions.time_ns
        known = np.concatenate([known, [] if self._extremes is None else self._extremes, known[:1]])
        before_ns = first_bin_ns(facts.metadata)
        if ions.time_ns is not None:
            choose_bins(known, facts, _MARGIN_BINS)
            known = in_bins(known, facts.profile["bin_ns"], first_bin_ns(facts.metadata))[1]
        elif tick_ns := facts.profile.get("bin_ns"):
            choose_bins(known * tick_ns, facts, _MARGIN_BINS)
            place["skipped_bins"] = round((first_bin_ns(facts.metadata) - before_ns) / tick_ns)
        if ions.shot is not None and ions.size and ions.inputs is None and ions.shots_done is None:
            first, last = int(ions.shot.min()), int(ions.shot.max())
            if first > max(last - first, _LEAST_UNRESET_SHOT):  # a counter that was not reset
                place["first_shot"] = first
        facts.shots = facts.shots or self._decoder.planned_shots
        facts.notes += [NO_CLOCK] * (ions.shot is None)
        bins = facts.profile.get("bins") or room_for(int(known[known < MAX_BINS].max(initial=0)))
        return Opening(facts.conditions(bins), place, has_clock=ions.shot is not None)

    def _input(self, ions: NewIons) -> int:
        assert ions.inputs is not None
        if self._picked is None:
            return int(np.bincount(ions.inputs, ions.bins > 0).argmax())
        for code in range(64):
            if self._picked.casefold() == input_name(code):
                return code
        raise InputError(f"--spectrum names an input here, as in 'input 1', not {self._picked!r}")

    def _binned(self, ions: NewIons, opening: Opening) -> NewIons:
        known, place = opening.conditions, opening.place
        bins, steps = ions.bins - place.get("skipped_bins", 0), ions.steps
        if ions.time_ns is not None:
            if known.instrument.bin_ns is None:
                raise OtherMeasurement("the file now lists flight times")
            times, bins = in_bins(
                ions.time_ns, known.instrument.bin_ns, first_bin_ns(known.metadata)
            )
            bins, steps = bins.astype(np.int64), steps_within(times, bins)
            steps = np.zeros(bins.size, np.int8) if steps is None else steps
        is_outside = (bins < 0) | (bins >= known.instrument.bins)
        could_fit = is_outside & (abs(bins) < MAX_BINS)
        if could_fit.any() and not self._has_own_bins:
            wanted = (ions.bins if ions.time_ns is None else ions.time_ns)[could_fit]
            tried = np.empty(0) if self._extremes is None else self._extremes
            if not tried.size or wanted.min() < tried.min() or wanted.max() > tried.max():
                raise TooNarrow(np.r_[tried, wanted.min(), wanted.max()])
        self._pass_over(int(is_outside.sum()), f"ions outside the {known.instrument.bins:,} bins")
        shot = None if ions.shot is None else ions.shot - place.get("first_shot", 0)
        return NewIons(shot, bins, steps=steps, shots_done=ions.shots_done).only(~is_outside)

    def _unpublished(self, ions: NewIons) -> NewIons:
        if matched := min(self._to_match, ions.size):
            np.subtract.at(self._unmatched, ions.bins[:matched], 1)
            if (self._unmatched[ions.bins[:matched]] < 0).any():
                raise OtherMeasurement("the file's ions are not those that were published")
            self._to_match -= matched
        return ions.only(slice(matched, None))

    def _falls(self, shot: np.ndarray, reached: np.ndarray) -> bool:
        late = np.maximum(reached, self._outlet.shots or 0) - shot
        if falls := bool(late.max(initial=0) > _MOST_LATE_SHOTS):
            log.warning(
                "the shots' numbers fall, so the shots are unknown", file=self._outlet.path.name
            )
        return falls

    def _with_empty_last_shots(self, seen: int, ions: int) -> int:
        planned = (
            self.opening().conditions.shots or self._facts.shots or self._decoder.planned_shots
        )
        if planned and reaches(planned, seen, ions):
            return planned
        if planned and planned > seen:
            log.warning("the ions end before the stated shots do", stated=planned, published=seen)
        return seen

    def _step(self, shots: int, ions: int) -> int:
        """Return the most shots of a frame; one that reaches the present may be shorter."""
        instrument = self.opening().conditions.instrument
        usual = shots_per_frame(instrument, max(shots, 1))
        if instrument.shot_rate_hz is None:
            usual = max(
                usual, _LEAST_FRAME_IONS * shots // max(self._outlet.total_counts + ions, 1)
            )
        return max(self._frame_shots or usual, shots // 2**20 + 1)

    def _frame(self, ions: NewIons, begin: int, end: int) -> Frame:
        assert ions.shot is not None
        order = np.argsort(ions.shot, kind="stable")
        steps = None if ions.steps is None or not ions.steps.any() else ions.steps[order]
        frame = Frame.of_ions(
            end - begin, IonList(ions.shot[order] - begin, ions.bins[order], steps)
        )
        if not self._lists_ions or ions.shot.min(initial=begin) < begin:
            frame.ions = None
        return self._told(frame)

    def _told(self, frame: Frame) -> Frame:
        return frame.beside({"unread_rows": self._unread} if self._unread else {})

    def _pass_over(self, rows: int, what: str) -> None:
        if rows and self._unread < _LOGGED_FAULTS:
            log.warning(f"passed over: {what}", file=self._outlet.path.name, rows=rows)
        self._unread += rows


def _head(ions: NewIons, size: int) -> int:
    """Return a checksum of the first ions."""
    first = ions.only(slice(size))
    columns = (one for one in (first.shot, first.bins) if one is not None)
    return zlib.crc32(b"".join(one.astype("<i8").tobytes() for one in columns))
