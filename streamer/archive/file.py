"""The archive's file in the hands of its one writer: its lock, its log and its disk."""

import os
import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import count
from pathlib import Path

import structlog

from streamer.archive.database import error_code, explained, prepare, wal_bytes, wal_of
from tofcore import InputError
from tofcore.files.protection import Identity, identity

RESERVE_BYTES = 32 * 2**20
"""What a hub leaves free, since pruning must write too. On a small disk it leaves a quarter."""

_TRY_AGAIN_S, _REMIND_S = 0.25, 30.0
_BUSY_MS = 5000
_PASSING = {
    sqlite3.SQLITE_BUSY: "another program to end its transaction on the archive",
    sqlite3.SQLITE_FULL: "room on the archive's disk",
}

log = structlog.get_logger()


class _Obstacle(Exception):
    """What to wait for before the archive can be written."""


class ArchiveFile:
    """Opens or creates an archive, and waits for what passes: a reader, a pruning, a full disk.

    One that is `pruning` waits for no room, since it is there to make some.
    """

    def __init__(self, path: Path, pruning: bool = False) -> None:
        if os.path.isdir(path):  # noqa: PTH112  (Path.is_dir raises on a name that is too long)
            raise InputError("is a folder; give a file name", path)
        self._pruning, remind_at = pruning, 0.0
        while True:
            try:
                self._open(path)
                return
            except _Obstacle as obstacle:
                if time.monotonic() >= remind_at:
                    log.warning(f"waiting for {obstacle}", archive=str(path))
                    remind_at = time.monotonic() + _REMIND_S
            time.sleep(_TRY_AGAIN_S)

    def close(self) -> None:
        """Leave one plain file; or, if a reader is still there, one that needs no other."""
        with suppress(sqlite3.Error):
            if not self.checkpoint("TRUNCATE"):
                log.warning(
                    "a reader's open transaction keeps changes out of the archive's file: "
                    f"until a hub has opened it again, keep {wal_of(self.path).name} with it",
                    archive=str(self.path),
                )
            self.database.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE")
        self._resources.close()

    def checkpoint(self, mode: str = "PASSIVE") -> bool:
        """Move what is committed from the log into the file; say whether readers allowed all."""
        execute = self.database.execute
        execute("PRAGMA busy_timeout = 100")
        try:
            _, logged, moved = execute(f"PRAGMA wal_checkpoint({mode})").fetchone()
        finally:
            execute(f"PRAGMA busy_timeout = {_BUSY_MS}")
        return bool(logged == moved >= 0)

    def check_room(self, new_bytes: int) -> None:
        """Raise unless this much more, once in the log and once in the file, spares the reserve."""
        if not self._has_room(2 * new_bytes):
            self.checkpoint("TRUNCATE")
            if not self._has_room(2 * new_bytes):
                raise OSError("the disk is full, but for the room that `archive prune` needs")

    def is_in_place(self) -> bool:
        """Say whether the file and its working files are still found under their names."""
        return all(identity(path) == held for path, held in self._identities.items())

    def write_anew(self) -> None:
        """Copy a deleted or moved archive back, and go on there; beside it if its name is taken."""
        self.checkpoint("TRUNCATE")  # so that a moved file is whole
        real = self._real
        real.parent.mkdir(parents=True, exist_ok=True)
        size = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        if not self._has_room(self.database.execute(size).fetchone()[0]):
            raise OSError("its file was deleted or moved, and there is no room to write it anew")
        scratch = real.with_name(f".{real.name}-anew")
        scratch.unlink(missing_ok=True)
        try:
            with closing(sqlite3.connect(scratch)) as copy:
                self.database.backup(copy)
            others = (real.with_stem(f"{real.stem}-rescued-{n}") for n in count(1))
            if identity(real) not in (None, self._identities[real]):
                real = next(one for one in others if not one.exists())
            for working, held in self._identities.items():
                if working != self._real:  # SQLite would take them for the next file's
                    _unlink_own(working, held)
            scratch.replace(real)
        finally:
            scratch.unlink(missing_ok=True)
        self._resources.close()
        try:
            self._open(real)
        except (_Obstacle, InputError) as error:
            raise InputError(f"was written anew, but cannot be opened: {error}", real) from error

    def _open(self, path: Path) -> None:
        with ExitStack() as stack:
            stack.enter_context(_sole_writer(path, self._pruning))
            with explained(path):
                database = sqlite3.connect(path, 0.1, isolation_level=None, check_same_thread=False)
                stack.callback(database.close)
                try:
                    prepare(database, path)
                except sqlite3.Error as error:
                    code = error_code(error)
                    if code not in _PASSING or (self._pruning and code == sqlite3.SQLITE_FULL):
                        raise
                    raise _Obstacle(_PASSING[code]) from error
                database.execute(f"PRAGMA busy_timeout = {_BUSY_MS}")
            self._resources = stack.pop_all()
        self.path, self._real, self.database = path, path.resolve(), database
        files = self._real, wal_of(self._real), Path(f"{self._real}-shm")
        self._identities = {one: identity(one) for one in files}

    def _has_room(self, new_bytes: int) -> bool:
        try:
            disk = shutil.disk_usage(self._real.parent)
        except OSError:
            return True
        new_bytes += wal_bytes(self._real)  # the file may yet grow by as much
        return not disk.total or disk.free >= new_bytes + min(RESERVE_BYTES, disk.total // 4)


def _unlink_own(path: Path, held: Identity | None) -> None:
    with suppress(OSError):
        if identity(path) == held:
            path.unlink()


@contextmanager
def _sole_writer(path: Path, pruning: bool) -> Iterator[None]:
    """Hold SQLite's lock on a file beside the archive; it goes when the process does.

    A hub's lock keeps readers out and that of a pruning does not, which tells the two apart.
    """
    try:
        lock_path = Path(f"{path.resolve()}-lock")
        lock_path.parent.mkdir(parents=True, exist_ok=True)
        lock = sqlite3.connect(lock_path, timeout=0, isolation_level=None, check_same_thread=False)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"cannot be written: {error}", path) from error
    with closing(lock):
        is_readable = False
        try:
            lock.executescript("PRAGMA journal_mode = OFF; PRAGMA user_version")
            is_readable = True
            lock.execute("BEGIN IMMEDIATE" if pruning else "BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if error_code(error) != sqlite3.SQLITE_BUSY:
                raise InputError(f"cannot be locked: {error}", lock_path) from error
            if is_readable:
                raise _Obstacle("`archive prune` to finish") from error
            raise InputError("the archive is already in use by a hub", path) from error
        held = identity(lock_path)
        try:
            yield
        finally:
            _unlink_own(lock_path, held)
