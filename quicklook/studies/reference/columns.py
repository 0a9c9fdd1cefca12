"""The columns of a table of masses, as labelled spectra."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from processors.classification import Sample
from processors.classification.features import MassTable
from quicklook.studies.reference.label_list import tidy
from tofcore import InputError
from tofcore.formats import ReadOptions
from tofcore.formats.axis.placing import place_rows
from tofcore.formats.axis.rows import Rows
from tofcore.formats.facts import Facts, gather_facts
from tofcore.formats.mass_table import mass_column, value_columns
from tofcore.formats.table import Table
from tofcore.formats.text.header import Header
from tofcore.formats.values import judge_values
from tofcore.measurement import Measurement

_REPLICATE = re.compile(
    r"(?<=\S)[-_ .#]+(?:[a-z]|rep[a-z]*|pos|neg)?[-_ ]?\d+$|(?<=[a-z])\d+$", re.I
)
# A unit or a file's extension.
_ENDING = re.compile(r"(?<=\d)[ .]\D+$")


def column_samples(table: Table, options: ReadOptions) -> list[Sample]:
    """Return a sample for each column of numbers beside the masses."""
    masses, columns = mass_column(table) or 0, value_columns(table)
    if len(columns) < 2 or not table.rows or not any(table.names):
        raise InputError(
            "is neither a label list, with the columns file,label[,group], nor a peak table, "
            "with a column of masses and a named column for each spectrum",
            table.path,
        )
    mz = np.array([table.number(row, masses) for row in table.rows])
    lines = np.array([row.line for row in table.rows])
    if mz.min() < 0:
        raise InputError("a mass is below 0", table.path, lines[mz.argmin()])
    facts = gather_facts(Header.from_titles(table.path, table.titles, options.decimal), options)
    if any(judge_values(c.values, facts.values, table.path, lines)[0] == "scaled" for c in columns):
        facts.values = "scaled"
    names = [tidy(one.name) for one in columns]
    return [
        Sample(
            label,
            partial(_measurement, Rows(one.values, mz=mz, lines=lines), facts),
            name=name or f"column {one.place + 1}",
        )
        for one, name, label in zip(columns, names, _labels(names), strict=True)
    ]


def _measurement(rows: Rows, facts: Facts) -> Measurement | MassTable:
    """Return a column as `analyze` sees it, except that rows of one mass are added."""
    assert rows.mz is not None
    mz, place = np.unique(rows.mz, return_inverse=True)
    if mz.size < rows.mz.size and mz[0] > 0:
        rows = Rows(np.bincount(place, rows.values), mz=mz)
    found = place_rows(rows, replace(facts, profile=dict(facts.profile), notes=[]))
    return found if found.spectrum or "split_slope" in facts.profile else MassTable.of(found)


def _labels(names: list[str]) -> list[str]:
    """Drop an ending that all names share, then the replicate: `479-P1.txt` is of class `479`."""
    endings = {found[0] if (found := _ENDING.search(name)) else "" for name in names}
    shared = endings.pop() if len(endings) == 1 else ""
    return [_REPLICATE.sub("", name.removesuffix(shared)) for name in names]
