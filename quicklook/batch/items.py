"""Finding the files and exposures that a batch runs over."""

import os
from collections.abc import Collection, Iterator, Sequence
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

from streamer import Archive
from streamer.archive import is_archive
from tofcore import InputError
from tofcore.errors import printable

# Files that only accompany a measurement: PDS3 format files, and SQLite's working files.
_COMPANIONS = (".fmt", "-wal", "-shm", "-journal", "-lock", ".progress")


class Item(NamedTuple):
    """A file, or one exposure of an archive. `stamp` changes when its content does."""

    path: str
    exposure: str = ""
    stamp: str = ""
    problem: str = ""
    """Why it could not be looked into."""


def cause_of(error: Exception, path: Path) -> str:
    """Return an error's message without the name of the file, which has its own column."""
    message = (error.strerror if isinstance(error, OSError) else None) or str(error)
    return message.removeprefix(printable(path)).lstrip(":, ")


def find_items(
    inputs: Sequence[Path], patterns: Sequence[str], ignored: Collection[Path]
) -> Iterator[Item]:
    """Yield the inputs' items, folders in the order of their names and all the way down.

    What cannot be looked into is an item too, so that it ends up among the bad files.
    """
    skipped = {os.path.abspath(path) for path in ignored}  # noqa: PTH100  (links stay links)
    for path in find_files(inputs, patterns):
        if os.path.abspath(path) not in skipped:  # noqa: PTH100
            yield from _items_in(path)


def find_files(inputs: Sequence[Path], patterns: Sequence[str]) -> Iterator[Path]:
    """Yield the files that are named, and those that are wanted in the folders that are."""
    for root in inputs:
        yield from _walk(root, patterns, set()) if root.is_dir() else [root]


def _walk(folder: Path, patterns: Sequence[str], above: set[Path]) -> Iterator[Path]:
    try:
        if (real := folder.resolve()) in above:  # a link back up
            return
        names = sorted(os.listdir(folder))  # noqa: PTH208  (names take less memory than paths)
    except OSError:
        yield folder
        return
    for name in names:
        path = folder / name
        if name.startswith(".") or name.lower().endswith(_COMPANIONS):
            continue
        if os.path.isdir(path):  # noqa: PTH112  (Path.is_dir raises in a forbidden folder)
            yield from _walk(path, patterns, above | {real})
        elif _is_wanted(path, patterns):
            yield path


def _is_wanted(path: Path, patterns: Sequence[str]) -> bool:
    if patterns:
        return any(fnmatch(path.name.lower(), pattern.lower()) for pattern in patterns)
    is_mass_scale_of_crd = path.suffix == ".json" and path.with_suffix(".crd").exists()
    return not is_mass_scale_of_crd


def _items_in(path: Path) -> list[Item]:
    try:
        if not is_archive(path):
            if path.is_dir():
                return [Item(str(path), problem="the folder cannot be listed")]
            status = path.stat()
            return [Item(str(path), stamp=f"{status.st_size} {status.st_mtime_ns}")]
        with Archive.open(path) as archive:
            return [
                Item(str(path), one.id, f"{one.frames} {one.status}") for one in archive.exposures()
            ]
    except (OSError, InputError) as error:
        return [Item(str(path), problem=cause_of(error, path))]
