"""Which single ions an exposure keeps. A source and the hub go by the same rules."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from streamer.ions.codec import PackedIons
from streamer.start import Start
from tofcore import InputError

MAX_IONS, MAX_FRAMES = 10_000_000, 100_000
"""Of an exposure with single ions. They bound the one update that brings a late reader all."""
MERGED = "the hub lost frames, and got only their sum again"
SOME_UNLISTED = "some frames came without them"


class Sums(Protocol):
    """An exposure before its next frame."""

    start: Start
    frame: int
    shots: int | None
    total_counts: int


@dataclass(slots=True)
class Listing:
    """How far an exposure's frames have listed their ions. It holds none of them."""

    is_begun: bool = False
    size: int = 0
    gap: str | None = None
    """Why the ions are not those of all the counts: the first such cause."""

    @property
    def is_whole(self) -> bool:
        """Whether every count so far is listed."""
        return self.is_begun and self.gap is None

    def note(self, gap: str) -> None:
        """Take note that ions are missing."""
        self.is_begun, self.gap = True, self.gap or gap

    def take(
        self,
        so_far: Sums,
        shots: int | None,
        gained: int,
        checked: Callable[[int], PackedIons] | None,
    ) -> PackedIons | None:
        """Return the next frame's ions, if they are kept. No fault of theirs is raised.

        `checked` gives them for the frame's shots, and is None if the frame lists none.
        """
        frame = so_far.frame + 1
        if checked is None:
            if self.is_begun and (gained or shots is None):
                self.note(f"frame {frame:,} came without them")
            return None
        self.is_begun = True
        if so_far.total_counts != self.size:
            self.note(SOME_UNLISTED)
        if shots is None or so_far.shots is None:
            self.note("the shots are unknown")
        elif not so_far.start.has_true_order:
            self.note("the order of the counts is made up")
        elif gap := past_limits(so_far.total_counts + gained, frame):
            self.note(gap)
        else:
            try:
                ions = checked(shots)
            except InputError as error:
                self.note(f"in frame {frame:,}, {error}")
                return None
            self.size += gained
            return ions
        return None


def past_limits(ions: int, frames: int) -> str | None:
    """Say which limit an exposure with so many single ions and frames passes, if any."""
    if ions > MAX_IONS:
        return f"a stream carries at most {MAX_IONS:,} of them in an exposure"
    if frames > MAX_FRAMES:
        return f"a stream carries them in at most {MAX_FRAMES:,} frames of an exposure"
    return None
