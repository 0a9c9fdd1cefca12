"""The archive's tables, and opening the file safely."""

import os
import sqlite3
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any
from uuid import uuid4

from streamer.sparse import Packed
from tofcore import InputError
from tofcore.files.writing import SOFTWARE

ARCHIVE_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"CsQL")
_NO_WORKING_FILES = sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_FULL
_NO_LOCKS = "win32-none" if sys.platform == "win32" else "unix-none"
_SCHEMA = """
CREATE TABLE about (id TEXT NOT NULL, software TEXT NOT NULL);
CREATE TABLE exposures (
    number INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, start TEXT NOT NULL,
    status TEXT NOT NULL, reason TEXT, frames INTEGER NOT NULL, shots INTEGER,
    total_counts INTEGER NOT NULL, revision INTEGER NOT NULL);
CREATE INDEX by_revision ON exposures (revision);
CREATE TABLE frames (
    exposure INTEGER NOT NULL, frame INTEGER NOT NULL, shots INTEGER,
    checksum INTEGER NOT NULL, bins BLOB NOT NULL, counts BLOB NOT NULL,
    PRIMARY KEY (exposure, frame));
CREATE TABLE snapshots (
    exposure INTEGER PRIMARY KEY, frame INTEGER NOT NULL,
    checksum INTEGER NOT NULL, bins BLOB NOT NULL, counts BLOB NOT NULL);
CREATE TABLE products (
    exposure INTEGER NOT NULL, kind TEXT NOT NULL, frame INTEGER NOT NULL, shots INTEGER,
    final INTEGER NOT NULL, data TEXT NOT NULL, PRIMARY KEY (exposure, kind));
CREATE TABLE events (
    exposure INTEGER NOT NULL, position INTEGER NOT NULL, kind TEXT NOT NULL, key TEXT NOT NULL,
    frame INTEGER NOT NULL, shots INTEGER, data TEXT NOT NULL, PRIMARY KEY (exposure, position));
"""
OPTIONAL_TABLES = {
    "housekeeping": """CREATE TABLE IF NOT EXISTS housekeeping (
    exposure INTEGER NOT NULL, frame INTEGER NOT NULL, data TEXT NOT NULL,
    PRIMARY KEY (exposure, frame))""",
    "slices": """CREATE TABLE IF NOT EXISTS slices (
    exposure INTEGER PRIMARY KEY, frame INTEGER NOT NULL,
    checksum INTEGER NOT NULL, data BLOB NOT NULL)""",
    "ions": """CREATE TABLE IF NOT EXISTS ions (
    exposure INTEGER NOT NULL, frame INTEGER NOT NULL,
    checksum INTEGER NOT NULL, shot_index BLOB NOT NULL, steps BLOB NOT NULL,
    PRIMARY KEY (exposure, frame))""",
    "ion_totals": """CREATE TABLE IF NOT EXISTS ion_totals (
    exposure INTEGER PRIMARY KEY, ions INTEGER NOT NULL, gap TEXT NOT NULL)""",
}
"""Made when first needed. A release that knows none can still read, write and prune the file."""


class Damaged(InputError):
    """The archive does not hold what was written to it."""

    def __init__(self, cause: str, path: Path) -> None:
        super().__init__(f"the archive is damaged: {cause}; see `quicklook archive check`", path)
        self.cause = cause


def checksum(packed: Packed) -> int:
    """Return the CRC-32 that is stored beside counts; SQLite does not notice a flipped bit."""
    return zlib.crc32(packed[1], zlib.crc32(packed[0]))


def is_intact(parts: Sequence[Any], expected: int) -> bool:
    """Say whether two stored values are the bytes that a checksum was made of."""
    are_bytes = all(isinstance(part, bytes) for part in parts)
    return are_bytes and checksum((parts[0], parts[1])) == expected


def is_archive(path: str | Path) -> bool:
    """Say whether a file is an archive, sound or not, by its content."""
    # Closing a plain handle on the file would drop the locks of a hub in this process.
    if not os.path.isfile(path):  # noqa: PTH113  (Path.is_file raises on a name that is too long)
        return False
    try:
        with closing(_connect_read_only(Path(path))) as database:
            return bool(_pragma(database, "application_id") == _APPLICATION_ID)
    except sqlite3.Error as error:
        return error_code(error) == sqlite3.SQLITE_CORRUPT


