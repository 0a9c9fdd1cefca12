"""CCSDS space packets: wrapping payloads, and finding the sound ones in a damaged stream.

The layout is ours, not COSIMA's flight format; docs/telemetry.md specifies it.
"""

import re
import struct
import zlib
from binascii import crc_hqx
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from hashlib import blake2s
from itertools import count

from spacepackets import PacketType, SpacePacketHeader

from tofcore import InputError

VERSION = 1
_PRIMARY_BYTES = 6
_SECONDARY = struct.Struct(">BIHH")
_CHECK_BYTES = 6
OVERHEAD_BYTES = _PRIMARY_BYTES + _SECONDARY.size + _CHECK_BYTES
PACKET_BYTES = 1024
"""Products are cut into packets of at most this size, but for the peak list, which is never cut."""
MAX_PARTS = 2**16 - 1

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
    """One part of one product. All packets of one encoding of one spectrum share a `tag`."""

    product: Product
    tag: int
    part: int
    parts: int
    payload: bytes

    @property
    def size_bytes(self) -> int:
        """The size with headers and checks."""
        return len(self.payload) + OVERHEAD_BYTES

    def pack(self, sequence_count: int) -> bytes:
        """Return the packet's bytes."""
        length = self.size_bytes - _PRIMARY_BYTES - 1
        header = SpacePacketHeader(
            PacketType.TM, self.product, sequence_count % _SEQUENCE_COUNTS, length, True
        )
        secondary = _SECONDARY.pack(VERSION, self.tag, self.part, self.parts)
        return _checked(bytes(header.pack()) + secondary + self.payload)


def as_packets(payloads: Mapping[Product, Sequence[bytes]], salt: bytes) -> list[Packet]:
    """Number the payloads, and tag them with a hash of them all."""
    digest = blake2s(salt, digest_size=4)
    for product, parts in payloads.items():
        digest.update(b"".join([product.name.encode(), *parts]))
    tag = int.from_bytes(digest.digest())
    return [
        Packet(product, tag, part, len(parts), payload)
        for product, parts in payloads.items()
        for part, payload in enumerate(parts)
    ]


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
        if OVERHEAD_BYTES <= len(raw) == header.packet_len and _checked(raw[:-_CHECK_BYTES]) == raw:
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
    version, tag, part, parts = _SECONDARY.unpack_from(raw, _PRIMARY_BYTES)
    if version > VERSION:
        raise InputError(
            f"the packets are of version {version}, and this release reads up to {VERSION}: "
            "upgrade cosima-quicklook"
        )
    if apid > max(Product) or part >= parts:
        return None
    payload = raw[_PRIMARY_BYTES + _SECONDARY.size : -_CHECK_BYTES]
    return Packet(Product(apid), tag, part, parts, payload)
