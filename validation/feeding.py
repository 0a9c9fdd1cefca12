"""Running a processor frame by frame, as a prompt subscriber would, with no sockets."""

from collections.abc import Iterable, Iterator
from functools import partial

from processors import Context, Processor, Settings
from processors.interface import Data
from streamer import Exposure
from streamer.ions.codec import pack_ions
from streamer.record import Cursor, PackedFrame, Record, Wanted
from streamer.sparse import pack_counts
from streamer.start import Start
from tofcore.spectrum import Conditions, Frame


def feed(
    processor: Processor,
    conditions: Conditions,
    frames: Iterable[Frame],
    settings: Settings | None = None,
) -> Iterator[tuple[Context, Data | None]]:
    """Yield the context and the product after each frame, and last the final product."""
    start = Start(instrument=conditions.instrument, polarity=conditions.polarity, time=0)
    record, cursor, wanted = Record("fed", 1, start), Cursor(), Wanted(slices=True, ions=True)
    latest: list[PackedFrame] = []
    record.load_frames = lambda after: latest  # in the archive's place, for a very large frame
    exposure = Exposure(record.change(cursor, wanted))
    context = Context(exposure.spectrum, settings or Settings(), exposure=exposure)
    processor.start(context)
    for number, frame in enumerate(frames, 1):
        (shots, bins, counts), housekeeping = frame, frame.housekeeping
        packed, gained = pack_counts(bins, counts), int(counts.sum())
        checked = None if frame.ions is None else partial(pack_ions, frame.ions, packed=packed)
        ions = record.ions.take(record, shots, gained, checked)
        latest[:] = [PackedFrame(number, shots, packed, housekeeping, ions)]
        record.add(latest[0], bins, counts)
        record.shots = None if shots is None else (record.shots or 0) + shots
        record.total_counts += gained
        exposure.apply(record.change(cursor, wanted))
        context.spectrum, context.frame = exposure.spectrum, number
        context.new_bins, context.new_counts = bins, counts
        yield context, processor.update(context)
    record.status, record.reason = "ended", "complete"
    exposure.apply(record.change(cursor, wanted))
    yield context, processor.finish(context)
