"""Frames from a file that is written anew with the sum so far, or written once."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from quicklook.follow.feed import NO_CLOCK, Ending, room_for
from quicklook.follow.outlet import Opening, OtherMeasurement, Outlet
from streamer.replay import order_events
from tofcore import InputError, Instrument, Spectrum
from tofcore.formats import ReadOptions
from tofcore.formats.registry import read_one, spectrum_in
from tofcore.formats.text.opened import CUT_SHORT
from tofcore.measurement import Measurement
from tofcore.spectrum import Conditions, Frame, keywords_in

_SETTLE_S = 0.5
_MOST_SHIFT_BINS = 0.5


class Stamp(NamedTuple):
    """What changes when a file does."""

    inode: int
    size: int
    time_ns: int


def stamp_of(path: Path) -> Stamp | None:
    """Return a file's stamp, or None if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return Stamp(status.st_ino, status.st_size, status.st_mtime_ns)


class HistogramFeed:
    """A version that holds all that is published adds a frame, even if it is half written.

    One that holds less is a new measurement, unless it only breaks off early.
    """

    has_more = False

    def __init__(self, outlet: Outlet, options: ReadOptions, single_ions: bool) -> None:
        self._outlet, self._options, self._lists_ions = outlet, options, single_ions
        self._stamp: Stamp | None = None
        self._found: Measurement | None = None
        """The latest version, while it is not yet published."""
        self._read_at, self._versions = 0.0, 0
        self._is_suspect = False
        self._opening: Opening | None = None
        self.is_matched = outlet.start is None
        self.is_news = True
        """Whether the latest version differs from what was published."""

    def opening(self) -> Opening:
        """Return how the first exposure starts."""
        assert self._opening is not None
        return self._opening

    def close(self) -> None:
        """No file is held open."""

    def held_back(self) -> Iterator[Frame]:
        """Nothing is."""
        return iter(())

    def frames(self, ending: Ending) -> Iterator[Frame]:
        """Yield what the file's latest version adds."""
        is_fresh = self._read()
        if (found := self._found) is None:
            return
        spectrum, outlet = spectrum_in(found, self._outlet.path), self._outlet
        is_settled = ending == "over" or time.monotonic() > self._read_at + _SETTLE_S
        if outlet.start is None and self._versions < 2 and not is_settled:
            return  # the first version decides the bins, and may be half written
        counts = np.rint(spectrum.counts).astype(np.int64)
        if outlet.start is None:
            if not counts.any():
                return
            self._opening = _opening(found, spectrum)
        elif other := self._other(spectrum, counts, ending):
            if is_settled or (self._is_suspect and is_fresh):
                raise other
            self._is_suspect = True
            return
        elif self._lower_bins(counts).size:
            return
        self._found, self._is_suspect, self.is_matched = None, False, True
        yield from self._in_order(found)
        yield from self._rest(spectrum, counts)

    def _read(self) -> bool:
        """Read the file if it has changed, and keep that if it did not change meanwhile."""
        path = self._outlet.path
        if (stamp := stamp_of(path)) is None or stamp == self._stamp:
            return False
        self._stamp, self._found, self.is_news = stamp, None, True
        found = read_one(path, self._options)
        if spectrum_in(found, path).values == "scaled":
            raise InputError("normalised or subtracted values are not counts to stream", path)
        if stamp_of(path) != stamp:
            return False
        self._found, self._read_at = found, time.monotonic()
        self._versions += 1
        return True

    def _lower_bins(self, counts: np.ndarray) -> np.ndarray:
        held = self._outlet.counts
        return np.flatnonzero(
            np.pad(counts[: held.size], (0, max(held.size - counts.size, 0))) < held
        )

    def _other(
        self, spectrum: Spectrum, counts: np.ndarray, ending: Ending
    ) -> OtherMeasurement | None:
        """Return why a version is of a new measurement, unless it may be ours, or its start."""
        outlet, lower = self._outlet, self._lower_bins(counts)
        assert outlet.start is not None
        last = int(np.flatnonzero(counts).max(initial=-1))
        is_lower = lower.size and lower[0] <= last - (CUT_SHORT in spectrum.notes)
        if lower.size and ending == "over":  # nothing more will come, so keep what it has gained
            is_lower = is_lower or counts[: lower[0]].sum() > outlet.counts[: lower[0]].sum()
        if is_lower or (spectrum.shots or np.inf) < (outlet.shots or 0):
            return OtherMeasurement("the file holds fewer counts or shots than were published")
        if not _are_alike(spectrum.instrument, outlet.start.instrument, last):
            return OtherMeasurement(
                "the file's bins have changed, so all is published again", "error"
            )
        return None

    def _in_order(self, found: Measurement) -> Iterator[Frame]:
        """Yield the frames of a file that has its own, past those that are published."""
        outlet, ions = self._outlet, found.ion_list
        if ions and found.spectrum:
            are_sent = self._lists_ions
            frames = order_events(
                found.spectrum, ions.bins, ions.shot_index, None, ions.steps, are_sent
            ).frames
        else:
            frames = found.recorded_slices.as_frames() if found.recorded_slices else ()
        unmatched, shots = outlet.counts.copy(), outlet.shots or 0
        for frame in frames:
            if shots > 0 or (frame.shots is None and unmatched.any()):
                shots -= frame.shots or 0
                np.subtract.at(unmatched, frame.bins, frame.counts)
            elif shots < 0 or unmatched.any():
                return
            else:
                unmatched = unmatched[:0]
                yield frame

    def _rest(self, spectrum: Spectrum, counts: np.ndarray) -> Iterator[Frame]:
        outlet = self._outlet
        size = min(counts.size, outlet.counts.size)
        counts[:size] -= outlet.counts[:size]
        is_unknown = spectrum.shots is None or outlet.shots is None
        shots = None if is_unknown else (spectrum.shots or 0) - (outlet.shots or 0)
        self.is_news = bool(shots or counts.any())
        if self.is_news:
            yield Frame(shots, np.flatnonzero(counts), counts[counts != 0])


def _opening(found: Measurement, spectrum: Spectrum) -> Opening:
    instrument, notes = spectrum.instrument, [one for one in spectrum.notes if one != CUT_SHORT]
    if found.is_open_ended and spectrum.counts[-1]:  # it may list only the bins with counts
        instrument = instrument.replace(bins=room_for(instrument.bins))
    if (spectrum.counts % 1).any():
        notes.append("the file's values were rounded to whole counts for the stream")
    has_clock = spectrum.shots is not None or found.recorded_slices is not None
    known = Conditions(**keywords_in(spectrum))
    notes += [NO_CLOCK] * (not has_clock)
    return Opening(
        replace(known, instrument=instrument, shots=None, notes=tuple(notes)), {}, has_clock
    )


def _are_alike(new: Instrument, old: Instrument, last_bin: int) -> bool:
    """A mass scale that is refitted as the counts come leaves the bins as they are."""
    widths = (new.bin_ns or 1) / (old.bin_ns or new.bin_ns or 1)
    return last_bin < old.bins and abs(widths - 1) * last_bin < _MOST_SHIFT_BINS
