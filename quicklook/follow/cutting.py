"""Where a followed file's frames end.

The edges do not depend on the ions. Frames that ended wherever the file did would each hold about
one ion of a weak signal, in random lengths, and the monitor would see bursts.
"""

import math

from tofcore import Instrument
from tofcore.timeline.framing import MAX_FRAMES, shots_per_frame

_FRAMES_A_ROOT = 4


def frame_edges(
    first: int, last: int, instrument: Instrument, frame_shots: int | None
) -> list[int]:
    """Return the edges after shot `first`, up to `last`.

    With no shot rate, frames grow with the root of the shots so far, which suits any rate.

    >>> frame_edges(9_900, 10_100, Instrument(bins=1), None)
    [9950, 10000, 10050, 10100]
    """
    if frame_shots is None and instrument.shot_rate_hz is None:
        low, high = (math.isqrt(_FRAMES_A_ROOT**2 * (shot + 1)) for shot in (first, last))
        numbers = range(low, high + 1, max((high - low) // MAX_FRAMES, 1))
        edges = {number**2 // _FRAMES_A_ROOT**2 for number in numbers}
        return sorted(edge for edge in edges if first < edge <= last)
    step = frame_shots or shots_per_frame(instrument, 1)
    step *= max((last - first) // step // MAX_FRAMES, 1)
    return list(range(first - first % step + step, last + 1, step))
