"""Labelled spectra from a label list, a peak table, an archive or a scenario."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from processors.classification import Sample
from processors.classification.features import MassTable
from tofcore import InputError, Spectrum
from tofcore.errors import suggest
from tofcore.events import Events
from tofcore.formats import PeakListFile, ReadOptions, read_measurement
from tofcore.formats.table import Table, read_table
from tofcore.formats.values import judge_values

_FILE, _LABEL = ("file", "filename", "file name", "path"), ("label", "class")
_NAME = ("name", "column", "exposure", *_FILE)
_MASS = ("mass", "mass (u)", "m/z", "mz")
_REPLICATE = re.compile(
    r"(?<=\S)[-_ .#]+(?:[a-z]|rep[a-z]*|pos|neg)?[-_ ]?\d+$|(?<=[a-z])\d+$", re.I
)
_LONGEST_LABEL = 200


@dataclass(frozen=True, slots=True)
class _Entry:
    """A row of a label list."""

    line: int
    name: str
    label: str
    group: str


def read_samples(
    path: Path, options: ReadOptions, labels: Path | None = None, seed: int | None = None
) -> list[Sample]:
    """Return the samples of a source, which its content decides.

    `labels` is a list that labels and groups the columns of a table or an archive's exposures.
    """
    from sim import is_scenario
    from streamer.archive import is_archive

    if is_archive(path):
        samples = _archive_samples(path)
    elif is_scenario(path):
        samples = _scenario_samples(path, options, seed)
    else:
        table = read_table(
            path, (*_FILE, *_LABEL, "group", *_MASS), options.encoding, options.decimal
        )
        if table.find(*_FILE) is None and table.find(*_LABEL) is None:
            samples = _column_samples(table, options)
        elif labels:
            raise InputError("is a label list itself, so --labels has no use", path)
        else:
            return [_file_sample(one, path, options) for one in _entries(table, _FILE)]
    if labels:
        return _relabel(samples, read_table(labels, (*_NAME, *_LABEL), options.encoding))
    if unlabelled := [one.name for one in samples if not one.label]:
        raise InputError(f"{unlabelled[0]} has no label; --labels can give or pick them", path)
    return samples


def _entries(table: Table, key: Sequence[str]) -> list[_Entry]:
    name, label, group = table.column(*key), table.column(*_LABEL), table.find("group")
    entries = []
    for row in table.rows:
        cells = [_tidy(cell) for cell in row.cells]
        for column in (name, label):
            if not cells[column]:
                raise InputError(f"{table.names[column]!r} is empty", table.path, row.line)
        if len(cells[label]) > _LONGEST_LABEL:
            cause = f"the label is longer than the limit of {_LONGEST_LABEL} characters"
            raise InputError(cause, table.path, row.line)
        own_group = "" if group is None else cells[group]
        entries.append(_Entry(row.line, row.cells[name], cells[label], own_group))
    return entries


def _tidy(text: str) -> str:
    """Return one spelling of what looks the same: macOS, for one, writes é as two characters."""
    return " ".join(unicodedata.normalize("NFC", text).split())


def _file_sample(entry: _Entry, listed_in: Path, options: ReadOptions) -> Sample:
    posix = PureWindowsPath(entry.name).as_posix()
    spellings = entry.name, posix, _tidy(posix), unicodedata.normalize("NFD", posix)
    path = next((p for one in spellings if _is_there(p := listed_in.parent / one)), None)
    if path is None:
        cause = f"there is no file {entry.name!r:.200}; paths are relative to this list"
        raise InputError(cause, listed_in, entry.line)

    def read() -> Spectrum | MassTable:
        found = read_measurement(path, options)
        if isinstance(found, PeakListFile):
            return MassTable.of_peak_list(
                found.peak_list, found.polarity, found.origin, found.values
            )
        return found.spectrum if isinstance(found, Events) else found

    return Sample(entry.label, read, entry.group, f"{entry.name} (line {entry.line})")


def _is_there(path: Path) -> bool:
    try:
        return path.exists()
    except (OSError, ValueError):
        return False


def _column_samples(table: Table, options: ReadOptions) -> list[Sample]:
    """A column's label is its name without the replicate's number: `479-P1` is of class `479`."""
    columns = [c for c, name in enumerate(table.names) if c and (name or _has_cells(table, c))]
    if len(columns) < 2 or not table.rows or not any(table.names):
        raise InputError(
            "is neither a label list, with the columns file,label[,group], nor a peak table, "
            "with masses in its first column and a named column for each spectrum",
            table.path,
        )
    mz = np.array([table.number(row, 0) for row in table.rows])
    order, lines = np.argsort(mz, kind="stable"), np.array([row.line for row in table.rows])
    if mz.min() < 0:
        raise InputError("a mass is below 0", table.path, lines[mz.argmin()])
    kinds = ("integer", "onboard", "peaks") if (mz % 1).any() else ("integer",)
    samples = []
    for column in columns:
        # An empty cell is a peak that this spectrum does not have.
        values = np.array(
            [table.number(row, column) if row.cells[column] else 0.0 for row in table.rows]
        )
        kind_of_values, _ = judge_values(values, options.values, table.path, lines)
        counts = MassTable(
            mz[order], values[order], kinds, options.polarity, is_counts=kind_of_values != "scaled"
        )
        name = _tidy(table.names[column])
        samples.append(
            Sample(_REPLICATE.sub("", name), _given(counts), name=name or f"column {column + 1}")
        )
    return samples


def _has_cells(table: Table, column: int) -> bool:
    return any(row.cells[column] for row in table.rows)


def _given(table: MassTable) -> Callable[[], MassTable]:
    return lambda: table


def _archive_samples(path: Path) -> list[Sample]:
    from streamer import Archive

    def read(exposure_id: str) -> Spectrum:
        with Archive.open(path) as archive:
            return archive.load(exposure_id).spectrum

    with Archive.open(path) as archive:
        ended = [one for one in archive.exposures() if one.status == "ended"]
    return [Sample(one.label, partial(read, one.id), name=one.id) for one in ended]


def _scenario_samples(path: Path, options: ReadOptions, seed: int | None) -> list[Sample]:
    import sim
    from quicklook.studies.reference.simulated import BACKGROUND

    def label(exposure: Any) -> str:
        is_blank = exposure.material in sim.materials(kind="blank")
        return BACKGROUND if is_blank else exposure.material or exposure.label

    exposures = sim.load_scenario(path, options.instrument, options.shots, seed).exposures()
    return [Sample(label(one), one.spectrum, name=str(n)) for n, one in enumerate(exposures, 1)]


def _relabel(samples: list[Sample], table: Table) -> list[Sample]:
    """Return the samples that a list names, in full or by a unique start, with its labels."""
    picked = []
    for entry in _entries(table, _NAME):
        found = [one for one in samples if one.name == _tidy(entry.name)]
        found = found or [one for one in samples if one.name.startswith(entry.name)]
        if len(found) != 1:
            hint = suggest(entry.name, (one.name for one in samples))
            cause = f"{entry.name!r:.80} names {len(found)} spectra, not one: {hint:.200}"
            raise InputError(cause, table.path, entry.line)
        picked.append(replace(found[0], label=entry.label, group=entry.group))
    return picked
