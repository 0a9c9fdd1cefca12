"""Publishing exposures: the side of an instrument, a simulator or a replay."""

import operator
import time
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import Any, Self, get_args
from uuid import uuid4

import numpy as np
import structlog

from streamer.ions.codec import pack_ions
from streamer.ions.listing import MERGED, Listing
from streamer.link import BUFFER_BYTES, Link
from streamer.slicing import sort_housekeeping
from streamer.sparse import (
    MAX_TOTAL,
    Packed,
    pack_counts,
    pack_histogram,
    tidy_counts,
    whole_numbers,
)
from streamer.start import MAX_NOTES, MAX_TEXT, Start, parse_start
from streamer.wire import MAX_BATCH, MAX_KEYS, Message, Reason
from tofcore import InputError, Instrument, Position, load_instrument
from tofcore.spectrum import Origin, Polarity, Values
from tofcore.timeline.ion_list import IonList
from tofcore.timeline.tally import MOST_NAMES

_AFTER_ERROR_S = 10.0
_MOST_GROUPS = 24
_REASONS = get_args(Reason)
log = structlog.get_logger()
Housekeeping = Mapping[str, float | None] | None
Ions = IonList | tuple[Any, ...] | None


class Publisher(Link):
    """A source. It keeps what it sends until the hub has stored it, so the hub may come and go.

    Sending blocks only when `buffer_bytes` are waiting. `key` is a file from `quicklook keys add`.
    `series` marks each exposure, so that a source that starts again can find its earlier ones.
    """

    def __init__(
        self,
        address: str,
        name: str = "source",
        key: str | Path | None = None,
        buffer_bytes: int = BUFFER_BYTES,
        *,
        series: str | None = None,
    ) -> None:
        self._series = series
        self._untold: dict[str, InputError] = {}
        """The refusals that no call has raised yet, by exposure."""
        self._unsettled: dict[str, OpenExposure] = {}
        self._open: dict[str, OpenExposure] = {}
        self._ends: deque[tuple[int, OpenExposure]] = deque()
        super().__init__(address, name, key, publish=True, buffer_bytes=buffer_bytes)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        if error is None:
            self.close()
            return
        try:
            self.close(_AFTER_ERROR_S if isinstance(error, Exception) else 1.0)
        except InputError as second:
            if second is not error:
                log.error(str(second))

    def exposure(
        self,
        instrument: Instrument | str,
        *,
        polarity: Polarity | None = None,
        planned_shots: int | None = None,
        label: str = "",
        origin: Origin = "unknown",
        position: Position | None = None,
        values: Values = "counts",
        notes: Iterable[str] = (),
        metadata: Mapping[str, Any] | None = None,
        synthetic_order: bool = False,
    ) -> "OpenExposure":
        """Start an exposure. As a context manager, it ends when its block does."""
        fields = {
            "instrument": load_instrument(instrument)
            if isinstance(instrument, str)
            else instrument,
            "time": time.time(),
            "polarity": polarity,
            "planned_shots": _shots(planned_shots),
            "label": _text(label),
            "origin": origin,
            "position": position and _plain_position(position),
            "values": values,
            "notes": [_text(note) for note in notes][:MAX_NOTES],
            "series": self._series,
            "metadata": metadata and dict(metadata),
            "synthetic_order": synthetic_order,
        }
        exposure = OpenExposure(self, parse_start(fields))
        _check_metadata(exposure.start.metadata)
        with self._changed:
            self._make_room()
            self._unsettled[exposure.id] = self._open[exposure.id] = exposure
            self._send_start(exposure)
        return exposure

    def flush(self, timeout_s: float | None = None) -> bool:
        """Wait until the hub has acknowledged everything; say whether it did in time.

        The refusal of an exposure is raised here, once, unless that exposure has raised it.
        """
        done = super().flush(timeout_s)
        self._tell_refusals()
        return done

    def close(self, timeout_s: float | None = None) -> None:
        """End what is open, and wait until all is stored or `timeout_s` pass with no progress."""
        if self._is_forked:
            return
        with self._changed:
            if self._error is None and not self._closed:
                for exposure in list(self._open.values()):
                    exposure.end("stopped")
        if left := self._close(timeout_s):
            raise self._unacknowledged(left)
        self._tell_refusals()

    def _close_at_exit(self) -> None:
        super()._close_at_exit()
        for refusal in () if self._is_forked else self._untold.values():
            log.error(str(refusal))

    def _tell_refusals(self) -> None:
        with self._changed:
            untold, self._untold = list(self._untold.values()), {}
        if untold:
            more = f"; and {len(untold) - 1:,} more exposures" if untold[1:] else ""
            raise InputError(f"{untold[0]}{more}")

    def _send_start(self, exposure: "OpenExposure") -> int:
        return self._put("start", {"exposure": exposure.id, "start": exposure.start.model_dump()})

    def _send_end(self, exposure: "OpenExposure") -> None:
        fields = {
            "exposure": exposure.id,
            "frames": exposure.frame,
            "shots": exposure.shots,
            "total_counts": exposure.total_counts,
            "reason": exposure.reason,
        }
        self._open.pop(exposure.id, None)
        exposure._end_seq = self._put("end", fields, held_bytes=sum(map(len, exposure._total())))
        self._ends.append((exposure._end_seq, exposure))

    def _open_exposures(self) -> list[str]:
        return list(self._open)

    def _on_message(self, message: Message) -> None:
        if message["type"] == "ack":
            while self._ends and self._ends[0][0] <= message["seq"]:
                seq, exposure = self._ends.popleft()
                if seq == exposure._end_seq:
                    self._unsettled.pop(exposure.id, None)
        elif message["type"] == "missing":
            lacking = self._unsettled.get(message["exposure"])
            if lacking is not None and message["seq"] > lacking._restored_seq:
                self._restore(lacking)
        elif message["type"] == "refused":
            self._take_refusal(self._outbox.exposure_of(message["seq"]), message["reason"])

    def _take_refusal(self, exposure_id: str | None, reason: str) -> None:
        """Give up the exposure that a refusal is about. The others go on."""
        if exposure_id is None:
            self._error = self._error or InputError(f"the hub refused a message: {reason}")
        elif exposure := self._unsettled.pop(exposure_id, None):
            name = f"{exposure_id} ({exposure.start.label!r:.80})" if exposure.start.label else ""
            refusal = InputError(f"the hub refused exposure {name or exposure_id}: {reason}")
            exposure._refusal = self._untold[exposure_id] = refusal
            self._open.pop(exposure_id, None)
            self._outbox.withdraw_exposure(exposure_id)

    def _restore(self, exposure: "OpenExposure") -> None:
        """The hub lacks frames that were acknowledged, as after a new archive: send their sum."""
        log.warning("the hub has lost frames; sending their sum", exposure=exposure.id)
        self._outbox.withdraw_exposure(exposure.id)
        exposure._restored_seq = self._send_start(exposure)
        if exposure.frame:
            bins, counts = exposure._total()
            about = {"exposure": exposure.id, "frame": exposure.frame, "shots": exposure.shots}
            if exposure._ions.is_begun:
                about["without_ions"] = exposure._ions.gap or MERGED
            self._put("total", about | {"bins": bins, "counts": counts})
        if exposure.reason:
            self._send_end(exposure)


