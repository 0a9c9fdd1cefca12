"""Lists that give labels and groups to files, or to the spectra of another source."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PureWindowsPath

from processors.classification import Sample
from quicklook.api.option_scope import FOR_TABLES, check_read_options
from tofcore import InputError
from tofcore.errors import suggest
from tofcore.files.protection import note_input
from tofcore.formats import ReadOptions
from tofcore.formats.registry import read_one
from tofcore.formats.table import Table

FILE_NAMES, LABEL_NAMES = ("file", "filename", "file name", "path"), ("label", "class")
SPECTRUM_NAMES = ("name", "column", "exposure", "id", *FILE_NAMES)
_LONGEST_LABEL = 200


@dataclass(frozen=True, slots=True)
class _Entry:
    """A row of a label list."""

    line: int
    name: str
    label: str
    group: str


def listed_samples(table: Table, options: ReadOptions, group: str | None = None) -> list[Sample]:
    """Return a sample for each file of a list; `group` names another column of groups."""
    entries = _entries(table, FILE_NAMES, group)
    paths = [_listed_file(one, table.path) for one in entries]
    check_read_options(options, paths, FOR_TABLES)
    return [_file_sample(*pair, options) for pair in zip(entries, paths, strict=True)]


def relabel(samples: list[Sample], table: Table, group: str | None = None) -> list[Sample]:
    """Return the samples that a list names, in full or by a unique start, with its labels."""
    picked = []
    for entry in _entries(table, SPECTRUM_NAMES, group):
        found = [one for one in samples if one.name == tidy(entry.name)]
        found = found or [one for one in samples if one.name.startswith(entry.name)]
        if len(found) != 1:
            hint = suggest(entry.name, (one.name for one in samples))
            cause = f"{entry.name!r:.80} names {len(found)} spectra, not one: {hint:.200}"
            raise InputError(cause, table.path, entry.line)
        picked.append(replace(found[0], label=entry.label, group=entry.group))
    return picked


def _entries(table: Table, key: Sequence[str], group_key: str | None) -> list[_Entry]:
    name, label, group = (
        table.column(*key),
        table.column(*LABEL_NAMES),
        table.find(group_key or "group"),
    )
    entries = []
    for row in table.rows:
        cells = [tidy(cell) for cell in row.cells]
        for column in (name, label):
            if not cells[column]:
                raise InputError(f"{table.names[column]!r} is empty", table.path, row.line)
        if len(cells[label]) > _LONGEST_LABEL:
            cause = f"the label is longer than the limit of {_LONGEST_LABEL} characters"
            raise InputError(cause, table.path, row.line)
        own_group = "" if group is None else cells[group]
        entries.append(_Entry(row.line, row.cells[name], cells[label], own_group))
    return entries


def tidy(text: str) -> str:
    """Return one spelling of what looks the same: macOS, for one, writes é as two characters."""
    return " ".join(unicodedata.normalize("NFC", text).split())


def _listed_file(entry: _Entry, listed_in: Path) -> Path:
    posix = PureWindowsPath(entry.name).as_posix()
    spellings = entry.name, posix, tidy(posix), unicodedata.normalize("NFD", posix)
    path = next((p for one in spellings if _is_there(p := listed_in.parent / one)), None)
    if path is None:
        cause = f"there is no file {entry.name!r:.200}; paths are relative to this list"
        raise InputError(cause, listed_in, entry.line)
    note_input(path)
    return path


def _file_sample(entry: _Entry, path: Path, options: ReadOptions) -> Sample:
    read = partial(read_one, path, options)
    return Sample(entry.label, read, entry.group, f"{entry.name} (line {entry.line})")


def _is_there(path: Path) -> bool:
    try:
        return path.exists()
    except (OSError, ValueError):
        return False
