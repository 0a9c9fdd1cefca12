"""From a stream of bytes to reports."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import structlog

from processors.results.report import Report
from processors.settings import Settings
from processors.telemetry.ground.delivery import Delivery
from processors.telemetry.ground.report import (
    NOT_STEADY,
    ground_report,
    listed,
    settings_unusable_on,
)
from processors.telemetry.packets import Packet, find_packets
from tofcore import InputError, Spectrum
from tofcore.caveat import Caveat
from tofcore.files.reading import read_bytes
from tofcore.measurement import Measurement
from tofcore.spectrum import Conditions, bare_profile

MAX_STREAM_BYTES = 2**26

ByExposure = tuple[list[list[Packet]], list[Caveat]]


@dataclass(frozen=True)
class Decoded:
    """What a stream holds of one spectrum."""

    typed_report: Report
    delivery: Delivery

    @cached_property
    def report(self) -> dict[str, Any]:
        """The report as plain data."""
        return self.typed_report.to_dict()

    @property
    def spectrum(self) -> Spectrum | None:
        """The spectrum, if it came whole."""
        return self.delivery.spectrum


def read_passes(paths: Sequence[Path], may_be_empty: bool = False) -> ByExposure:
    """Return `packets_by_exposure` of some passes. A pass that sent nothing may be among them.

    Each file is searched alone, so that the one at fault is named.
    """
    streams, source = list(_each_stream(paths)), ", ".join(map(str, paths))
    each = zip(streams, paths, strict=True)
    found = [_sound_packets(stream, str(path)) for stream, path in each if stream]
    strays = [stray_bytes for _, stray_bytes in found if stray_bytes]
    # A packet that is cut between two files leaves stray bytes in both.
    if len(strays) > 1 or not (found or may_be_empty):
        return packets_by_exposure(b"".join(streams), source)
    return _by_exposure([packet for packets, _ in found for packet in packets], sum(strays))


def packets_by_exposure(stream: bytes, source: str = "") -> ByExposure:
    """Return each spectrum's packets, by number and else by arrival, and what was skipped."""
    return _by_exposure(*_sound_packets(stream, source))


def decode(stream: bytes, settings: Settings | None = None, source: str = "") -> Iterator[Decoded]:
    """Yield each spectrum of which a stream holds a sound packet; a campaign's, by number."""
    exposures, caveats = packets_by_exposure(stream, source)
    for packets in exposures:
        yield decode_one(Delivery(packets), settings, source, caveats)


def decode_one(
    delivery: Delivery, settings: Settings | None, source: str, caveats: Sequence[Caveat]
) -> Decoded:
    """Return what one spectrum's packets hold, with the stream's own caveats first."""
    report = ground_report(delivery, settings, source)
    report.caveats[:0] = caveats
    return Decoded(report, delivery)


def unusable_settings(exposures: Iterable[list[Packet]], settings: Settings) -> set[str]:
    """Return the changed settings that can change no report on these spectra."""
    unusable = set(settings.changed())
    for packets in exposures if unusable else ():
        if not (unusable := unusable & settings_unusable_on(Delivery(packets))):
            break
    return unusable


def measurements_in(stream: bytes, source: str) -> Iterator[Measurement]:
    """Yield each spectrum that came whole, and the peak list of each other that has one."""
    exposures, caveats = packets_by_exposure(stream, source)
    lacking, found = [], 0
    for place, delivery in enumerate(map(Delivery, exposures), 1):
        if measurement := _measurement(delivery, caveats):
            found += 1
            yield measurement
        else:
            lacking.append(str(delivery.number or place))
    if not found:
        cause = "holds no peak list or whole spectrum; `telemetry decode` joins it to other passes"
        raise InputError(cause, source)
    if lacking:
        structlog.get_logger().warning(
            "exposures with no peak list are left out", file=source, numbers=listed(lacking)
        )


def _measurement(delivery: Delivery, caveats: Sequence[Caveat]) -> Measurement | None:
    known, summary, rows = delivery.conditions, delivery.summary, delivery.rows
    has_alarms = (summary and summary.alarms) or (delivery.setup and delivery.setup.alarms)
    notes = (*known.notes, *caveats, *[NOT_STEADY] * bool(has_alarms))
    if delivery.setup and delivery.spectrum:
        return Measurement.of(replace(delivery.spectrum, notes=notes))
    if rows is None:
        return None
    scale = summary.calibration if summary else None
    facts: dict[str, Any] = known.as_keywords()
    facts |= {"instrument": bare_profile(scale), "notes": notes + rows.notes}
    return Measurement(Conditions(**facts), peak_list=rows.peak_list)


def _sound_packets(stream: bytes, source: str) -> tuple[list[Packet], int]:
    if len(stream) > MAX_STREAM_BYTES:
        raise InputError(f"larger than the limit of {MAX_STREAM_BYTES:,} bytes", source or None)
    try:
        packets, stray_bytes = find_packets(stream)
    except InputError as error:
        raise InputError(str(error), source or None) from error
    if not packets:
        why = "it is cut short or corrupt, or `telemetry encode` did not write it"
        cause = f"holds no sound packet: {why}" if stream else "is empty: it holds no packet"
        raise InputError(cause, source or None)
    return packets, stray_bytes


def _by_exposure(packets: list[Packet], stray_bytes: int) -> ByExposure:
    by_tag: dict[int, list[Packet]] = defaultdict(list)
    for packet in packets:
        by_tag[packet.tag].append(packet)
    stray = f"{stray_bytes:,} bytes of the stream are in no sound packet, and were skipped"
    caveats = [Caveat("telemetry", stray)] if stray_bytes else []
    return sorted(by_tag.values(), key=lambda own: own[0].number), caveats


def _each_stream(paths: Sequence[Path]) -> Iterator[bytes]:
    size = 0
    for path in paths:
        size += len(stream := read_bytes(path, MAX_STREAM_BYTES))
        if size > MAX_STREAM_BYTES:
            raise InputError(f"takes the files past the limit of {MAX_STREAM_BYTES:,} bytes", path)
        yield stream
