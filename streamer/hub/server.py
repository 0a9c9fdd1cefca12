"""The hub's loop: receive a round of messages, commit them, and only then tell anyone."""

import shutil
import sqlite3
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from math import inf
from pathlib import Path
from typing import Any, Self

import structlog

from streamer.archive.database import wal_of
from streamer.archive.file import ArchiveFile
from streamer.archive.writer import ArchiveWriter
from streamer.hub.attendance import PRESENT_S
from streamer.hub.desk import Desk
from streamer.hub.gate import Gate
from streamer.hub.ledger import Ledger
from streamer.wire import HEARTBEAT_S, Message
from tofcore.files.writing import SOFTWARE

STALL_AFTER_S, ABORT_AFTER_S = 5.0, 30.0
COUNTERS = {
    "exposures": "Exposures started",
    "ended": "Exposures ended by their source",
    "aborted": "Exposures aborted because their source went silent",
    "frames": "Frames taken in",
    "counts": "Counts taken in",
    "products": "Products taken in",
    "events": "Events taken in",
    "duplicates": "Messages dropped as repeated or outdated",
    "bad_messages": "Messages refused",
    "denied": "Connections turned away for their key",
    "archive_errors": "Failed tries to write the archive",
}
_RETRY_S = 0.25
_FILED_WITHIN_S = 1.0
_LOW_DISK_BYTES = 100 * 2**20

log = structlog.get_logger()


class Hub:
    """Binds at once, and opens its archive as soon as that is free; `serve` works until `stop`.

    `keys` is a folder from `quicklook keys init`. Binding beyond loopback needs it or `insecure`.
    """

    def __init__(
        self,
        archive: str | Path,
        bind: str = "tcp://127.0.0.1:*",
        *,
        keys: str | Path | None = None,
        insecure: bool = False,
        stall_after_s: float = STALL_AFTER_S,
        abort_after_s: float = ABORT_AFTER_S,
    ) -> None:
        with ExitStack() as stack:
            self._gate = Gate(bind, None if keys is None else Path(keys), insecure)
            stack.callback(self._gate.close)
            file = stack.enter_context(closing(ArchiveFile(Path(archive))))
            self._archive = ArchiveWriter(file)
            self._ledger = Ledger(self._archive, stall_after_s, abort_after_s)
            self._resources = stack.pop_all()
        self.address = self._gate.address
        self._desk = Desk(self._gate, self._ledger, self._status)
        self._tick_s = min(HEARTBEAT_S, stall_after_s / 4, abort_after_s / 4)
        self._began = self._ticked = self._retry_at = self._file_at = time.monotonic()
        self._stopping = False
        self._warnings: dict[str, str] = {}
        self.last_status = self._status()
        """The status as of the last second; any thread may read it."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def serve(self) -> None:
        """Work until `stop` is called."""
        wake_at = 0.0
        while not self._stopping:
            for received in self._gate.receive(wake_at - time.monotonic()):
                self._desk.take(*received)
            if time.monotonic() >= self._ticked + self._tick_s:
                self._tick()
            stored = self._commit()
            self._desk.answer()
            due_at = self._desk.deliver() if stored else self._retry_at
            if stored:
                self._ledger.trim()
            wake_at = min(self._ticked + self._tick_s, due_at or inf, self._file_finished())
        self._ledger.pass_time(0.0)
        self._retry_at = 0.0
        self._commit()

    def stop(self) -> None:
        """Make `serve` return. Safe from any thread and from a signal handler."""
        self._stopping = True
        self._gate.bell.ring()

    def close(self) -> None:
        """Free the archive and the port."""
        self._resources.close()

    def _tick(self) -> None:
        # Silence is counted in ticks, so that a hub that was itself asleep blames no source.
        self._ticked = time.monotonic()
        self._ledger.pass_time(self._tick_s if self._desk.fault is None else 0.0)
        self._gate.read_keys()
        self._desk.tick(self._tick_s)
        self.last_status = self._status()

    def _commit(self) -> bool:
        if time.monotonic() < self._retry_at:
            return False
        written_anew = self._archive.written_anew
        try:
            self._archive.commit()
        except (sqlite3.Error, OSError) as error:
            if self._desk.fault is None:
                log.error("cannot write the archive; sources keep their frames", cause=str(error))
            self._ledger.counters["archive_errors"] += 1
            self._desk.fault, self._retry_at = str(error), time.monotonic() + _RETRY_S
            return False
        if self._desk.fault is not None:
            log.info("the archive is being written again")
            self._desk.fault = None
        if self._archive.written_anew > written_anew:
            what = "the archive's file was deleted, moved or replaced; all of it is written anew"
            self._warn("anew", f"{what} to {self._archive.path}")
        return True

    def _file_finished(self) -> float:
        """Keep finished exposures in the archive's one file. Return when to look again."""
        archive, now = self._archive, time.monotonic()
        if archive.unfiled_since is not None and now >= self._file_at:
            cause, self._file_at = "a reader's open transaction", now + _RETRY_S
            try:
                archive.file_finished()
            except sqlite3.Error as error:
                cause = f"an error ({error})"
            if archive.unfiled_since is None:
                if self._warnings.pop("unfiled", None):
                    log.info("the archive's file holds every finished exposure again")
            elif now > archive.unfiled_since + _FILED_WITHIN_S and "unfiled" not in self._warnings:
                where = f"keeps finished exposures in {wal_of(archive.path).name}"
                self._warn("unfiled", f"{cause} {where}: a copy of the archive alone is not whole")
        return inf if archive.unfiled_since is None else self._file_at

    def _warn(self, kind: str, message: str) -> None:
        self._warnings[kind] = message
        log.warning(message)

    def _status(self) -> Message:
        ledger, now = self._ledger, time.monotonic()
        size_bytes, free_bytes = _disk_bytes(self._archive.path)
        problems = (
            [f"the archive cannot be written: {self._desk.fault}"] if self._desk.fault else []
        )
        if free_bytes < _LOW_DISK_BYTES:
            problems.append(f"only {free_bytes // 2**20} MB are free on the archive's disk")
        counters = ledger.counters | Counter(denied=self._gate.denied)
        return {
            "healthy": not problems,
            "problems": problems,
            "warnings": list(self._warnings.values()),
            "software": SOFTWARE,
            "uptime_s": round(now - self._began, 1),
            "encrypted": self._gate.encrypted,
            "archive": {"bytes": size_bytes, "free_bytes": free_bytes},
            "counters": {name: counters[name] for name in COUNTERS},
            "open_exposures": [
                {
                    "id": one.id,
                    "label": one.start.label,
                    "status": one.status,
                    "frames": one.frame,
                    "shots": one.shots,
                    "total_counts": one.total_counts,
                }
                for one in ledger.open.values()
            ],
            "clients": [
                one.status()
                for one in self._desk.clients.values()
                if now - one.presence.heard_at < PRESENT_S
            ],
            "lost": self._desk.attendance.lost(),
        }


def _disk_bytes(path: Path) -> tuple[int, int]:
    try:
        return path.stat().st_size, shutil.disk_usage(path).free
    except OSError:
        return 0, 0


@contextmanager
def running_hub(archive: str | Path, **options: Any) -> Iterator[str]:
    """Run a `Hub` in a thread, by default on a free loopback port, and yield its address."""
    with Hub(archive, **options) as hub:
        thread = threading.Thread(target=hub.serve, name="hub", daemon=True)
        thread.start()
        try:
            yield hub.address
        finally:
            hub.stop()
            thread.join()
