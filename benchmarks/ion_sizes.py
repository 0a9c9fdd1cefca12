"""The bytes that single ions add: on the wire, in the archive and in memory."""

import gc
import tempfile
import tracemalloc
from pathlib import Path

import msgpack

from benchmarks.harness import Row
from streamer import Archive, Exposure, Publisher, running_hub
from streamer.ions.codec import pack_ions
from streamer.record import Cursor, Wanted
from streamer.sparse import pack_counts
from tofcore import Instrument
from tofcore.spectrum import Frame


def size_rows(instrument: Instrument, frames: list[Frame]) -> list[Row]:
    """Send the same frames with their ions and without, and compare."""
    ions = sum(int(one.counts.sum()) for one in frames)
    ours, without = _sizes(instrument, frames), _sizes(instrument, [Frame(*one) for one in frames])
    return [
        Row(
            f"Bytes an ion {where}",
            f"{size / ions:.2f}",
            f"{without[where] / ions:.2f} (no ions)",
            f"{(size - without[where]) / ions:+.2f}",
        )
        for where, size in ours.items()
    ]


def _sizes(instrument: Instrument, frames: list[Frame]) -> dict[str, int]:
    sizes = {"in frames": sum(map(_message_bytes, frames))}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "archive.sqlite"
        with running_hub(path) as address:
            tracemalloc.start()
            with Publisher(address) as publisher, publisher.exposure(instrument) as exposure:
                for frame in frames:
                    exposure.send(*frame, ions=frame.ions)
            sizes["in the hub's memory"] = _traced_bytes()
        sizes["in the archive"] = path.stat().st_size
        with Archive.open(path) as archive:
            record = archive.record(archive.find("last"))
            update = msgpack.packb(record.change(Cursor(), Wanted(slices=True, ions=True)))
    sizes["to a late subscriber"] = len(update)
    tracemalloc.start()
    held = Exposure(msgpack.unpackb(update))
    assert held.measurement.total_counts == exposure.total_counts
    sizes["in a subscriber's memory"] = _traced_bytes()
    return sizes


def _message_bytes(frame: Frame) -> int:
    bins, counts = packed = pack_counts(frame.bins, frame.counts)
    ions = {"ions": pack_ions(frame.ions, frame.shots or 0, packed)._asdict()} if frame.ions else {}
    return len(msgpack.packb({"bins": bins, "counts": counts, **ions}))


def _traced_bytes() -> int:
    gc.collect()
    size_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return size_bytes
