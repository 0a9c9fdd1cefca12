"""Messages that a hub must refuse. Most are one flaw away from changing an open exposure."""

import random
from collections.abc import Iterator
from typing import Any

import msgpack
import numpy as np
import zmq

from streamer.wire import MAX_EVENT_BYTES, WIRE_VERSION, Message, pack, unpack_reply
from tofcore import Instrument

_WRONG: tuple[Any, ...] = (-1, -(2**63), 2**64 - 1, 0.5, float("nan"), [], [[1]], {"a": {}})
_BAD_DATA = (b"", b"[]", b"{", b"\xff", b'{"a":NaN}', b'{"a":1e999}', b'{"a":' + b"[" * 5000)
_BAD_PROFILES: tuple[Message, ...] = (
    {"bins": 0}, {"bins": 2**40}, {"bins": "8"}, {"bins": 8.5}, {"bin_ns": -1.0},
    {"bin_ns": float("inf")}, {"fwhm_bins": float("nan")}, {"name": "x" * 999}, {"colour": 1},
)  # fmt: skip
_WINDOW = 100
_PATIENCE_MS = 60_000


def malformed_messages(
    exposure_id: str, instrument: Instrument, next_frame: int, seed: int
) -> Iterator[bytes]:
    """Yield bad messages without end."""
    draw = random.Random(seed)
    about = {"v": WIRE_VERSION, "exposure": exposure_id}
    when = about | {"frame": next_frame, "shots": 200}
    frame = when | {"type": "frame", "bins": _u4(0, 1), "counts": b"\x01\x02"}
    event = when | {"type": "event", "kind": "malformed", "key": "a", "data": b"{}"}
    product = when | {"type": "product", "kind": "malformed", "data": b"{}"}
    end = about | {"type": "end", "frames": 0, "shots": 7, "total_counts": 7, "reason": "complete"}
    start = about | {"type": "start", "exposure": "malformed"}
    bad_counts = [
        {"bins": _u4(0, instrument.bins)},
        {"bins": _u4(0, 2**32 - 1)},
        {"bins": _u4(1, 1)},
        {"bins": _u4(1, 0)},
        {"bins": b"\0\0\0"},
        {"counts": b"\x01\x00"},
        {"counts": b"\x01\x01\x01"},
        {"counts": np.array([1, -1], "<i8").tobytes()},
        {"counts": np.array([2**63 - 1, 2**63 - 1], "<i8").tobytes()},
        {"counts": np.array([2**53, 1], "<i8").tobytes()},
    ]
    while True:
        sound = draw.choice([frame, frame | {"type": "total"}, event, product])
        field = draw.choice(list(sound))
        whole = msgpack.packb(sound)
        profile = instrument.model_dump() | draw.choice(_BAD_PROFILES)
        flawed = draw.choice([
            draw.randbytes(draw.randrange(64)) + b"\xc1",
            whole[: draw.randrange(len(whole))],
            whole + draw.randbytes(draw.randrange(1, 9)),
            draw.choice([b"\x91", b"\x81\xa1a"]) * draw.choice([2, 100, 5000]) + b"\x00",
            draw.choice([b"\xc6", b"\xdb", b"\xdd", b"\xdf", b"\xc9"]) + b"\xff" * 8,
            sound | {field: draw.choice(_WRONG)},
            sound | {"v": draw.choice([0, WIRE_VERSION + 1, "1", True, None])},
            sound | {"exposure": draw.choice(["", "a b", "x" * 65, "'; --", b"id"])},
            {name: value for name, value in sound.items() if name != field},
            {1: 2} | sound,
            frame | draw.choice(bad_counts),
            frame | draw.choice(bad_counts) | {"type": "total"},
            draw.choice([event, product]) | {"data": draw.choice(_BAD_DATA)},
            event | {"data": b'{"a":"' + b"x" * MAX_EVENT_BYTES + b'"}'},
            start | {"start": {"time": 0.0, "instrument": profile}},
            end,
        ])  # fmt: skip
        if isinstance(flawed, bytes) and flawed[:1] >= b"\x90" and flawed[:1] < b"\xa0":
            flawed = b"\x91" + flawed  # an array is a batch, and would count as several
        yield flawed if isinstance(flawed, bytes) else msgpack.packb(flawed)


def count_refusals(address: str, messages: list[bytes]) -> int:
    """Send messages as a client that may publish, and return how many the hub refused."""
    refused = 0
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo = 0, _PATIENCE_MS
        socket.connect(address)
        socket.send(pack("hello", name="malformed", publish=True))
        for first in range(0, len(messages), _WINDOW):
            for message in [*messages[first : first + _WINDOW], pack("ping")]:
                socket.send(message)
            while (kind := unpack_reply(socket.recv())["type"]) != "pong":
                refused += kind == "refused"
    return refused


def _u4(*values: int) -> bytes:
    return np.array(values, "<u4").tobytes()