class OpenExposure:
    """An exposure that is being published. `frame`, `shots` and `total_counts` are sums so far."""

    def __init__(self, publisher: Publisher, start: Start) -> None:
        self.id = uuid4().hex[:16]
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
        shots, beside = _shots(shots), self._beside(housekeeping) if housekeeping else {}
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

    def end(self, reason: str = "complete") -> None:
        """End the exposure, unless it has ended."""
        if reason not in _REASONS:
            raise InputError(f"an exposure ends as {', '.join(_REASONS)}; not as {reason!r}")
        with self._publisher._changed:
            if self.reason is None:
                self._publisher._check()
                self._raise_refusal()
                self.reason, self._packed = reason, self._total()
                self._histogram = np.empty(0, np.int64)
                self._publisher._send_end(self)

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


def _shots(shots: int | None) -> int | None:
    if shots is None:
        return None
    if not isinstance(shots, int | np.integer) or shots < 0:
        raise InputError(f"shots must be a whole number from 0 up, or None; not {shots!r}")
    return int(shots)


def _check_metadata(metadata: dict[str, Any]) -> None:
    """Refuse here what would make the hub refuse the whole batch of messages that it came in."""
    values: list[Any] = [metadata]
    groups = 0
    for value in values:
        if isinstance(value, dict | list):
            groups += 1
            most = MAX_KEYS if isinstance(value, dict) else MAX_BATCH
            if groups > _MOST_GROUPS or len(value) > most:
                raise InputError(
                    f"metadata is limited to {_MOST_GROUPS} maps and lists, of {MAX_KEYS} keys "
                    f"or {MAX_BATCH} items each"
                )
            values += value.values() if isinstance(value, dict) else value
        elif isinstance(value, int) and abs(value) >= 2**63:
            raise InputError("a whole number in metadata is limited to 63 bits; give it as text")


def _text(text: str) -> str:
    """A label is no reason to refuse an exposure, even if it is a file name in no encoding."""
    return str(text)[:MAX_TEXT].encode(errors="replace").decode()


def _plain_position(position: Position) -> Position:
    row, column = (
        None if n is None else operator.index(n) for n in (position.row, position.column)
    )
    x_um, y_um = float(position.x_um), float(position.y_um)
    return replace(position, x_um=x_um, y_um=y_um, row=row, column=column)