def wal_of(path: Path) -> Path:
    """Return SQLite's log beside an archive, which holds commits until a checkpoint."""
    return Path(f"{path}-wal")


def wal_bytes(path: Path) -> int:
    """Return the size of an archive's log."""
    try:
        return wal_of(path).stat().st_size
    except OSError:
        return 0


def error_code(error: sqlite3.Error) -> int:
    """Return the kind of one of SQLite's errors."""
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT)
    return sqlite3.SQLITE_FULL if code == sqlite3.SQLITE_IOERR_SHMSIZE else code & 0xFF


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into ones that name the file."""
    try:
        yield
    except UnicodeDecodeError as error:  # SQLite's message quotes the damage
        raise Damaged("its list of tables is garbled", path) from error
    except sqlite3.Error as error:
        code = error_code(error)
        if code == sqlite3.SQLITE_NOTADB:
            raise InputError("is not an archive, or its first page is damaged", path) from error
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_ERROR):
            raise Damaged(str(error), path) from error
        hint = "; free a megabyte there, and try again" if code == sqlite3.SQLITE_FULL else ""
        raise InputError(f"the archive cannot be used: {error}{hint}", path) from error


def open_to_read(path: Path) -> sqlite3.Connection:
    """Open an archive that a hub may be writing to."""
    if not path.is_file():
        raise InputError("is a folder, not an archive" if path.is_dir() else "no such file", path)
    with explained(path):
        database = _connect_read_only(path)
        try:
            _check_version(database, path)
        except BaseException:
            database.close()
            raise
    return database


def open_file_alone(path: Path) -> sqlite3.Connection:
    """Open what a copy of the archive's one file would hold: no log is read, and no lock taken."""
    return _connect(path, "&immutable=1")


def prepare(database: sqlite3.Connection, path: Path) -> None:
    """Make a blank file an archive, and make an archive ready to be written."""
    is_blank = not database.execute("SELECT 1 FROM sqlite_master").fetchone()
    if is_blank and not _pragma(database, "application_id"):
        database.executescript(
            "PRAGMA page_size = 16384; PRAGMA auto_vacuum = INCREMENTAL; BEGIN;"
            f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {ARCHIVE_VERSION};"
            + _SCHEMA
        )
        database.execute("INSERT INTO about VALUES (?, ?)", (uuid4().hex, SOFTWARE))
        database.execute("COMMIT")
    _check_version(database, path)
    database.executescript("PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 33554432")
    database.executescript("BEGIN IMMEDIATE; COMMIT")  # makes the log


def _connect_read_only(path: Path) -> sqlite3.Connection:
    """Connect, also on a disk where SQLite cannot make its working files, so that no hub runs."""
    database = _connect(path)
    try:
        _pragma(database, "application_id")
    except sqlite3.Error as error:
        database.close()
        if error_code(error) not in _NO_WORKING_FILES or Path(f"{path}-journal").exists():
            raise
        if not wal_bytes(path.resolve()):
            return open_file_alone(path)
        database = _connect(path, f"&vfs={_NO_LOCKS}")
        database.execute("PRAGMA locking_mode = EXCLUSIVE")  # keeps the log's index in memory
    return database


def _connect(path: Path, options: str = "") -> sqlite3.Connection:
    uri = f"{path.resolve().as_uri()}?mode=ro{options}"
    return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)


def _check_version(database: sqlite3.Connection, path: Path) -> None:
    if _pragma(database, "application_id") != _APPLICATION_ID:
        raise InputError("is not an archive of cosima-quicklook", path)
    if (version := _pragma(database, "user_version")) > ARCHIVE_VERSION:
        raise InputError(
            f"archive version {version} is newer than version {ARCHIVE_VERSION}, which this "
            "release reads; upgrade cosima-quicklook",
            path,
        )


def _pragma(database: sqlite3.Connection, name: str) -> int:
    return int(database.execute(f"PRAGMA {name}").fetchone()[0])
