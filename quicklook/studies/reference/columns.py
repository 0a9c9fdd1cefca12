"""The spectra of one table, in its columns or its rows, as labelled samples."""

import re
from functools import partial
from pathlib import Path

import structlog

from processors.classification import Sample
from processors.classification.features import MassTable
from quicklook.studies.reference.label_list import LABEL_NAMES, tidy
from tofcore import InputError
from tofcore.formats import ReadOptions
from tofcore.formats.axis.onboard_sums import by_mass
from tofcore.formats.axis.placing import place_rows
from tofcore.formats.axis.rows import Rows
from tofcore.formats.delimited import spectra_in
from tofcore.formats.facts import Facts
from tofcore.formats.text.opened import open_table
from tofcore.formats.text.source import Text
from tofcore.formats.values import judge_values
from tofcore.measurement import Measurement
from tofcore.spectrum import Values

NEITHER = (
    "is neither a label list, with the columns file,label[,group], nor a table of spectra, with a "
    "column of masses and a named column for each, or a row of masses and a row for each"
)
_REPLICATE = re.compile(
    r"(?<=\S)[-_ .#]+(?:[a-z]|rep[a-z]*|pos|neg)?[-_ ]?\d+$|(?<=[a-z])\d+$", re.I
)
# A unit or a file's extension.
_ENDING = re.compile(r"(?<=\d)[ .]\D+$")


def table_samples(source: Text, options: ReadOptions, group: str | None = None) -> list[Sample]:
    """Return a sample for each spectrum. A row's `class` or `label` goes before its name."""
    opened = open_table(source, options, first_is_mass=True)
    spectra = list(spectra_in(opened)) if opened.plan.kind == "curves" else []
    if len(spectra) < 2 or not spectra[0][0].values.size:
        raise InputError(NEITHER, source.path)
    is_scaled = any(_is_scaled(rows, facts.values, source.path) for rows, facts in spectra)
    for note in dict.fromkeys(note for _, facts in spectra for note in facts.notes):
        structlog.get_logger().warning(note, file=source.path.name)
    names, samples = [tidy(facts.label) for _, facts in spectra], []
    for (rows, facts), name, label in zip(spectra, names, _labels(names), strict=True):
        facts.values, facts.notes = "scaled" if is_scaled else facts.values, []
        cells = {tidy(key).casefold(): tidy(str(cell)) for key, cell in facts.metadata.items()}
        if opened.layout.is_by_row and {one.casefold() for one in opened.layout.names} & {
            *LABEL_NAMES
        }:
            label = next((cells[key] for key in LABEL_NAMES if key in cells), "")
        own_group = cells.get((group or "group").casefold(), "") * opened.layout.is_by_row
        samples.append(Sample(label, partial(_measurement, rows, facts), own_group, name))
    return samples


def _is_scaled(rows: Rows, stated: Values | None, path: Path) -> bool:
    if rows.mz is not None and rows.lines is not None and rows.mz.min(initial=0) < 0:
        raise InputError("a mass is below 0", path, rows.lines[rows.mz.argmin()])
    return judge_values(rows.values, stated, path, rows.lines)[0] == "scaled"


def _measurement(rows: Rows, facts: Facts) -> Measurement | MassTable:
    """Return a spectrum as `analyze` sees it, except that rows of one mass are added."""
    if rows.mz is not None and rows.channel is None and rows.time_ns is None:
        mz, sums = by_mass(rows.mz, rows.values)
        rows = Rows(sums, mz=mz) if mz.size < rows.mz.size and mz[0] > 0 else rows
    found = place_rows(rows, facts.copy())
    return found if found.spectrum or "split_slope" in facts.profile else MassTable.of(found)


def _labels(names: list[str]) -> list[str]:
    """Drop an ending that all names share, then the replicate: `479-P1.txt` is of class `479`."""
    endings = {found[0] if (found := _ENDING.search(name)) else "" for name in names}
    shared = endings.pop() if len(endings) == 1 else ""
    return [_REPLICATE.sub("", name.removesuffix(shared)) for name in names]
