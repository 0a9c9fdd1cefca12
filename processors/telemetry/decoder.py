"""From a stream of bytes to reports."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from processors.results.report import Report
from processors.settings import Settings
from processors.telemetry.delivery import Delivery, sort_packets
from processors.telemetry.ground_report import ground_report, settings_unusable_on
from processors.telemetry.packets import Packet, find_packets
from tofcore import InputError, Spectrum
from tofcore.caveat import Caveat

MAX_STREAM_BYTES = 2**26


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


def decode(stream: bytes, settings: Settings | None = None, source: str = "") -> Iterator[Decoded]:
    """Yield each spectrum of which a stream holds a sound packet, in order of first arrival."""
    packets, stray_bytes = _sound_packets(stream, source)
    for own in sort_packets(packets):
        delivery = Delivery(own)
        report = ground_report(delivery, settings, source)
        if stray_bytes:
            stray = f"{stray_bytes:,} bytes of the stream are in no sound packet, and were skipped"
            report.caveats.insert(0, Caveat("telemetry", stray))
        yield Decoded(report, delivery)


def unusable_settings(stream: bytes, settings: Settings, source: str = "") -> set[str]:
    """Return the changed settings that can change no report on this stream."""
    unusable = set(settings.changed())
    for own in sort_packets(_sound_packets(stream, source)[0]) if unusable else ():
        if not (unusable := unusable & settings_unusable_on(Delivery(own))):
            break
    return unusable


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
