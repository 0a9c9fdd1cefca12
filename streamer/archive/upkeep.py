"""Checking an archive, and making room in it."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamer.archive.database import Damaged, checksum, explained, open_to_write
from streamer.archive.reader import Archive
from streamer.exposure import Summary
from streamer.record import Record
from streamer.sparse import check_counts, pack_histogram
from tofcore import InputError

_BY_EXPOSURE = ("frames", "snapshots", "products", "events")
_RESULTS = (
    "SELECT (SELECT count(*) FROM products WHERE exposure = ?1)"
    " + (SELECT count(*) FROM events WHERE exposure = ?1)"
)


def check_file(archive: Archive) -> list[str]:
    """Return what SQLite finds wrong with the file's structure."""
    try:
        found = [line for (line,) in archive.rows("PRAGMA integrity_check(10)")]
    except Damaged as error:
        return [error.cause]
    return [] if found == ["ok"] else [" ".join(line.split()) for line in found]


def check_exposure(archive: Archive, number: int) -> str | None:
    """Add up an exposure's frames afresh; return how it is damaged, if it is."""
    try:
        with archive.one_moment():
            record = archive.record(number)
            histogram = np.zeros(record.start.instrument.bins, np.int64)
            shots: int | None = 0
            for frame in archive.frames(record.id):
                check_counts(frame.bins, frame.counts, histogram.size)
                histogram[frame.bins] += frame.counts
                shots = None if shots is None or frame.shots is None else shots + frame.shots
            results = archive.rows(_RESULTS, number)[0][0]
    except InputError as error:
        return error.cause if isinstance(error, Damaged) else str(error)
    if shots != record.shots or pack_histogram(histogram) != record.snapshot():
        return "its frames do not add up to its histogram and shots"
    if results != len(record.products) + len(record.events):
        return "a product or an event is garbled; the counts are sound"
    return None


def choose_to_prune(
    exposures: Sequence[Summary], started_before: float | None, keep: int | None
) -> list[Summary]:
    """Return the finished exposures that are old enough and not among the latest `keep`."""
    older = exposures[: max(0, len(exposures) - (keep or 0))]
    return [
        one
        for one in older
        if one.status in ("ended", "aborted")
        and (started_before is None or one.time < started_before)
    ]


def prune(path: Path, numbers: Sequence[int], frames_only: bool) -> None:
    """Delete exposures, or merge their frames into one.

    Each is a transaction of its own, which needs little room on a disk that is nearly full.
    """
    with open_to_write(path) as database, explained(path):
        archive = Archive(database, path)
        database.execute("PRAGMA secure_delete = OFF")
        for number in numbers:
            record = archive.record(number) if frames_only else None
            with database:
                database.execute("BEGIN IMMEDIATE")
                if record is not None:
                    _merge_frames(archive, record)
                else:
                    for table in _BY_EXPOSURE:
                        database.execute(f"DELETE FROM {table} WHERE exposure = ?", (number,))
                    database.execute("DELETE FROM exposures WHERE number = ?", (number,))
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        free_pages = archive.rows("PRAGMA freelist_count")[0][0]
        for _ in range(0, free_pages, 256):
            database.executescript("PRAGMA incremental_vacuum(256); PRAGMA wal_checkpoint")


def _merge_frames(archive: Archive, record: Record) -> None:
    if record.frame > 1:
        packed = record.snapshot()
        archive.rows("DELETE FROM frames WHERE exposure = ?", record.number)
        archive.rows("DELETE FROM snapshots WHERE exposure = ?", record.number)
        values = record.number, record.frame, record.shots, checksum(packed), *packed
        archive.rows("INSERT INTO frames VALUES (?, ?, ?, ?, ?, ?)", *values)
