"""Reading an archive, also while a hub writes to it."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from types import UnionType
from typing import Any, Self

import msgpack
import numpy as np
import structlog
from pydantic import ValidationError
from pydantic_core import from_json

from streamer.archive.database import Damaged, explained, is_intact, open_to_read
from streamer.archive.extras import read_housekeeping, read_listing, with_ions
from streamer.exposure import Event, Exposure, Product, Summary
from streamer.ions.codec import unpack_ions
from streamer.record import Cursor, PackedFrame, Record, Wanted
from streamer.slicing import unpack_slices
from streamer.sparse import Packed, unpack_counts
from streamer.start import Start
from tofcore import InputError
from tofcore.measurement import Measurement
from tofcore.spectrum import NO_VALUES, Frame
from tofcore.timeline import Slicer
from tofcore.timeline.stretches import stretch_of_frames

_FRAMES_A_READ = 64
_STATE = "id, number, start, frames, shots, total_counts, status, reason"
_STATE_TYPES = str, int, str, int, int | None, int, str, str | None
_RESULT = "kind, frame, shots, CAST(data AS BLOB)"
_RESULT_TYPES = str, int, int | None, bytes
log = structlog.get_logger()


class Archive:
    """An exposure is named by its id, the start of its id, or "last"."""

    def __init__(self, database: sqlite3.Connection, path: Path) -> None:
        self.path = path
        self._database = database

    @classmethod
    def open(cls, path: str | Path) -> "Archive":
        """Open an archive to read it."""
        return Archive(open_to_read(Path(path)), Path(path))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the file."""
        self._database.close()

    def exposures(self, limit: int | None = None) -> list[Summary]:
        """Return all exposures, or the latest `limit` of them, oldest first."""
        rows = self.rows(
            f"SELECT {_STATE} FROM exposures ORDER BY number DESC LIMIT ?",
            -1 if limit is None else limit,
        )
        summaries = []
        for id_, number, text, *state, _ in reversed(self._typed(rows, *_STATE_TYPES)):
            start = self._start(id_, text)
            facts = start.time, start.label, start.origin, start.polarity, start.position
            summaries.append(Summary(id_, number, *facts, *state))
        return summaries

    def load(self, exposure: str, ions: bool = True) -> Exposure:
        """Return an exposure with its histogram, slices, products, events and any single ions."""
        wanted = Wanted(slices=True, ions=ions)
        with self.one_moment():
            return Exposure(self.record(self.find(exposure)).change(Cursor(), wanted))

    def stretch(
        self, exposure: Exposure, from_shot: int | None, to_shot: int | None
    ) -> Measurement:
        """Return the whole frames that come nearest to a range of an exposure's shots."""
        if from_shot is None and to_shot is None:
            return exposure.measurement
        if not (exposure.shots and exposure.start.has_true_order):
            cause = (
                "--from-shot and --to-shot need an exposure with known shots in their true order"
            )
            raise InputError(cause, self.path)
        return stretch_of_frames(exposure.spectrum, self.frames(exposure.id), from_shot, to_shot)

    def frames(self, exposure: str) -> Iterator[Frame]:
        """Yield an exposure's frames in their order, each with any single ions."""
        yield from (frame for _, frame in self.numbered_frames(self.find(exposure)))

    def numbered_frames(self, number: int) -> Iterator[tuple[int, Frame]]:
        """Yield the frames of the exposure with this number, each after the last that it holds."""
        for one in self.listed_frames(number, 0):
            frame = Frame(one.shots, *unpack_counts(one.packed)).beside(one.housekeeping)
            if one.ions:
                frame.ions = unpack_ions(one.ions, one.packed)
            yield one.frame, frame

    def listed_frames(self, number: int, after: int) -> Iterator[PackedFrame]:
        """Yield an exposure's frames after this one as they were sent, with any single ions."""
        for frames in self._batches(number, after):
            yield from with_ions(self, number, frames)

    def find(self, exposure: str) -> int:
        """Return an exposure's number."""
        if not exposure:  # an unset variable in a script must not name the only exposure
            raise InputError("an exposure is named by its id, the start of its id, or 'last'")
        if exposure == "last":
            if (last := self.rows("SELECT max(number) FROM exposures")[0][0]) is None:
                raise InputError("holds no exposure", self.path)
            return int(last)
        if (number := self.number_of(exposure)) is not None:
            return number
        starting = "SELECT number FROM exposures WHERE id >= ?1 AND id < ?1 || '~' LIMIT 2"
        found = self.rows(starting, exposure.encode(errors="replace").decode())
        if len(found) != 1:
            problem = "more than one exposure starts with" if found else "holds no exposure"
            raise InputError(f"{problem} {exposure!r}; `quicklook list` shows them", self.path)
        return int(found[0][0])

    def number_of(self, exposure_id: str) -> int | None:
        """Return the number of the exposure with exactly this id."""
        if not exposure_id.isascii():
            return None
        found = self.rows("SELECT number FROM exposures WHERE id = ?", exposure_id)
        return int(found[0][0]) if found else None

    def record(self, number: int) -> Record:
        """Return an exposure as of one moment: its last snapshot and the frames since."""
        with self.one_moment():
            found = self.rows(f"SELECT {_STATE} FROM exposures WHERE number = ?", number)
            if not found:
                raise InputError(f"holds no exposure number {number}", self.path)
            row = self._typed(found, *_STATE_TYPES)[0]
            id_, _, start, frames, shots, total_counts, status, reason = row
            record = Record(id_, number, self._start(id_, start), status, reason, 0, shots)
            record.total_counts = total_counts
            self._fill_counts(record)
            if record.frame != frames or unpack_counts(record.snapshot())[1].sum() != total_counts:
                raise Damaged(f"the counts of exposure {id_} do not add up", self.path)
            self._fill_results(record)
            record.ions = read_listing(self, record)
        record.load_frames = partial(self.listed_frames, number)
        record.load_slices = partial(self._slices, record)
        return record

    def rows(self, query: str, *values: Any) -> list[Any]:
        """Run a query."""
        with explained(self.path):
            return self._database.execute(query, values).fetchall()

    def has_table(self, name: str) -> bool:
        """Say whether one of the optional tables has been made."""
        return bool(self.rows("SELECT 1 FROM sqlite_master WHERE name = ?", name))

    @contextmanager
    def one_moment(self) -> Iterator[None]:
        """Make all reads in the block see the archive as it was at the first."""
        outermost = not self._database.in_transaction
        if outermost:
            self.rows("BEGIN")
        try:
            yield
        finally:
            if outermost:
                self._database.rollback()

    def _fill_counts(self, record: Record) -> None:
        query = "SELECT frame, checksum, bins, counts FROM snapshots WHERE exposure = ?"
        for frame, expected, *packed in self._typed(self.rows(query, record.number), int):
            if is_intact(packed, expected):  # if not, the frames still hold every count
                record.frame, record.packed = frame, (packed[0], packed[1])
                self._unpack(record, record.packed)
        for one in self.listed_frames(record.number, record.frame):
            record.add(one, *self._unpack(record, one.packed))
        record.rest()

    def _slices(self, record: Record) -> Slicer:
        """Return the stored slices with the frames since; or one slice, if a frame is damaged."""
        slicer, held = Slicer(), 0
        try:
            query = "SELECT frame, checksum, data FROM slices WHERE exposure = ?"
            stored = self.rows(query, record.number) if self.has_table("slices") else []
            for _, expected, data in stored:
                if is_intact([data, b""], expected):
                    unpack_slices(msgpack.unpackb(data), slicer)
                    held = slicer.pieces()[-1].frame
            for one in chain.from_iterable(self._batches(record.number, held)):
                one.add_to(slicer, int(self._unpack(record, one.packed)[1].sum()))
            tally = slicer.tally()
            if (tally.frames[-1], tally.counts[-1]) != (record.frame, record.total_counts):
                raise Damaged(f"the frames of exposure {record.id} do not add up", self.path)
        except Damaged as error:
            log.warning("the order of the counts in time is lost", cause=str(error))
            whole = PackedFrame(record.frame, record.shots, record.snapshot(), NO_VALUES)
            whole.add_to(slicer := Slicer(), record.total_counts)
        return slicer

    def _unpack(self, record: Record, packed: Packed) -> tuple[np.ndarray, np.ndarray]:
        bins, counts = unpack_counts(packed)
        if bins.size and bins[-1] >= record.start.instrument.bins:
            raise Damaged(f"exposure {record.id} has counts beyond its last bin", self.path)
        return bins, counts

    def _fill_results(self, record: Record) -> None:
        """Leave out what is garbled: it can be made again, and must not cost the counts."""
        query = f"SELECT {_RESULT}, final FROM products WHERE exposure = ?"
        for kind, frame, shots, text, final in filter(_is_result, self.rows(query, record.number)):
            record.products[kind] = Product(kind, frame, shots, text, bool(final))
        query = f"SELECT {_RESULT}, key FROM events WHERE exposure = ? ORDER BY position"
        record.events = [Event(*row) for row in filter(_is_result, self.rows(query, record.number))]

    def _batches(self, number: int, after: int) -> Iterator[list[PackedFrame]]:
        """Read a few at a time: an open query would keep the hub from tidying its log."""
        query = (
            "SELECT frame, shots, checksum, bins, counts FROM frames "
            "WHERE exposure = ? AND frame > ? ORDER BY frame LIMIT ?"
        )
        while rows := self.rows(query, number, after, _FRAMES_A_READ):
            last = self._typed(rows, int, int | None)[-1][0]
            read, frames = read_housekeeping(self, number, after, last), list[PackedFrame]()
            for frame, shots, expected, *packed in rows:
                if frame <= after or not is_intact(packed, expected):
                    yield frames
                    cause = f"frame {frame} of exposure number {number} is garbled"
                    raise Damaged(cause, self.path)
                after = frame
                values = read.get(frame, NO_VALUES)
                frames.append(PackedFrame(frame, shots, (packed[0], packed[1]), values))
            yield frames

    def _typed(self, rows: list[Any], *types: type | UnionType) -> list[Any]:
        """Check the first columns: in a damaged file, any may hold a value of any type."""
        if not all(all(map(isinstance, row, types)) for row in rows):
            raise Damaged("a row is garbled", self.path)
        return rows

    def _start(self, exposure_id: str, text: str) -> Start:
        try:
            return Start.model_validate_json(text)
        except ValidationError as error:
            raise Damaged(f"the start of exposure {exposure_id} is garbled", self.path) from error


def _is_result(row: Any) -> bool:
    try:
        return all(map(isinstance, row, _RESULT_TYPES)) and isinstance(from_json(row[3]), dict)
    except ValueError:
        return False
