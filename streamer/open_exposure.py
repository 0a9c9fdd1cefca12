"""One exposure, as its source sees it."""

from collections.abc import Mapping
from functools import partial
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self, get_args
from uuid import uuid4

import numpy as np
import structlog

from streamer.ions.codec import pack_ions
from streamer.ions.listing import Listing
from streamer.slicing import sort_housekeeping
from streamer.sparse import (
    MAX_TOTAL,
    Packed,
    pack_counts,
    pack_histogram,
    tidy_counts,
    whole_numbers,
)
from streamer.start import Start
from streamer.wire import Message, Reason
from tofcore import InputError
from tofcore.timeline.ion_list import IonList
from tofcore.timeline.tally import MOST_NAMES

if TYPE_CHECKING:
    from streamer.publisher import Publisher

_REASONS = get_args(Reason)
log = structlog.get_logger()
Housekeeping = Mapping[str, float | None] | None
Ions = IonList | tuple[Any, ...] | None


class OpenExposure:
    """An exposure that is being published. `frame`, `shots` and `total_counts` are sums so far."""

    def __init__(self, publisher: "Publisher", start: Start, id_: str | None = None) -> None:
        self.id = id_ or uuid4().hex[:16]
        self.start = start
        self.frame = self.total_counts = 0
        self.shots: int | None = 0
        self.reason: str | None = None
        self._publisher = publisher
        self._histogram = np.zeros(start.instrument.bins, np.int64)
        self._packed: Packed | None = None
        self._restored_seq = self._end_seq = 0
        self._refusal: InputError | None = None
        self._names: set[str] = set()
        self._ions = Listing()
        self._may_be_shared = id_ is not None
        self._stop_reason: str | None = None
        self._has_seen_stop = False

    @property
    def stop_requested(self) -> bool:
        """Whether someone has asked for the end, as `quicklook stop` does.

        It is for the source to heed. Once it has seen this true, `end` gives the request's reason.
        """
        self._has_seen_stop = self._stop_reason is not None
        return self._has_seen_stop

    @property
    def stop_reason(self) -> str | None:
        """Why the end was asked for: `stopped`, or the condition of `--stop-when` that holds."""
        return self._stop_reason if self.stop_requested else None

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        if error is None:
            self.end()
        elif self._publisher._error is None and self._refusal is None:
            self.end("stopped" if isinstance(error, KeyboardInterrupt) else "error")

    def send(
        self,
        shots: int | None,
        bins: Any,
        counts: Any,
        housekeeping: Housekeeping = None,
        ions: Ions = None,
    ) -> None:
        """Send one frame: its shots, if known, and what these bins gained. Bins may repeat.

        `housekeeping` names numbers that were read meanwhile, such as a beam current.
        `ions` lists the same counts one by one, as `(shot_index, bins)` or with `steps` too; shots
        count from the frame's first. Ions that cannot be sent are logged, and cost no count.
        """
        shots, beside = checked_shots(shots), self._beside(housekeeping) if housekeeping else {}
        bins, counts, gained = tidy_counts(bins, counts, self.start.instrument.bins)
        if max(self.total_counts + gained, (self.shots or 0) + (shots or 0)) > MAX_TOTAL:
            raise InputError(f"an exposure is limited to {MAX_TOTAL:,} counts and shots")
        packed = pack_counts(bins, counts)
        with self._publisher._changed:
            self._publisher._make_room()
            self._raise_refusal()
            if self.reason:
                raise InputError(f"exposure {self.id} has ended")
            about = {"exposure": self.id, "frame": self.frame + 1, "shots": shots, **beside}
            if self._may_be_shared:
                about["before"] = [self.shots, self.total_counts]
            about |= self._listed(ions, shots, packed, gained)
            self._publisher._put("frame", about | {"bins": packed[0], "counts": packed[1]})
            self.frame += 1
            self.shots = None if shots is None or self.shots is None else self.shots + shots
            self.total_counts += gained
            np.add.at(self._histogram, bins, counts)

    def send_histogram(
        self, shots: int | None, counts: Any, housekeeping: Housekeeping = None, ions: Ions = None
    ) -> None:
        """Send one frame, as what every bin gained since the last."""
        counts, size = whole_numbers(counts, "counts"), self.start.instrument.bins
        if counts.size != size:
            raise InputError(f"a histogram of {counts.size:,} bins, for an instrument of {size:,}")
        bins = np.flatnonzero(counts != 0)
        self.send(shots, bins, counts[bins], housekeeping, ions)

    def end(self, reason: str | None = None) -> None:
        """End the exposure, unless it has ended; by default as complete, or as was asked."""
        if reason is None:
            reason = (self._has_seen_stop and self._stop_reason) or "complete"
        if reason not in _REASONS:
            raise InputError(f"an exposure ends as {', '.join(_REASONS)}; not as {reason!r}")
        with self._publisher._changed:
            if self.reason is None:
                self._publisher._check()
                self._raise_refusal()
                self.reason, self._packed = reason, self._total()
                self._histogram = np.empty(0, np.int64)
                self._publisher._send_end(self)

    def _take_over(self, frame: int, shots: int | None, counts: np.ndarray) -> None:
        self.frame, self.shots, self.total_counts = frame, shots, int(counts.sum())
        self._histogram += counts
        self._ions.size = self.total_counts  # whether those were listed is for the hub to know

    def _beside(self, housekeeping: Housekeeping) -> Message:
        values, problem = sort_housekeeping(housekeeping)
        if problem or len(names := self._names | values.keys()) > MOST_NAMES:
            raise InputError(problem or f"an exposure has at most {MOST_NAMES} housekeeping names")
        self._names = names
        return {"housekeeping": values}

    def _listed(self, ions: Ions, shots: int | None, packed: Packed, gained: int) -> Message:
        had_gap = self._ions.gap is not None
        checked = None if ions is None else partial(pack_ions, ions, packed=packed)
        kept = self._ions.take(self, shots, gained, checked)
        fields: Message = {"ions": kept._asdict()} if kept else {}
        if (gap := self._ions.gap) and not had_gap:
            log.warning(
                "single ions are left out, and the counts kept", exposure=self.id, cause=gap
            )
            fields["without_ions"] = gap
        return fields

    def _raise_refusal(self) -> None:
        if self._refusal is not None:
            self._publisher._untold.pop(self.id, None)
            raise self._refusal

    def _total(self) -> Packed:
        return self._packed or pack_histogram(self._histogram)


def checked_shots(shots: int | None) -> int | None:
    """Return a number of shots as a plain int."""
    if shots is None:
        return None
    if not isinstance(shots, int | np.integer) or shots < 0:
        raise InputError(f"shots must be a whole number from 0 up, or None; not {shots!r}")
    return int(shots)
