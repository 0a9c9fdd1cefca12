"""Writing files: atomically, never over another unasked, and with text that stays text."""

import csv
import gzip
import json
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any

from tofcore.errors import InputError, printable
from tofcore.files.protection import note_output
from tofcore.version import __version__

SOFTWARE = f"cosima-quicklook {__version__}"
SQLITE_MARK = b"SQLite format 3\0"

# A spreadsheet starts a new cell after any of these separators, even inside a comment line.
_AFTER_SEPARATOR = re.compile(r'(?<=[,;\t])(?=[ "]*+[-=+@])')
_FORMULA = re.compile(r'[\s"]*+[-=+@]')
_GUARD = re.compile(r"""(?:^|(?<=[,;\t]))'(?=[\s"]*+[-=+@])""")


def check_writable(path: Path, force: bool) -> None:
    """Refuse an output path now, before the work that would fill it."""
    with _explained(path):
        if path.is_dir():
            raise InputError("is a folder; give a file name", path)
        if path.exists():
            _check_replaceable(path, force)
        folder = next(one for one in path.absolute().parents if one.exists())
        if not folder.is_dir():
            raise InputError(f"cannot be written: {folder} is not a folder", path)
        if not os.access(folder, os.W_OK | os.X_OK):
            raise InputError(f"cannot be written: the folder {folder} is read-only", path)
        (folder / path.name).exists()  # raises if the name is too long


def check_outputs(paths: Iterable[Path | None], force: bool) -> None:
    """Refuse any of a command's outputs that is given, and two that are one file."""
    seen = set()
    for path in filter(None, paths):
        check_writable(path, force)
        if (real := os.path.realpath(path)) in seen:
            raise InputError("is named for two outputs; give each its own", path)
        seen.add(real)


def names_folder(path: Path) -> bool:
    """Say whether an output is meant as a folder: it is one, or its name has no extension."""
    return path.is_dir() or not path.suffix


def _check_replaceable(path: Path, force: bool) -> None:
    if not path.is_file():
        raise InputError("is a pipe or a device; give a file name", path)
    note_output(path)
    with suppress(PermissionError), path.open("rb") as file:
        if file.read(len(SQLITE_MARK)) == SQLITE_MARK:
            raise InputError("is an archive or a database, which not even --force overwrites", path)
    if not force:
        raise InputError("already exists; pass --force to overwrite it", path)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}", path) from error


@contextmanager
def atomic_path(path: Path, force: bool = False) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which becomes `path` if the block succeeds."""
    check_writable(path, force)
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}")
    with _explained(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("r+b") as file:
                os.fsync(file.fileno())
            check_writable(path, force)
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)


@contextmanager
def atomic_text(path: Path, force: bool = False) -> Iterator[IO[str]]:
    """Yield a UTF-8 file that becomes `path` if the block succeeds; `.gz` packs it."""
    opener: Any = gzip.open if path.suffix.lower() == ".gz" else open
    with (
        atomic_path(path, force) as scratch,
        opener(scratch, "wt", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        yield file


def write_json(path: Path, data: Mapping[str, Any], force: bool = False) -> None:
    """Write one JSON object, which should hold `provenance`."""
    with atomic_text(path, force) as file:
        file.write(json.dumps(data, allow_nan=False, default=str) + "\n")


def provenance(source: str, settings: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Return what every output records: the version, the source and the settings."""
    return {"software": SOFTWARE, "source": source, "settings": dict(settings or {})}


def iso_time(seconds: float) -> str | None:
    """Return a time since 1970 as outputs give it, unless no calendar has it.

    >>> iso_time(1441234289.5)
    '2015-09-02T22:51:29Z'
    """
    try:
        return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    except (OverflowError, ValueError, OSError):
        return None


def as_cell(value: Any) -> Any:
    """Return a value that a spreadsheet cannot take for a formula, nor a terminal for a code.

    >>> as_cell("=1+1"), as_cell(-1.5), as_cell(None)
    ("'=1+1", -1.5, '')
    """
    if not isinstance(value, str):
        return "" if value is None else value
    text = _AFTER_SEPARATOR.sub("'", printable(re.sub(r"[\r\n]+", " ", value)))
    return f"'{text}" if _FORMULA.match(text) else text


def from_cell(text: str) -> str:
    """Undo `as_cell`."""
    return _GUARD.sub("", text) if "'" in text else text


def header_lines(header: Mapping[str, Any]) -> list[str]:
    """Return `# key: value` lines, leaving out what is unknown."""
    lines = (f"# {key}: {one_line(value)}" for key, value in header.items() if value is not None)
    return [_AFTER_SEPARATOR.sub("'", line) for line in lines]


def write_table(
    path: Path,
    columns: Sequence[str],
    rows: Iterable[Sequence[Any]],
    header: Mapping[str, Any],
    force: bool = False,
) -> None:
    """Write a CSV table under `# key: value` lines; the header should hold `provenance`."""
    with atomic_text(path, force) as file:
        file.writelines(f"{line}\n" for line in header_lines(header))
        table = csv.writer(file, lineterminator="\n")
        table.writerow(map(as_cell, columns))
        table.writerows(map(as_cell, row) for row in rows)


def one_line(value: Any) -> str:
    """Return a header's value as one line of printable text; a list or a mapping as JSON."""
    if isinstance(value, Mapping | list | tuple):
        value = json.dumps(value, default=str, ensure_ascii=False)
    text = "".join(char if char.isprintable() else " " for char in str(value))
    return " ".join(text.split())
