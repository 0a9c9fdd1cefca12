"""CCSDS space packets: wrapping payloads, and finding the sound ones in a damaged stream.

The layout is ours, not COSIMA's flight format; docs/packets.md specifies it.
"""

import re
import struct
import zlib
from binascii import crc_hqx
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import count

from spacepackets import PacketType, SpacePacketHeader

from tofcore import InputError

VERSION = 2
_PRIMARY_BYTES = 6
_SECONDARY_OF_1, _SECONDARY = struct.Struct(">BIHH"), struct.Struct(">BIHHHBH")
_CHECK_BYTES = 6
OVERHEAD_BYTES = _PRIMARY_BYTES + _SECONDARY.size + _CHECK_BYTES
PACKET_BYTES = 1024
"""Products are cut into packets of at most this size, but for the peak list, which is never cut."""
MAX_PARTS = 2**16 - 1

_LEAST_BYTES = _PRIMARY_BYTES + _SECONDARY_OF_1.size + _CHECK_BYTES
_BATCHES = 256
_MAX_FALSE_STARTS = 100_000
_SEQUENCE_COUNTS = 2**14
_START = re.compile(rb"\x0c[\xc0-\xcf](?=[\xc0-\xff].[\x00-\x1f].)", re.DOTALL)


class Product(IntEnum):
    """The rungs of the ladder, most useful first. The value is the packets' APID."""

    SUMMARY = 0x4C0
    PEAK_LIST = 0x4C1
    PEAKS = 0x4C2
    SETUP = 0x4C3
    WINDOWS = 0x4C4
    REBINNED = 0x4C5
    SPECTRUM = 0x4C6

    def __str__(self) -> str:
        return self.name.lower().replace("_", "-")


@dataclass(frozen=True, slots=True)
class Packet:
    """One part of one product. All packets of one spectrum share a `tag`."""

    product: Product
    tag: int
    part: int
    parts: int
    payload: bytes
    number: int = 0
    """The exposure's in its campaign, from 1; 0 if it is in none."""
    batch: int = 0
    """Shared by the packets of a spectrum that were made together, as in one pass."""
    total: int = 0
    """How many those are; 0 in version 1, which did not say."""
    overhead_bytes: int = OVERHEAD_BYTES

    @property
    def size_bytes(self) -> int:
        """The size with headers and checks."""
        return len(self.payload) + self.overhead_bytes

    def pack(self, sequence_count: int) -> bytes:
        """Return the packet's bytes."""
        length = len(self.payload) + OVERHEAD_BYTES - _PRIMARY_BYTES - 1
        header = SpacePacketHeader(
            PacketType.TM, self.product, sequence_count % _SEQUENCE_COUNTS, length, True
        )
        secondary = _SECONDARY.pack(
            VERSION, self.tag, self.part, self.parts, self.number, self.batch, self.total
        )
        return _checked(bytes(header.pack()) + secondary + self.payload)


def as_packets(
    payloads: Mapping[Product, Sequence[bytes]], tag: int, number: int, taken: Collection[int] = ()
) -> list[Packet]:
    """Number the payloads as one batch, whose mark is a hash of them all and is not `taken`."""
    digest = zlib.crc32(b"".join(payload for parts in payloads.values() for payload in parts))
    marks = ((digest + step) % _BATCHES for step in range(_BATCHES))
    batch = next((one for one in marks if one not in taken), 0)
    total = min(sum(map(len, payloads.values())), MAX_PARTS)
    return [
        Packet(product, tag, part, len(parts), payload, number, batch, total)
        for product, parts in payloads.items()
        for part, payload in enumerate(parts)
    ]


def tag_text(tag: int) -> str:
    """Return a tag in a form that no spreadsheet takes for a number.

    >>> tag_text(0x12E45)
    't00012e45'
    """
    return f"t{tag:08x}"


def as_stream(packets: Iterable[Packet]) -> bytes:
    """Return packets as bytes, one after another. Each APID's sequence count runs from 0."""
    counts: dict[Product, Iterator[int]] = defaultdict(count)
    return b"".join(packet.pack(next(counts[packet.product])) for packet in packets)


def find_packets(stream: bytes) -> tuple[list[Packet], int]:
    """Return the packets that pass both checks, and how many bytes belong to none.

    A length is believed only once its packet has passed, so a corrupt one costs no other packet.
    """
    packets, sound_bytes, false_starts, place = [], 0, 0, 0
    while found := _START.search(stream, place):
        start = found.start()
        header = SpacePacketHeader.unpack(stream[start : start + _PRIMARY_BYTES])
        raw = stream[start : start + header.packet_len]
        if _LEAST_BYTES <= len(raw) == header.packet_len and _checked(raw[:-_CHECK_BYTES]) == raw:
            place = start + len(raw)
            if packet := _unpack(header.apid, raw):
                packets.append(packet)
                sound_bytes += len(raw)
            continue
        place, false_starts = start + 1, false_starts + 1
        if false_starts > _MAX_FALSE_STARTS:
            raise InputError(f"more than {_MAX_FALSE_STARTS:,} packets fail their checks")
    return packets, len(stream) - sound_bytes


def _checked(body: bytes) -> bytes:
    """Append a CRC-32, then the CRC-16 that ground systems expect, which alone is too weak."""
    body += zlib.crc32(body).to_bytes(4)
    return body + crc_hqx(body, 0xFFFF).to_bytes(2)


def _unpack(apid: int, raw: bytes) -> Packet | None:
    if (version := raw[_PRIMARY_BYTES]) > VERSION:
        raise InputError(
            f"the packets are of version {version}, and this release reads up to {VERSION}: "
            "upgrade cosima-quicklook"
        )
    secondary = _SECONDARY if version > 1 else _SECONDARY_OF_1
    if apid > max(Product) or len(raw) < _PRIMARY_BYTES + secondary.size + _CHECK_BYTES:
        return None
    _, tag, part, parts, *more = secondary.unpack_from(raw, _PRIMARY_BYTES)
    payload = raw[_PRIMARY_BYTES + secondary.size : -_CHECK_BYTES]
    number, batch, total = more or (0, 0, 0)
    fields = payload, number, batch, total, len(raw) - len(payload)
    return Packet(Product(apid), tag, part, parts, *fields) if part < parts else None
