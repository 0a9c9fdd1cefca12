"""Writing to the archive: many changes in one transaction, kept until it succeeds."""

import sqlite3
import time
from collections.abc import Hashable
from contextlib import suppress
from itertools import count
from typing import Any

import msgpack
from pydantic_core import to_json

from streamer.archive.database import OPTIONAL_TABLES, checksum
from streamer.archive.file import ArchiveFile
from streamer.archive.reader import Archive
from streamer.exposure import Event, Product
from streamer.record import PackedFrame, Record
from streamer.slicing import pack_slices
from tofcore.timeline import Slicer

_ROW_BYTES = 2**9


class ArchiveWriter(Archive):
    """The `put_*` methods only queue; `commit` writes."""

    def __init__(self, file: ArchiveFile) -> None:
        super().__init__(file.database, file.path)
        self._file = file
        self.id: str = self.rows("SELECT max(id) FROM about")[0][0]
        self.pending_bytes = 0
        self._pending: dict[Hashable, tuple[str, tuple[Any, ...]]] = {}
        self._unique = count()
        self._must_sync = self._has_finished = False
        self.unfiled_since: float | None = None
        """When the log alone came to hold something of a finished exposure, if it still does."""
        self.written_anew = 0
        """How often the file was found deleted or moved."""
        self.rows("PRAGMA synchronous = NORMAL")

    def close(self) -> None:
        """Let go of the file and its lock."""
        self._file.close()

    def put_start(self, record: Record) -> None:
        """Queue a new exposure."""
        self._put(
            "INSERT INTO exposures VALUES (?, ?, ?, 'running', NULL, 0, 0, 0, 0)",
            (record.number, record.id, record.start.model_dump_json()),
        )

    def put_state(self, record: Record) -> None:
        """Queue an exposure's status and totals."""
        state = record.status, record.reason, record.frame, record.shots, record.total_counts
        self._put(
            "UPDATE exposures SET status = ?, reason = ?, frames = ?, shots = ?, total_counts = ? "
            "WHERE number = ?",
            (*state, record.number),
            replaces=("state", record.number),
        )
        self._must_sync |= record.status == "ended"

    def put_revision(self, record: Record, revision: int) -> None:
        """Queue the mark by which subscribers that reconnect find what they missed."""
        self._put(
            "UPDATE exposures SET revision = ? WHERE number = ?",
            (revision, record.number),
            replaces=("revision", record.number),
        )
        self._has_finished |= record.reason is not None

    def put_frame(self, record: Record, one: PackedFrame) -> None:
        """Queue the exposure's latest frame."""
        where, packed = (record.number, one.frame), one.packed
        values = *where, one.shots, checksum(packed), *packed
        self._put("INSERT INTO frames VALUES (?, ?, ?, ?, ?, ?)", values, sum(map(len, packed)))
        if one.housekeeping:
            text = to_json(one.housekeeping).decode()
            self._put(OPTIONAL_TABLES["housekeeping"], (), replaces="housekeeping")
            self._put("INSERT INTO housekeeping VALUES (?, ?, ?)", (*where, text), len(text))
        if record.ions.is_begun:
            self._put_ions(record, one)

    def put_slices(self, record: Record, slicer: Slicer) -> None:
        """Queue the slices so far, which spare readers the frames before them."""
        data = msgpack.packb(pack_slices(slicer))
        self._put(OPTIONAL_TABLES["slices"], (), replaces="slices")
        self._put(
            "INSERT OR REPLACE INTO slices VALUES (?, ?, ?, ?)",
            (record.number, record.frame, checksum((data, b"")), data),
            len(data),
            replaces=("slices", record.number),
        )

    def put_snapshot(self, record: Record) -> None:
        """Queue the histogram so far, which spares readers the frames before it."""
        packed = record.snapshot()
        self._put(
            "INSERT OR REPLACE INTO snapshots VALUES (?, ?, ?, ?, ?)",
            (record.number, record.frame, checksum(packed), *packed),
            sum(map(len, packed)),
            replaces=("snapshot", record.number),
        )

    def put_product(self, record: Record, one: Product) -> None:
        """Queue a product in place of the last of its kind."""
        self._put(
            "INSERT OR REPLACE INTO products VALUES (?, ?, ?, ?, ?, ?)",
            (record.number, one.kind, one.frame, one.shots, one.final, one.text.decode()),
            len(one.text),
            replaces=("product", record.number, one.kind),
        )

    def put_event(self, record: Record, one: Event) -> None:
        """Queue the exposure's latest event."""
        self._put(
            "INSERT INTO events SELECT ?1, coalesce(max(position), 0) + 1, ?2, ?3, ?4, ?5, ?6 "
            "FROM events WHERE exposure = ?1",
            (record.number, one.kind, one.key, one.frame, one.shots, one.text.decode()),
            len(one.text),
        )

    def commit(self) -> None:
        """Write all that is queued, or raise and keep it for another try.

        Every commit outlives the process. One that ends an exposure also outlives a power cut:
        until then the source holds the histogram, and can restore it. On return, all that was
        ever committed is in a file that has a name.
        """
        if self._pending:
            self._write()
        if not self._file.is_in_place():
            self._file.write_anew()
            self._database, self.path = self._file.database, self._file.path
            self.rows("PRAGMA synchronous = NORMAL")
            self.written_anew += 1

    def file_finished(self) -> None:
        """Move finished exposures from the log into the file, as far as readers allow."""
        if self._file.checkpoint():
            self.unfiled_since = None

    def _put_ions(self, record: Record, one: PackedFrame) -> None:
        for table in ("ions", "ion_totals"):
            self._put(OPTIONAL_TABLES[table], (), replaces=table)
        if one.ions:
            parts = one.ions.shot_index, one.ions.steps or b""
            values = record.number, one.frame, checksum(parts), *parts
            self._put("INSERT INTO ions VALUES (?, ?, ?, ?, ?)", values, one.ions.size_bytes)
        self._put(
            "INSERT OR REPLACE INTO ion_totals VALUES (?, ?, ?)",
            (record.number, record.ions.size, record.ions.gap or ""),
            replaces=("ion_totals", record.number),
        )

    def _write(self) -> None:
        self._file.check_room(self.pending_bytes)
        execute = self._database.execute
        try:
            if self._must_sync:
                execute("PRAGMA synchronous = FULL")
            execute("BEGIN IMMEDIATE")
            for statement, values in self._pending.values():
                execute(statement, values)
            execute("COMMIT")
        except sqlite3.Error:
            with suppress(sqlite3.Error):
                self._database.rollback()
                execute("PRAGMA wal_checkpoint(PASSIVE)")  # lets the next try reuse the log's space
            raise
        self._pending.clear()
        self.pending_bytes = 0
        if self._has_finished:
            self._has_finished, self.unfiled_since = False, self.unfiled_since or time.monotonic()
        if self._must_sync:
            self._must_sync = False
            execute("PRAGMA synchronous = NORMAL")

    def _put(
        self, statement: str, values: tuple[Any, ...], size: int = 0, replaces: Hashable = None
    ) -> None:
        if replaces not in self._pending:
            self.pending_bytes += size + _ROW_BYTES
        self._pending[next(self._unique) if replaces is None else replaces] = statement, values
