"""Cutting an exposure into frames, where no source has done so."""

import math
from collections.abc import Iterator

from tofcore.instrument import Instrument
from tofcore.spectrum import Frame
from tofcore.timeline.ion_list import IonList

FRAME_S = 0.1
DEFAULT_FRAMES = 300
"""Into how many frames an exposure is cut when its duration is unknown."""
MAX_FRAMES = 18_000


def shots_per_frame(instrument: Instrument, shots: int) -> int:
    """Return the shots in a tenth of a second, or more where that would make too many frames."""
    if instrument.shot_rate_hz is None:
        return math.ceil(shots / DEFAULT_FRAMES)
    return max(round(instrument.shot_rate_hz * FRAME_S), math.ceil(shots / MAX_FRAMES), 1)


def frames_of_ions(ions: IonList, shots: int, frame_shots: int) -> Iterator[Frame]:
    """Yield the frames of single ions."""
    for first in range(0, shots, frame_shots):
        stop = min(first + frame_shots, shots)
        yield Frame.of_ions(stop - first, ions.between(first, stop))
