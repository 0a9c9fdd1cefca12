"""Slices and housekeeping values on the wire and in the archive."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from streamer.sparse import pack_counts, view_counts
from streamer.wire import MAX_NAME, Message
from tofcore.timeline import Slicer, Tally
from tofcore.timeline.slicer import Piece
from tofcore.timeline.tally import MOST_NAMES

_LARGEST_VALUE = 1e100


def pack_slices(slicer: Slicer, held_frames: int = 0) -> Message:
    """Return what a reader lacks that holds the slices of so many frames."""
    pieces, tally = slicer.pieces(), slicer.tally()
    held = sum(piece.frame <= held_frames for piece in pieces)
    return {
        "after": pieces[held - 1].frame if held else 0,
        "width": slicer.width,
        "slices": [(one.frame, *pack_counts(one.bins, one.counts)) for one in pieces[held:]],
        "names": tally.names,
        "tally": tally.table.astype("<f8").tobytes(),
        "ticks": len(tally),
    }


def unpack_slices(packed: Message, slicer: Slicer) -> None:
    """Bring a slicer up to date."""
    pieces = [Piece(frame, *view_counts((bins, n))) for frame, bins, n in packed["slices"]]
    table = np.frombuffer(packed["tally"], "<f8").reshape(packed["ticks"] + 1, -1)
    slicer.take_over(packed["after"], pieces, packed["width"], Tally(table, tuple(packed["names"])))


def sort_housekeeping(given: Any) -> tuple[dict[str, float], str | None]:
    """Return a frame's usable values, and what is wrong with any others. NaN is no reading.

    >>> sort_housekeeping({"beam_nA": 2, "valve": "open", "bias_V": None})
    ({'beam_nA': 2.0}, "housekeeping value 'valve' is not a number within ±1e+100")
    """
    if not isinstance(given, Mapping):
        return {}, "housekeeping is a map from names to numbers"
    values: dict[str, float] = {}
    problem = None
    for name, value in given.items():
        if not isinstance(name, str) or not 0 < len(name) <= MAX_NAME:
            problem = f"a housekeeping name is text of 1 to {MAX_NAME} characters"
        elif value is None or (isinstance(value, float | np.floating) and math.isnan(value)):
            continue
        elif not isinstance(value, Real | np.bool_) or abs(float(value)) > _LARGEST_VALUE:
            problem = f"housekeeping value {name!r} is not a number within ±{_LARGEST_VALUE:g}"
        elif len(values) == MOST_NAMES:
            problem = f"a frame holds at most {MOST_NAMES} housekeeping values"
        else:
            values[name] = float(value)
    return values, problem
