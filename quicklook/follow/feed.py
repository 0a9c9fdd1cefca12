"""What turns a followed file into frames."""

from collections.abc import Iterator
from typing import Literal, Protocol

from quicklook.follow.outlet import Opening
from tofcore.instrument import MAX_BINS
from tofcore.spectrum import Frame

Ending = Literal["stopped", "over"] | None
"""The exposure is about to end, while the file may still be written; or the file is finished."""
NO_CLOCK = (
    "the followed file does not count its shots, so its frames are of unknown length, and changes "
    "in time are not looked for"
)
QUIET_S = 2.0
"""A file that has not changed for this long is not in the middle of being written."""
_LEAST_ROOM_BINS = 2**20


class Feed(Protocol):
    """It goes by its outlet for what is published, and raises `OtherMeasurement` if need be."""

    has_more: bool
    """Whether the file holds more than the last call took."""

    @property
    def is_matched(self) -> bool:
        """Whether all that is published has been found in the file."""

    def frames(self, ending: Ending) -> Iterator[Frame]:
        """Yield what is new. Each frame is published before the next is asked for."""

    def held_back(self) -> Iterator[Frame]:
        """Yield what was read and not yet yielded."""

    def opening(self) -> Opening:
        """Return how the first exposure starts."""

    def close(self) -> None:
        """Let go of the file."""


def room_for(last_bin: int) -> int:
    """Return how many bins to publish where a file does not say, and may get to later ones."""
    return min(max(2 * last_bin + 2, _LEAST_ROOM_BINS), MAX_BINS)
