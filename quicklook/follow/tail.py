"""The new bytes of a growing file."""

import os
from pathlib import Path

from tofcore import InputError

_CHECKED_BYTES = 4096


class Rewritten(Exception):
    """What was read of a file is no longer how it begins."""


class Tail:
    """Holds the file open, so that one which is renamed or deleted can be read to its end."""

    def __init__(self, path: Path) -> None:
        try:
            self._file = path.open("rb", buffering=0)
        except OSError as error:
            raise InputError(error.strerror or str(error), path) from error
        self._path, self.inode = path, os.fstat(self._file.fileno()).st_ino
        self._offset, self._first, self._last = 0, b"", b""

    def peek(self, most_bytes: int) -> bytes:
        """Return the file's start, which the first `read` must find again."""
        head = self._at(0, most_bytes)
        self._first = head[:_CHECKED_BYTES]
        return head

    def read(self, most_bytes: int) -> bytes:
        """Return what has come since the last call."""
        data = self._at(self._offset, most_bytes)
        before = self._at(self._offset - len(self._last), len(self._last))
        if before != self._last or self._at(0, len(self._first)) != self._first:
            raise Rewritten
        if self._offset < _CHECKED_BYTES:
            self._first = (self._first[: self._offset] + data)[:_CHECKED_BYTES]
        self._offset += len(data)
        self._last = (self._last + data[-_CHECKED_BYTES:])[-_CHECKED_BYTES:]
        return data

    def close(self) -> None:
        """Let go of the file."""
        self._file.close()

    def _at(self, offset: int, size: int) -> bytes:
        try:
            self._file.seek(offset)
            return self._file.read(size) or b""
        except OSError as error:
            raise InputError(error.strerror or str(error), self._path) from error
