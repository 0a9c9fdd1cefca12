"""The live loop through real processes: how fast it can go, and how soon products come."""

import statistics
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, duration, faster_row
from processors.registry import REPORTED
from quicklook.service.processes import niceness_of
from quicklook.service.supervisor import Child, stop_together
from sim import SimulatedExposure, load_scenario
from streamer import Publisher, Subscriber
from streamer.exposure import Product
from tofcore.timeline.framing import FRAME_S, shots_per_frame

_THREE_PRODUCTS = ("peak-list", "detect", "classify")
_WAITED_FOR = {"its three products": _THREE_PRODUCTS, "the monitor's too": ("monitor",)}
_PACED_FRAMES = 250


def measure(scenario: Path) -> list[Row]:
    """Time whole exposures at top speed, simulation included, then frames at the real pace."""
    exposure = next(iter(load_scenario(scenario).exposures()))
    with (
        _hub_and_processors() as address,
        Publisher(address) as publisher,
        Subscriber(address, counts=False) as subscriber,
    ):
        products = _Products(subscriber)
        times_s = [_time_exposure(exposure, publisher, products) for _ in range(6)][1:]
        delays_s = list(_delays(exposure, publisher, products))
    real_s = exposure.shots / (exposure.instrument.shot_rate_hz or 1)
    work = f"An exposure in {real_s / FRAME_S:,.0f} frames through every default processor"
    return [
        faster_row(work, statistics.median(times_s), "real time", real_s, 100),
        *map(_latency_row, _WAITED_FOR, np.transpose(delays_s)),
    ]


def _latency_row(products: str, delays_s: np.ndarray) -> Row:
    median, p99 = np.percentile(delays_s, [50, 99])
    return Row(
        f"From a frame to {products}, p99",
        f"{duration(p99)} (median {duration(median)})",
        f"{duration(FRAME_S)} (between frames)",
        f"{FRAME_S / p99:.3g}×",
        "under 20 ms",
        bool(p99 < 0.02),
    )


@contextmanager
def _hub_and_processors() -> Iterator[str]:
    with ExitStack() as stack:
        archive = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "bench.sqlite"

        def start(*arguments: str, niceness: int = 0) -> Child:
            child = Child(arguments[0], lambda: ["--log-level=warning", *arguments], niceness)
            stack.callback(stop_together, [child], 10.0)
            return child

        hub = start("hub", "--bind=tcp://127.0.0.1:*", f"--archive={archive}")
        address = hub.first_line(wait=True) or ""
        for name in REPORTED:
            start("process", name, f"--hub={address}", niceness=niceness_of(name))
        yield address


def _time_exposure(
    simulated: SimulatedExposure, publisher: Publisher, products: "_Products"
) -> float:
    began = time.perf_counter()
    with publisher.exposure(simulated.instrument, polarity=simulated.polarity) as exposure:
        for frame in simulated.frames(shots_per_frame(simulated.instrument, simulated.shots)):
            exposure.send(*frame)
    products.wait_for(exposure.id, REPORTED, None)
    return time.perf_counter() - began


def _delays(
    simulated: SimulatedExposure, publisher: Publisher, products: "_Products"
) -> Iterator[list[float]]:
    """Pace the first frames, when most lines appear, and the last, when there is most to fit."""
    frames = list(simulated.frames(shots_per_frame(simulated.instrument, simulated.shots)))
    with publisher.exposure(simulated.instrument, polarity=simulated.polarity) as exposure:
        for number, frame in enumerate(frames, 1):
            began = time.perf_counter()
            exposure.send(*frame)
            if number <= _PACED_FRAMES or number > len(frames) - _PACED_FRAMES:
                delays_s = []
                for kinds in _WAITED_FOR.values():
                    products.wait_for(exposure.id, kinds, number)
                    delays_s.append(time.perf_counter() - began)
                yield delays_s
                time.sleep(max(0.0, began + FRAME_S - time.perf_counter()))
            elif number == len(frames) - _PACED_FRAMES:
                products.wait_for(exposure.id, REPORTED, number)
                time.sleep(FRAME_S)


class _Products:
    """The latest products of each exposure."""

    def __init__(self, subscriber: Subscriber) -> None:
        self._subscriber = subscriber
        self._held: dict[str, dict[str, Product]] = {}

    def wait_for(self, exposure_id: str, kinds: Iterable[str], frame: int | None) -> None:
        """Wait for those on a frame, or with None for the final ones."""
        deadline = time.monotonic() + 300
        while time.monotonic() < deadline:
            found = [self._held.get(exposure_id, {}).get(kind) for kind in kinds]
            if all(one and (one.final if frame is None else one.frame >= frame) for one in found):
                return
            self._held |= {one.id: one.products for one in self._subscriber.poll(1.0)}
        raise TimeoutError("the processors gave no product")
