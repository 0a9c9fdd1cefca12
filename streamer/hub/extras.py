"""What a frame carries beside its counts. Whatever is wrong with that, the frame is kept."""

from collections.abc import Mapping
from functools import partial

import structlog

from streamer.ions.codec import PackedIons, check_ions
from streamer.ions.listing import MERGED
from streamer.messages import Counts, NewFrame
from streamer.record import Record
from streamer.slicing import sort_housekeeping
from tofcore.spectrum import NO_VALUES

_MAX_CAUSE = 200

log = structlog.get_logger()


class Extras:
    """Sorts out what can be used of an exposure's next frame, and logs each kind of fault once."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._has_bad_housekeeping = False

    def housekeeping(self, message: Counts) -> Mapping[str, float]:
        """Return the frame's usable values."""
        if not isinstance(message, NewFrame) or message.housekeeping is None:
            return NO_VALUES
        values, problem = sort_housekeeping(message.housekeeping)
        if problem and not self._has_bad_housekeeping:
            self._has_bad_housekeeping = True
            log.warning("housekeeping is left out", exposure=self._record.id, cause=problem)
        return values

    def ions(self, message: Counts, shots: int | None, gained: int) -> PackedIons | None:
        """Return the single ions of a frame that adds these shots and counts, if they are kept."""
        listing, checked = self._record.ions, None
        had_gap = listing.gap is not None
        if isinstance(message.without_ions, str) and message.without_ions:
            listing.note(message.without_ions[:_MAX_CAUSE])
        if not isinstance(message, NewFrame):
            if listing.is_begun:
                listing.note(MERGED)
        elif message.ions is not None:
            checked = partial(check_ions, message.ions, total_counts=gained)
        ions = listing.take(self._record, shots, gained, checked)
        if listing.gap and not had_gap:
            log.warning("single ions are left out", exposure=self._record.id, cause=listing.gap)
        return ions
