"""Stand-ins for users' code. As a program, this is a subscriber that prints what it holds."""

import hashlib
import sys
import threading
from weakref import WeakKeyDictionary

import numpy as np

from processors.interface import Context, Data, Processor
from quicklook.service.lifetime import end_with_parent, stop_on_signal
from quicklook.service.logs import configure_logs
from streamer import Exposure, Subscriber
from tofcore.timeline import Slices

RAISES, HANGS = "processor raises", "processor hangs"


class Unruly(Processor):
    """Adds up the counts that it is handed, unless the exposure's label tells it to misbehave."""

    kind = "unruly"

    def start(self, context: Context) -> None:
        self._counts = 0

    def update(self, context: Context) -> Data:
        if context.spectrum.label == RAISES:
            raise ZeroDivisionError("as it was told to")
        if context.spectrum.label == HANGS:
            threading.Event().wait()
        self._counts += int(context.new_counts.sum())
        return {"counts": self._counts}


def digest(counts: np.ndarray, slices: Slices | None) -> str:
    """Return a fingerprint of a histogram and its slices."""
    parts = [counts]
    if slices:
        parts += [slices.frames, slices.starts, slices.bins, slices.counts, slices.tally.clock]
    return hashlib.sha256(np.concatenate(parts).astype("<i8").tobytes()).hexdigest()


def witness(address: str, key: str | None = None) -> None:
    """Sum what `take_new` gives, and print its fingerprint when an exposure is over."""
    stop = stop_on_signal()
    sums: WeakKeyDictionary[Exposure, np.ndarray] = WeakKeyDictionary()
    with Subscriber(address, name="witness", key=key, products=[]) as subscriber:
        while not stop.is_set():
            for exposure in subscriber.poll(0.25):
                bins, counts = exposure.take_new()
                sums.setdefault(exposure, np.zeros_like(exposure.counts))[bins] += counts
                if exposure.end is not None:
                    held = digest(sums[exposure], exposure.slices)
                    print(exposure.id, exposure.status, held, flush=True)


if __name__ == "__main__":
    end_with_parent()
    configure_logs("info", as_json=True)
    witness(*sys.argv[1:])
