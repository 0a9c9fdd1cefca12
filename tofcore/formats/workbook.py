"""Workbooks (`.xlsx`): each sheet is read as a text table."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from tofcore.errors import InputError
from tofcore.formats.delimited import read_text_table
from tofcore.formats.options import ReadOptions
from tofcore.formats.text.sheets import is_zip, naming_sheet, texts_in
from tofcore.formats.text.source import Text
from tofcore.measurement import Measurement

recognises = is_zip
_MOST_NAMED = 5


def read(path: Path, options: ReadOptions) -> Iterator[Measurement]:
    """Yield what each sheet holds. One that cannot be read is named, unless none can."""
    sheets, refusals = [], []
    for text in texts_in(path, None):
        try:
            rest = _of_sheet(text, options)
            sheets.append((text, chain([next(rest)], rest)))
        except InputError as error:
            refusals.append(error)
    if not sheets:
        raise refusals[0]
    notes = [f"a sheet is left out: {error.cause}" for error in refusals[:_MOST_NAMED]]
    if more := len(refusals[_MOST_NAMED:]):
        notes.append(f"{more:,} more sheets are left out")
    for text, measurements in sheets:
        for found in measurements:
            label = found.conditions.label
            if sheets[1:]:
                label = f"{text.sheet}: {label}" if label else text.sheet
            yield found.described(label=label, notes=(*found.conditions.notes, *notes))


def _of_sheet(text: Text, options: ReadOptions) -> Iterator[Measurement]:
    with naming_sheet(text):
        yield from read_text_table(text, options)
