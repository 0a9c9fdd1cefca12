"""Checking an archive, and making room in it."""

import sqlite3
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from streamer.archive.database import (
    Damaged,
    explained,
    open_file_alone,
    wal_bytes,
    wal_of,
)
from streamer.archive.file import ArchiveFile
from streamer.archive.pruner import Pruner
from streamer.archive.reader import Archive
from streamer.exposure import Summary
from streamer.sparse import check_counts, pack_histogram
from tofcore import InputError

_FINISHED = "SELECT number, frames, revision FROM exposures WHERE reason IS NOT NULL"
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


def check_log(archive: Archive) -> list[str]:
    """Return a warning if a copy of the one file would lack something of a finished exposure."""
    if not wal_bytes(path := archive.path.resolve()):
        return []
    unfiled = set(archive.rows(_FINISHED))
    with suppress(sqlite3.Error), closing(open_file_alone(path)) as alone:
        unfiled -= set(alone.execute(_FINISHED))
    if not unfiled:
        return []
    return [
        f"{wal_of(path).name} holds changes to {len(unfiled):,} finished exposures that "
        f"{path.name} lacks: keep the two together, or close all readers, then start and stop a hub"
    ]


def check_exposure(archive: Archive, number: int) -> str | None:
    """Add up an exposure's frames afresh; return how it is damaged, if it is."""
    try:
        with archive.one_moment():
            record = archive.record(number)
            histogram = np.zeros(record.start.instrument.bins, np.int64)
            shots: int | None = 0
            frames = ions = 0
            for frame in archive.frames(record.id):
                check_counts(frame.bins, frame.counts, histogram.size)
                histogram[frame.bins] += frame.counts
                frames += 1
                ions += frame.ions.size if frame.ions else 0
                shots = None if shots is None or frame.shots is None else shots + frame.shots
            results = archive.rows(_RESULTS, number)[0][0]
    except InputError as error:
        return error.cause if isinstance(error, Damaged) else str(error)
    if shots != record.shots or pack_histogram(histogram) != record.snapshot():
        return "its frames do not add up to its histogram and shots"
    if ions != record.ions.size and frames == record.frame:  # an older pruning merges only frames
        return "its single ions are garbled; the counts are sound"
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
    """Delete exposures, or merge their frames into one."""
    with closing(ArchiveFile(path, pruning=True)) as file, explained(path):
        pruner = Pruner(file)
        for number in numbers:
            (pruner.merge_frames if frames_only else pruner.delete)(number)
        pruner.sweep()
