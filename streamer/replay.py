"""Publishing what is already known, frame by frame and at the pace of an instrument."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from streamer.ions.listing import past_limits
from streamer.publisher import OpenExposure, Publisher
from streamer.start import SYNTHETIC_NOTE
from tofcore import InputError, Spectrum
from tofcore.spectrum import Conditions, Frame
from tofcore.timeline.framing import DEFAULT_FRAMES, FRAME_S, frames_of_ions, shots_per_frame
from tofcore.timeline.ion_list import IONS_UNUSED, IonList


@dataclass(frozen=True, slots=True)
class Recording:
    """An exposure that is ready to be published."""

    frames: Iterable[Frame]
    conditions: Conditions
    synthetic_order: bool = False

    @classmethod
    def of(
        cls, conditions: Conditions, frames: Iterable[Frame], *notes: str, synthetic: bool = False
    ) -> "Recording":
        """Return frames with further notes."""
        return cls(frames, replace(conditions, notes=(*conditions.notes, *notes)), synthetic)

    def without_ions(self) -> "Recording":
        """Return the same frames without their single ions."""
        bare = (Frame(*one).beside(one.housekeeping) for one in self.frames)
        return replace(self, frames=bare)


def deal_spectrum(spectrum: Spectrum, seed: int = 0, frame_shots: int | None = None) -> Recording:
    """Deal a finished spectrum's counts out over frames at random."""
    if spectrum.values == "scaled":
        raise InputError("normalised or subtracted values are not counts, and cannot be streamed")
    notes = [SYNTHETIC_NOTE]
    counts = np.rint(spectrum.counts).astype(np.int64)
    if not np.array_equal(counts, spectrum.counts):
        notes.append("the file's values were rounded to whole counts for the stream")
    bins = np.flatnonzero(counts)
    if spectrum.shots is None:
        ticks, step = DEFAULT_FRAMES, 1
    else:
        ticks = spectrum.shots
        step = frame_shots or shots_per_frame(spectrum.instrument, ticks)
    dealt = _deal(bins, counts[bins], ticks, step, np.random.default_rng(seed))
    frames = (Frame(None if spectrum.shots is None else n, *gains) for n, *gains in dealt)
    return Recording.of(spectrum, frames, *notes, synthetic=True)


def _deal(
    bins: np.ndarray, counts: np.ndarray, shots: int, step: int, random: np.random.Generator
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Halve the exposure again and again, so that the cost follows the counts, not the bins."""
    if shots <= step:
        yield shots, bins, counts
        return
    early_shots = math.ceil(shots / step) // 2 * step
    early = random.binomial(counts, early_shots / shots)
    for part, part_shots in ((early, early_shots), (counts - early, shots - early_shots)):
        yield from _deal(bins[part > 0], part[part > 0], part_shots, step, random)


def order_events(
    spectrum: Spectrum,
    bins: np.ndarray,
    shot_index: np.ndarray,
    frame_shots: int | None = None,
    steps: np.ndarray | None = None,
    single_ions: bool = True,
) -> Recording:
    """Cut single ions, sorted by shot, into frames in their true order.

    With `single_ions` the frames list them; or a note says that they are too many for a stream.
    """
    shots = max(spectrum.shots or 1, int(shot_index[-1]) + 1 if shot_index.size else 1)
    step = frame_shots or shots_per_frame(spectrum.instrument, shots)
    frames = frames_of_ions(IonList(shot_index, bins, steps), shots, step)
    gap = past_limits(bins.size, math.ceil(shots / step))
    notes = [f"{IONS_UNUSED}: {gap}"] if gap and single_ions else []
    recording = Recording.of(replace(spectrum, shots=shots), frames, *notes)
    return recording if single_ions and not gap else recording.without_ions()


def play(
    recording: Recording,
    publisher: Publisher,
    speed: float = math.inf,
    reason_to_stop: Callable[[str, int], str | None] = lambda exposure_id, frames: None,
    sleep: Callable[[float], object] = time.sleep,
) -> OpenExposure:
    """Publish one exposure, `speed` times faster than real time.

    `reason_to_stop` is asked after each frame. An answer ends the exposure, for that reason; so
    does a request through the hub.
    """
    facts = recording.conditions.as_keywords()
    facts["synthetic_order"] = recording.synthetic_order
    rate_hz = recording.conditions.instrument.shot_rate_hz
    with publisher.exposure(planned_shots=facts.pop("shots"), **facts) as exposure:
        due = None
        for frames, frame in enumerate(recording.frames, 1):
            # The clock starts at the first frame, so that no burst makes up for a slow start.
            now = time.monotonic()
            duration_s = frame.shots / rate_hz if frame.shots and rate_hz else FRAME_S
            due = now if due is None else due + duration_s / speed
            if due > now:
                sleep(due - now)
            exposure.send(*frame, frame.housekeeping, frame.ions)
            if reason := reason_to_stop(exposure.id, frames) or exposure.stop_reason:
                exposure.end(reason)
                break
    return exposure
