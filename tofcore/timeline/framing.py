"""Cutting an exposure into frames, where no source has done so."""

import math
from collections.abc import Iterator

import numpy as np

from tofcore.instrument import Instrument
from tofcore.spectrum import Frame

FRAME_S = 0.1
DEFAULT_FRAMES = 300
"""Into how many frames an exposure is cut when its duration is unknown."""
MAX_FRAMES = 18_000


def shots_per_frame(instrument: Instrument, shots: int) -> int:
    """Return the shots in a tenth of a second, or more where that would make too many frames."""
    if instrument.shot_rate_hz is None:
        return math.ceil(shots / DEFAULT_FRAMES)
    return max(round(instrument.shot_rate_hz * FRAME_S), math.ceil(shots / MAX_FRAMES), 1)


def frames_of_ions(
    bins: np.ndarray, shot_index: np.ndarray, shots: int, frame_shots: int
) -> Iterator[Frame]:
    """Yield the frames of single ions that are sorted by shot."""
    for first in range(0, shots, frame_shots):
        begin, end = np.searchsorted(shot_index, [first, first + frame_shots])
        gains = np.unique(bins[begin:end], return_counts=True)
        yield Frame(min(frame_shots, shots - first), *gains)
