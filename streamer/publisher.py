"""Publishing exposures: the side of an instrument, a simulator or a replay."""

import operator
import time
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import structlog

from streamer.exposure import Exposure
from streamer.ions.listing import MERGED
from streamer.link import BUFFER_BYTES, Link
from streamer.open_exposure import OpenExposure, checked_shots
from streamer.start import MAX_NOTES, MAX_TEXT, parse_start
from streamer.wire import MAX_BATCH, MAX_KEYS, Message
from tofcore import InputError, Instrument, Position, load_instrument
from tofcore.spectrum import Origin, Polarity, Values

_AFTER_ERROR_S = 10.0
_MOST_GROUPS = 24
log = structlog.get_logger()


class Refused(InputError):
    """The hub has refused an exposure, which takes no more frames."""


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
        exposure_id: str | None = None,
    ) -> OpenExposure:
        """Start an exposure. As a context manager, it ends when its block does.

        A source that chooses the `exposure_id` can find it again after a restart, and `resume` it.
        """
        fields = {
            "instrument": load_instrument(instrument)
            if isinstance(instrument, str)
            else instrument,
            "time": time.time(),
            "polarity": polarity,
            "planned_shots": checked_shots(planned_shots),
            "label": _text(label),
            "origin": origin,
            "position": position and _plain_position(position),
            "values": values,
            "notes": [_text(note) for note in notes][:MAX_NOTES],
            "series": self._series,
            "metadata": metadata and dict(metadata),
            "synthetic_order": synthetic_order,
        }
        exposure = OpenExposure(self, parse_start(fields), exposure_id)
        _check_metadata(exposure.start.metadata)
        return self._opened(exposure)

    def resume(self, held: Exposure) -> OpenExposure:
        """Go on with an exposure that has not ended, from what `Subscriber.fetch` gave of it.

        The hub refuses it if another source has added to it since: fetch it again then.
        """
        if held.status == "ended":
            raise InputError(f"exposure {held.id} has ended")
        exposure = OpenExposure(self, held.start, held.id)
        exposure._take_over(held.frame, held.shots, held.counts)
        return self._opened(exposure)

    def _opened(self, exposure: OpenExposure) -> OpenExposure:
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
            raise Refused(f"{untold[0]}{more}")

    def _send_start(self, exposure: OpenExposure) -> int:
        return self._put("start", {"exposure": exposure.id, "start": exposure.start.model_dump()})

    def _send_end(self, exposure: OpenExposure) -> None:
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

    def _on_stops(self, reasons: Mapping[str, str]) -> None:
        for exposure_id, reason in reasons.items():
            if exposure := self._open.get(exposure_id):
                exposure._stop_reason = reason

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
            refusal = Refused(f"the hub refused exposure {name or exposure_id}: {reason}")
            exposure._refusal = self._untold[exposure_id] = refusal
            self._open.pop(exposure_id, None)
            self._outbox.withdraw_exposure(exposure_id)

    def _restore(self, exposure: OpenExposure) -> None:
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
