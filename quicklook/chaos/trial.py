"""One exposure that a fault strikes."""

import random
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from quicklook.chaos.system import System
from sim import MINERALS, simulate_material
from tofcore import Instrument
from tofcore.spectrum import Frame

SHOTS, FRAME_SHOTS = 12_000, 40
"""More frames than slices, so that those merge."""
FIRST_HALF_S = 0.15


@dataclass(slots=True)
class Truth:
    """What a source sent. Where `whole_frames`, the archive must hold each frame as it was."""

    id: str
    instrument: Instrument
    frames: Sequence[Frame]
    status: str = "ended"
    whole_frames: bool = True

    def histogram(self) -> np.ndarray:
        """Return the sum of the frames."""
        histogram = np.zeros(self.instrument.bins, np.int64)
        for _, bins, counts in self.frames:
            histogram[bins] += counts
        return histogram


class Trial:
    """Sends the first half of an exposure in the background, and the rest on `finish`."""

    def __init__(self, system: System, label: str, draw: random.Random, pause_s: float) -> None:
        self.system, self.draw, self.pause_s = system, draw, pause_s
        dark = draw.uniform(0.1, 0.8)  # so that the monitor has something to say
        keys: dict[str, Any] = {"gap": [{"start": dark, "end": dark + 0.1}], "beam_na": 0.2}
        source = simulate_material(draw.choice(MINERALS), SHOTS, draw.getrandbits(32), **keys)
        frames = list(source.frames(FRAME_SHOTS))
        self.exposure = system.publisher.exposure(
            source.instrument,
            polarity=source.polarity,
            planned_shots=SHOTS,
            label=label,
            origin="simulated",
        )
        self.truths = [Truth(self.exposure.id, source.instrument, frames)]
        self._frames, self._half = frames, len(frames) // 2
        pool = ThreadPoolExecutor(1)
        self._first_half = pool.submit(self._send_up_to, self._half)
        pool.shutdown(wait=False)

    def send_more(self, frames: int) -> None:
        """Wait for the first half, then send some frames more."""
        self._first_half.result()
        self._send_up_to(self.exposure.frame + frames)

    def finish(self) -> None:
        """Send what is left, and end the exposure."""
        self.send_more(len(self._frames))
        self.exposure.end()

    def go_on(self) -> None:
        """During a fault: go on measuring, and now and then even finish."""
        if self.draw.random() < 0.3:
            self.finish()
        else:
            self.send_more(50)

    def _send_up_to(self, last: int) -> None:
        for frame in self._frames[self.exposure.frame : last]:
            self.exposure.send(*frame, frame.housekeeping)
            time.sleep(FIRST_HALF_S / self._half)
