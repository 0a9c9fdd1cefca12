"""Frames from a file that lists single ions, as it grows."""

import math
import time
from collections.abc import Iterator

import numpy as np
import structlog

from quicklook.follow.binning import checksum, in_opened_bins, opening_of
from quicklook.follow.cutting import frame_edges
from quicklook.follow.feed import Ending
from quicklook.follow.outlet import Opening, OtherMeasurement, Outlet
from quicklook.follow.tail import Tail
from tofcore.formats.growing import IonDecoder, NewIons, reaches
from tofcore.spectrum import Conditions, Frame, keywords_in
from tofcore.timeline.ion_list import IonList

BLOCK_BYTES = 2**21
_IONS_TO_CHOOSE, _PATIENCE_S = 500, 1.0
_MANY_IONS = 10
"""So many do not wait long for the end of their frame."""
_MOST_LATE_SHOTS = 100
_LOGGED_FAULTS = 10
log = structlog.get_logger()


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
        extremes: np.ndarray,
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
        self._cut_at, self.has_more = time.monotonic(), False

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
        yield from self._cut(ending)

    def held_back(self) -> Iterator[Frame]:
        """Yield the frames of all ions that are read."""
        if self._opening is None and self._raw:
            self._take(NewIons.joined(self._raw), is_ending=True)
        yield from self._cut("stopped")

    def _cut(self, ending: Ending) -> Iterator[Frame]:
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
        instrument = self.opening().conditions.instrument
        edges = [first, *frame_edges(first, done, instrument, self._frame_shots)]
        is_overdue = time.monotonic() > self._cut_at + _PATIENCE_S and len(edges) == 1
        is_worth_it = outlet.start is None or reached.searchsorted(done) >= _MANY_IONS
        if done > edges[-1] and (ending or (is_overdue and is_worth_it and ions.size)):
            edges.append(done)
        self._cut_at = time.monotonic() if edges[1:] else self._cut_at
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
            self._opening = opening_of(ions, self._decoder, self._picked, self._extremes)
        place = self._opening.place
        if not self._is_head_checked:
            if ions.size < place.get("head_ions", 0) and not is_ending:
                return
            if ions.size and checksum(ions, place.get("head_ions", 0)) != place.get("head"):
                raise OtherMeasurement("the file begins with other ions")
            self._is_head_checked = True
        self._raw = []
        if ions.inputs is not None:
            is_own = ions.inputs == place.get("input")
            self._pass_over(int((ions.bins[~is_own] > 0).sum()), "ions of another input")
            ions = ions.only(is_own)
        inside = in_opened_bins(ions, self._opening, None if self._has_own_bins else self._extremes)
        self._pass_over(ions.size - inside.size, "ions outside the instrument's bins")
        ions = self._unpublished(inside)
        self._waiting = NewIons.joined([self._waiting, ions]) if self._waiting else ions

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
