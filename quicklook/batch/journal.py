"""The results of a batch so far, kept on disk so that it can resume and needs no memory."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from quicklook.batch.items import Item
from tofcore import InputError

_PAGE = 1000
_SCHEMA = """
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS about (job TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS results (item TEXT PRIMARY KEY, failed INTEGER, rows TEXT NOT NULL);
CREATE TEMP TABLE wanted (place INTEGER PRIMARY KEY, item TEXT UNIQUE);
"""
_PENDING = "FROM wanted LEFT JOIN results USING (item) WHERE rows IS NULL"


class Journal:
    """An item's key holds its stamp, so a file that has changed counts as a new one."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def plan(self, items: Iterable[Item]) -> tuple[int, int]:
        """Take the items of this run. Return how many there are, and how many are still to do."""
        with self._database as database:
            database.execute("DELETE FROM results WHERE failed")  # the cause may be mended by now
            keys = ((json.dumps(item),) for item in items)
            database.executemany("INSERT OR IGNORE INTO wanted (item) VALUES (?)", keys)
        counts = f"SELECT (SELECT count(*) FROM wanted), (SELECT count(*) {_PENDING})"
        total, pending = self._database.execute(counts).fetchone()
        return total, pending

    def pending(self) -> Iterator[Item]:
        """Yield the items that have no result, in order."""
        query, place = f"SELECT place, item {_PENDING} AND place > ? ORDER BY place LIMIT ?", 0
        while page := self._database.execute(query, (place, _PAGE)).fetchall():
            yield from (Item(*json.loads(key)) for _, key in page)
            place = page[-1][0]

    def record(self, item: Item, rows: list[dict[str, Any]]) -> None:
        """Keep an item's rows."""
        values = json.dumps(item), "error" in rows[-1], json.dumps(rows)
        with self._database as database:
            database.execute("INSERT INTO results VALUES (?, ?, ?)", values)

    def rows(self) -> Iterator[dict[str, Any]]:
        """Yield the rows of this run's items, in order."""
        query = "SELECT rows FROM wanted CROSS JOIN results USING (item) ORDER BY place"
        for (text,) in self._database.execute(query):
            yield from json.loads(text)


@contextmanager
def open_journal(path: Path, job: str, force: bool) -> Iterator[Journal]:
    """Open the journal of the work that `job` describes, and remove it if the block succeeds."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(path, timeout=0)) as database:
            database.executescript(_SCHEMA)
            with database:
                _claim(database, path, job, force)
            yield Journal(database)
        path.unlink()
    except (sqlite3.Error, OSError) as error:
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
            raise InputError("another batch is writing this table", path) from error
        raise InputError(f"cannot keep the batch's progress: {error}", path) from error


def _claim(database: sqlite3.Connection, path: Path, job: str, force: bool) -> None:
    if database.execute("SELECT job FROM about").fetchone() == (job,):
        return
    if not force and database.execute("SELECT 1 FROM results").fetchone():
        raise InputError(
            "holds an unfinished batch with other settings or from another version: "
            "repeat that command to finish it, or pass --force to start again",
            path,
        )
    database.execute("DELETE FROM results")
    database.execute("DELETE FROM about")
    database.execute("INSERT INTO about VALUES (?)", (job,))
