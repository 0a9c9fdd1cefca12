"""Deleting from an archive in steps that fit a disk that is nearly full."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from streamer.archive.database import OPTIONAL_TABLES, Damaged, checksum
from streamer.archive.file import ArchiveFile
from streamer.archive.reader import Archive
from streamer.sparse import Packed, pack_histogram

_TABLES = "frames", "snapshots", "products", "events"
_BULK = {
    "frames": ("bins", "counts"),
    "snapshots": ("bins", "counts"),
    "ions": ("shot_index", "steps"),
    "ion_totals": ("gap",),
}
"""The columns that make a table's rows large, where that is not `data`."""
_ROW_BYTES = 2**8
_MOST_STEP_BYTES = 8 * 2**20
_USUAL_FREE_PAGES = 512


class Pruner:
    """Each step is sized to the room on the disk, and leaves a sound archive."""

    def __init__(self, file: ArchiveFile) -> None:
        self._file, self._archive = file, Archive(file.database, file.path)
        self._execute = file.database.execute
        self._execute("PRAGMA secure_delete = OFF")

    def delete(self, number: int) -> None:
        """Take an exposure off the list. Its other rows are then nobody's, and wait for `sweep`."""
        with self._step():
            self._execute("DELETE FROM exposures WHERE number = ?", (number,))

    def merge_frames(self, number: int) -> None:
        """Put one frame, their sum, in the place of an exposure's frames."""
        record = self._archive.record(number)
        if record.frame < 2:
            return
        for table in filter(self._archive.has_table, ("ion_totals", "ions")):
            self._delete_rows(table, number)  # first, since they mean nothing without their frames
        ends = set(self._step_ends("frames", "frame", number)[:-1])
        with suppress(Damaged):  # the snapshot then stands in for the frames, in one step
            self._merge_up_to(ends, number, record.start.instrument.bins)
        self._put_sum(number, record.frame, record.shots, record.snapshot())
        with self._step():
            self._execute("DELETE FROM snapshots WHERE exposure = ?", (number,))
        for table in filter(self._archive.has_table, OPTIONAL_TABLES):
            self._delete_rows(table, number)

    def sweep(self) -> None:
        """Delete the rows of deleted exposures, and give the free pages back to the disk."""
        for table in _tables(self._archive):
            for number in _orphans(self._archive, table):
                self._delete_rows(table, number)
        page_bytes = self._archive.rows("PRAGMA page_size")[0][0]
        free_pages = self._archive.rows("PRAGMA freelist_count")[0][0]
        while free_pages > 0:
            pages = max(1, self._step_bytes() // page_bytes)
            self._file.database.executescript(f"PRAGMA incremental_vacuum({pages})")
            self._file.checkpoint("TRUNCATE")
            free_pages -= pages

    def _delete_rows(self, table: str, number: int) -> None:
        for last in self._step_ends(table, "rowid", number):
            with self._step():
                statement = f"DELETE FROM {table} WHERE exposure = ? AND rowid <= ?"
                self._execute(statement, (number, last))

    def _merge_up_to(self, ends: set[int], number: int, bins: int) -> None:
        """Make the frames up to each of `ends` one, in turn."""
        if not ends:
            return
        histogram = np.zeros(bins, np.int64)
        shots: int | None = 0
        for frame, one in self._archive.numbered_frames(number):
            histogram[one.bins] += one.counts
            shots = None if shots is None or one.shots is None else shots + one.shots
            if frame in ends:
                self._put_sum(number, frame, shots, pack_histogram(histogram))

    def _put_sum(self, number: int, frame: int, shots: int | None, packed: Packed) -> None:
        with self._step():
            self._execute("DELETE FROM frames WHERE exposure = ? AND frame <= ?", (number, frame))
            values = number, frame, shots, checksum(packed), *packed
            self._execute("INSERT INTO frames VALUES (?, ?, ?, ?, ?, ?)", values)

    def _step_ends(self, table: str, key: str, number: int) -> list[int]:
        """Return the last key of each run of an exposure's rows that one step can delete."""
        size = " + ".join(f"length({column})" for column in _BULK.get(table, ("data",)))
        query = (
            f"SELECT max(place) FROM (SELECT {key} AS place, sum({size} + {_ROW_BYTES}) "
            f"OVER (ORDER BY {key}) AS so_far FROM {table} WHERE exposure = ?) "
            "GROUP BY so_far / ? ORDER BY 1"
        )
        return [last for (last,) in self._archive.rows(query, number, self._step_bytes())]

    def _step_bytes(self) -> int:
        return min(max(shutil.disk_usage(self._file.path).free // 8, 1), _MOST_STEP_BYTES)

    @contextmanager
    def _step(self) -> Iterator[None]:
        with self._file.database:
            self._execute("BEGIN IMMEDIATE")
            yield
        self._file.checkpoint("TRUNCATE")


def has_leftovers(archive: Archive) -> bool:
    """Say whether a pruning was interrupted before it had given all its room back."""
    orphans = (_orphans(archive, table) for table in _tables(archive))
    return archive.rows("PRAGMA freelist_count")[0][0] > _USUAL_FREE_PAGES or any(orphans)


def _tables(archive: Archive) -> list[str]:
    return [*_TABLES, *filter(archive.has_table, OPTIONAL_TABLES)]


def _orphans(archive: Archive, table: str) -> list[int]:
    query = f"SELECT DISTINCT exposure FROM {table} EXCEPT SELECT number FROM exposures"
    return [number for (number,) in archive.rows(query)]
