"""Frames a second through the hub, beside bare PUB/SUB, and with ten times the clients.

Every source, subscriber and hub is a process of its own, started before the clock is.
"""

import multiprocessing
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from benchmarks.harness import Row
from benchmarks.ion_sizes import size_rows
from quicklook.service.logs import configure_logs
from streamer import Publisher, Subscriber, running_hub
from tofcore import Instrument
from tofcore.spectrum import Frame

# A fork server has made no socket, and spares some sixty processes their imports.
_PROCESSES: Any = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
_FRAME_SHOTS = 200
_ROUNDS = 3
_PATIENCE_S = 120.0
Actor = tuple[Callable[..., None], tuple[Any, ...]]


def measure(scenario: Path) -> list[Row]:
    """Return the hub's rows of the table."""
    from sim import load_scenario

    multiprocessing.set_forkserver_preload([__name__])
    exposure = next(iter(load_scenario(str(scenario)).exposures()))
    frames, instrument = list(exposure.frames(_FRAME_SHOTS)), exposure.instrument
    ours, bare = _through_hub(instrument, frames, 1, 3), _through_pub(instrument, frames, 3)
    rows = [
        Row(
            "Frames a second through the hub, stored, to 3 subscribers",
            f"{ours:,.0f}",
            f"{bare:,.0f} (PUB/SUB, dense uint32)",
            f"{ours / bare:.3g}×",
            "1×",
            ours >= bare,
        )
    ]
    rows.append(_cost_of_slices(instrument, frames))
    listed = list(replace(exposure, single_ions=True).frames(_FRAME_SHOTS))
    rows += [_cost_of_ions(instrument, listed), *size_rows(instrument, listed)]
    for what, sources, subscribers in (("30 subscribers", 1, 30), ("10 sources", 10, 3)):
        rate = _through_hub(instrument, frames, sources, subscribers)
        growth = sources * ours / rate
        rows.append(
            Row(
                f"Time through the hub with {what}",
                f"{rate:,.0f} frames/s in all",
                f"{ours:,.0f} frames/s (1 source, 3 subscribers)",
                f"{growth:.3g}× the time",
                "≤ 10×",
                growth <= 10,
            )
        )
    return rows


def _cost_of_slices(instrument: Instrument, frames: list) -> Row:
    """Nobody keeps slices of an exposure whose order is said to be made up."""
    rates = [
        [_through_hub(instrument, frames, 1, 3, one) for one in (True, False)] for _ in range(3)
    ]
    ours, without = np.median(rates, axis=0).tolist()
    return Row(
        "The same, with slices in the hub and every subscriber",
        f"{ours:,.0f}",
        f"{without:,.0f} (no slices)",
        f"{ours / without:.2f}×",
        "0.8×",
        ours >= 0.8 * without,
    )


def _cost_of_ions(instrument: Instrument, frames: list) -> Row:
    """Each subscriber that asks for the ions also unpacks them all."""
    bare = [Frame(*one) for one in frames]
    rates = [
        [
            _through_hub(instrument, sent, 1, 3, ions=asked)
            for sent, asked in ((frames, True), (frames, False), (bare, False))
        ]
        for _ in range(3)
    ]
    ours, unasked, without = np.median(rates, axis=0).tolist()
    return Row(
        "The same, with single ions for every subscriber; for none",
        f"{ours:,.0f}; {unasked:,.0f}",
        f"{without:,.0f} (no ions)",
        f"{ours / without:.2f}×; {unasked / without:.2f}×",
    )


def _through_hub(
    instrument: Instrument,
    frames: list,
    sources: int,
    subscribers: int,
    slices: bool = True,
    ions: bool = False,
) -> float:
    with tempfile.TemporaryDirectory() as folder, _hub_process(Path(folder)) as address:
        total = sum(int(counts.sum()) for _, _, counts in frames)
        actors: list[Actor] = [(_publish, (address, instrument, frames, slices))] * sources
        actors += [(_subscribe, (address, sources, total, ions))] * subscribers
        return sources * len(frames) / _median_round_s(actors)


def _through_pub(instrument: Instrument, frames: list, subscribers: int) -> float:
    address = _PROCESSES.Queue()
    total = sum(int(counts.sum()) for _, _, counts in frames)
    actors: list[Actor] = [(_send_dense, (address, instrument, frames, subscribers))]
    actors += [(_receive_dense, (address, len(frames), total))] * subscribers
    return len(frames) / _median_round_s(actors)


def _median_round_s(actors: list[Actor]) -> float:
    barrier = _PROCESSES.Barrier(len(actors) + 1, timeout=_PATIENCE_S)
    processes = [_PROCESSES.Process(target=f, args=(barrier, *a), daemon=True) for f, a in actors]
    for process in processes:
        process.start()
    times = []
    for _ in range(_ROUNDS):
        barrier.wait()
        began = time.perf_counter()
        barrier.wait()
        times.append(time.perf_counter() - began)
    for process in processes:
        process.join()
    return statistics.median(times)


def _rounds(barrier: Any) -> Iterator[None]:
    for _ in range(_ROUNDS):
        barrier.wait()
        yield
        barrier.wait()


@contextmanager
def _hub_process(folder: Path) -> Iterator[str]:
    ours, theirs = _PROCESSES.Pipe()
    process = _PROCESSES.Process(
        target=_serve, args=(theirs, folder / "archive.sqlite"), daemon=True
    )
    process.start()
    try:
        yield ours.recv()
    finally:
        ours.send("stop")
        process.join()


def _serve(pipe: Any, archive: Path) -> None:
    configure_logs("error", as_json=False)
    with running_hub(archive) as address:
        pipe.send(address)
        pipe.recv()


def _publish(
    barrier: Any, address: str, instrument: Instrument, frames: list, slices: bool
) -> None:
    with Publisher(address) as publisher:
        for _ in _rounds(barrier):
            with publisher.exposure(instrument, synthetic_order=not slices) as exposure:
                for frame in frames:
                    exposure.send(frame.shots, frame.bins, frame.counts, ions=frame.ions)
            publisher.flush()


def _subscribe(barrier: Any, address: str, sources: int, total: int, ions: bool) -> None:
    with Subscriber(address, since=0, ions=ions) as subscriber:
        for _ in _rounds(barrier):
            complete: set[str] = set()
            while len(complete) < sources:
                ended = [one for one in subscriber.poll() if one.end]
                if ions and not all(one.measurement.ion_list for one in ended):
                    raise RuntimeError("single ions were lost")
                complete |= {one.id for one in ended if one.counts.sum() == total}


def _send_dense(
    barrier: Any, address: Any, instrument: Instrument, frames: list, subscribers: int
) -> None:
    """XPUB is PUB that can wait for its subscribers, and block where PUB would drop."""
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.xpub_verbose, socket.xpub_nodrop, socket.sndhwm = 1, 1, 16
        port = socket.bind_to_random_port("tcp://127.0.0.1")
        for _ in range(subscribers):
            address.put(f"tcp://127.0.0.1:{port}")
            socket.recv()
        for _ in _rounds(barrier):
            histogram = np.zeros(instrument.bins, np.uint32)
            for _, bins, counts in frames:
                histogram[bins] += counts.astype(np.uint32)
                socket.send(histogram.data)


def _receive_dense(barrier: Any, address: Any, frames: int, total: int) -> None:
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvhwm = 16
        socket.subscribe(b"")
        socket.connect(address.get())
        for _ in _rounds(barrier):
            for _ in range(frames):
                histogram = np.frombuffer(socket.recv(copy=False).buffer, np.uint32)
            if histogram.sum() != total:
                raise RuntimeError("the baseline lost counts")
