"""Messages as bytes: msgpack maps, with the data of products and events as JSON text."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import msgpack
import numpy as np
from pydantic_core import from_json, to_json

from tofcore import InputError

WIRE_VERSION = 1
HEARTBEAT_S = 1.0
MAX_MESSAGE_BYTES = 64 * 2**20
MAX_PRODUCT_BYTES = 32 * 2**20
MAX_EVENT_BYTES = 64 * 2**10
MAX_BATCH = 256
MAX_KEYS = 64
MAX_NAME = 200

_MAX_CONTAINERS = 4096

Message = dict[str, Any]
Reason = Literal["complete", "stopped", "decided", "precise", "alarm", "error"]
StopReason = Literal["stopped", "decided", "precise", "alarm"]


class NewerVersion(InputError):
    """The other side speaks a later version of the protocol."""


def pack(kind: str, /, **fields: Any) -> bytes:
    """Return one message.

    >>> unpack_reply(pack("ack", seq=7))
    {'v': 1, 'type': 'ack', 'seq': 7}
    """
    packed: bytes = msgpack.packb({"v": WIRE_VERSION, "type": kind, **fields})
    return packed


def batch(messages: Sequence[bytes]) -> bytes:
    """Join packed messages into one array, which crosses the socket at the cost of one."""
    if len(messages) == 1:
        return messages[0]
    return b"".join([msgpack.Packer().pack_array_header(len(messages)), *messages])


def unpack_batch(payload: bytes) -> list[Any]:
    """Return the unchecked messages in what a client sent, in memory bounded by its size."""
    containers = 0

    def count(container: Any) -> Any:
        nonlocal containers
        containers += 1
        if containers > _MAX_CONTAINERS:
            raise ValueError("too many arrays and maps")
        return container

    try:
        found = msgpack.unpackb(
            payload,
            max_array_len=MAX_BATCH,
            max_map_len=MAX_KEYS,
            max_ext_len=0,
            list_hook=count,
            object_hook=count,
        )
    except Exception as error:  # msgpack's errors have no common base
        raise InputError(f"not a message: {str(error) or type(error).__name__:.100}") from error
    return found if isinstance(found, list) and found else [found]


def unpack_reply(payload: bytes) -> Message:
    """Return a message from the hub."""
    try:
        message: Message = msgpack.unpackb(payload)
    except Exception as error:
        raise InputError("the answer is not a message of a hub") from error
    check_version(message)
    return message


def check_version(message: Any) -> None:
    """Refuse what is not a message of this version."""
    if not isinstance(message, dict):
        raise InputError(f"a message is a map, not {type(message).__name__}")
    version = message.get("v")
    if type(version) is not int or version < 1:
        raise InputError(f"a message needs its version, v = {WIRE_VERSION}")
    if version > WIRE_VERSION:
        raise NewerVersion(
            f"protocol version {version} is newer than version {WIRE_VERSION}, which this "
            "release speaks; upgrade cosima-quicklook"
        )


def encode_data(data: Mapping[str, Any], max_bytes: int) -> bytes:
    """Return the data of a product or an event as JSON text.

    >>> encode_data({"ions": np.int64(3)}, 100)
    b'{"ions":3}'
    """
    try:
        text = to_json(dict(data), fallback=_plain)
    except (TypeError, ValueError) as error:
        raise InputError(f"data must be plain JSON data: {error}") from error
    if len(text) > max_bytes or b"NaN" in text or b"Infinity" in text:
        check_data(text, max_bytes)
    return text


def check_data(text: bytes, max_bytes: int) -> None:
    """Refuse what is not one JSON object with finite numbers."""
    if len(text) > max_bytes:
        raise InputError(f"data of {len(text):,} bytes is over the limit of {max_bytes:,}")
    try:
        data = from_json(text, allow_inf_nan=False)
    except ValueError as error:
        raise InputError(f"data must be JSON with no NaN or infinity: {error}") from error
    if not isinstance(data, dict):
        raise InputError("data must be a JSON object")
    if b"Infinity" in to_json(data) and not _is_finite(data):
        raise InputError("data holds a number too large for a float")


def _is_finite(value: Any) -> bool:
    if isinstance(value, dict | list):
        return all(map(_is_finite, value.values() if isinstance(value, dict) else value))
    return not isinstance(value, float) or math.isfinite(value)


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"it holds a {type(value).__name__}")
