"""A frame's single ions on the wire and in the archive.

The frame's counts already say which bins its ions are in. So only each ion's shot is added, and
any steps, in the order of those bins: one byte an ion, in a frame of up to 256 shots.
"""

from typing import Any, NamedTuple

import numpy as np

from streamer.sparse import Packed, view_counts, whole_numbers
from streamer.wire import MAX_MESSAGE_BYTES
from tofcore import InputError
from tofcore.timeline.ion_list import IonList

MAX_FRAME_SHOTS = 2**32
_ROOM_BYTES = MAX_MESSAGE_BYTES - 2**16
_TYPES = {width: np.dtype(f"<u{width}") for width in (1, 2, 4)}
_DISAGREE = "they do not add up to the frame's counts"
_STEPS = "steps are one whole number from -128 to 127 for each ion"


class PackedIons(NamedTuple):
    """For each count of a frame, its shot as little-endian uint8, 16 or 32, and an int8 step."""

    shot_index: bytes = b""
    steps: bytes | None = None

    @property
    def size_bytes(self) -> int:
        """What they take."""
        return len(self.shot_index) + len(self.steps or b"")


def pack_ions(given: Any, shots: int, packed: Packed) -> PackedIons:
    """Return a user's `IonList`, or its arrays in any order, as an addition to a frame's counts.

    >>> from streamer.sparse import pack_counts
    >>> pack_ions(([0, 0, 3], [5, 9, 5]), 4, pack_counts(np.array([5, 9]), np.array([2, 1])))
    PackedIons(shot_index=b'\\x00\\x03\\x00', steps=None)
    """
    shot_index, bins, steps = _arrays(given)
    frame_bins, counts = view_counts(packed)
    if not bins.size == shot_index.size == counts.sum():
        raise InputError(_DISAGREE)
    if not bins.size:
        return PackedIons()
    _check_shots(shot_index.min(), shot_index.max(), shots)
    if bins.min() < 0 or bins.max() > frame_bins[-1]:
        raise InputError(_DISAGREE)
    # 24 bits of bin, 32 of shot and 8 of steps: sorting values is far quicker than sorting indices.
    keys = (bins << 40 | shot_index << 8 | (0 if steps is None else steps + 128)).view(np.uint64)
    keys.sort()
    if (keys >> 40 != np.repeat(frame_bins, counts.astype(np.intp))).any():
        raise InputError(_DISAGREE)
    kind = next(kind for width, kind in _TYPES.items() if shots <= 256**width)
    ions = PackedIons(
        (keys >> 8).astype(kind).tobytes(),
        None if steps is None else (keys.astype(np.uint8) ^ 128).tobytes(),
    )
    if ions.size_bytes + sum(map(len, packed)) > _ROOM_BYTES:
        raise InputError(f"they take the frame past the limit of {MAX_MESSAGE_BYTES:,} bytes")
    return ions


def check_ions(given: Any, shots: int, total_counts: int) -> PackedIons:
    """Return the `ions` of a message, if they suit a frame with these shots and counts."""
    fields = given if isinstance(given, dict) else {}
    shot_index, steps = fields.get("shot_index"), fields.get("steps")
    if not isinstance(shot_index, bytes) or not isinstance(steps, bytes | None):
        raise InputError("ions is a map with shot_index, and perhaps steps, as bin")
    if len(shot_index) not in (width * total_counts for width in _TYPES):
        raise InputError("shot_index takes 1, 2 or 4 bytes for each of the frame's counts")
    if steps is not None and len(steps) != total_counts:
        raise InputError(_STEPS)
    if total_counts:
        _check_shots(0, _view_shots(shot_index, total_counts).max(), shots)
    return PackedIons(shot_index, steps or None)


def unpack_ions(ions: PackedIons, packed: Packed) -> IonList:
    """Return a frame's ions shot by shot, and within a shot in the order of their arrival."""
    frame_bins, counts = view_counts(packed)
    bins = np.repeat(frame_bins.astype(np.int64), counts.astype(np.intp))
    shot_index = _view_shots(ions.shot_index, bins.size)
    order = shot_index.argsort(kind="stable")
    steps = np.frombuffer(ions.steps, np.int8)[order] if ions.steps else None
    return IonList(shot_index[order].astype(np.int64), bins[order], steps)


def _arrays(given: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    try:
        ions = given if isinstance(given, IonList) else IonList(*given)
        shot_index = whole_numbers(ions.shot_index, "their shots")
        bins = whole_numbers(ions.bins, "their bins")
        steps = None if ions.steps is None else whole_numbers(ions.steps, "their steps")
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError("ions are rows of numbers: shot_index, bins and perhaps steps") from error
    if steps is not None and (steps.size != bins.size or (steps != steps.astype(np.int8)).any()):
        raise InputError(_STEPS)
    return shot_index, bins, steps


def _view_shots(shot_index: bytes, size: int) -> np.ndarray:
    return np.frombuffer(shot_index, _TYPES[len(shot_index) // size if size else 1])


def _check_shots(lowest: int, highest: int, shots: int) -> None:
    if shots > MAX_FRAME_SHOTS:
        raise InputError(f"a frame with ions is limited to {MAX_FRAME_SHOTS:,} shots")
    if lowest < 0 or int(highest) >= shots:
        outside = lowest if lowest < 0 else highest
        raise InputError(f"shot {outside} is not among the frame's {shots:,}, which count from 0")
