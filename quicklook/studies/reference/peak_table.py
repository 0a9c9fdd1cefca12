"""A table with a row for each mass and a column for each spectrum."""

import re
from collections.abc import Callable

import numpy as np

from processors.classification import Sample
from processors.classification.features import MassTable
from quicklook.studies.reference.label_list import tidy
from tofcore import InputError
from tofcore.formats import ReadOptions
from tofcore.formats.table import Table
from tofcore.formats.text.cells import parse_number
from tofcore.formats.values import judge_values

MASS_NAMES = ("mass", "mass (u)", "m/z", "mz", "center mass (u)")
_REPLICATE = re.compile(
    r"(?<=\S)[-_ .#]+(?:[a-z]|rep[a-z]*|pos|neg)?[-_ ]?\d+$|(?<=[a-z])\d+$", re.I
)
# A unit or a file's extension.
_ENDING = re.compile(r"(?<=\d)[ .]\D+$")


def column_samples(table: Table, options: ReadOptions) -> list[Sample]:
    """Return a sample for each column of numbers beside the masses."""
    masses = table.find(*MASS_NAMES) or 0
    columns = [c for c in range(len(table.names)) if c != masses and _is_spectrum(table, c)]
    if len(columns) < 2 or not table.rows or not any(table.names):
        raise InputError(
            "is neither a label list, with the columns file,label[,group], nor a peak table, "
            "with a column of masses and a named column for each spectrum",
            table.path,
        )
    mz = np.array([table.number(row, masses) for row in table.rows])
    order, lines = np.argsort(mz, kind="stable"), np.array([row.line for row in table.rows])
    if mz.min() < 0:
        raise InputError("a mass is below 0", table.path, lines[mz.argmin()])
    # An empty cell is a peak that this spectrum does not have.
    spectra = np.array(
        [[table.number(row, c) if row.cells[c] else 0.0 for row in table.rows] for c in columns]
    )
    judged = {judge_values(values, options.values, table.path, lines)[0] for values in spectra}
    kinds = ("integer", "onboard", "peaks") if (mz % 1).any() else ("integer",)

    def reader(values: np.ndarray) -> Callable[[], MassTable]:
        return lambda: MassTable(
            mz[order], values[order], kinds, options.polarity, is_counts="scaled" not in judged
        )

    names = [tidy(table.names[column]) for column in columns]
    return [
        Sample(label, reader(values), name=name or f"column {column + 1}")
        for column, name, label, values in zip(columns, names, _labels(names), spectra, strict=True)
    ]


def _is_spectrum(table: Table, column: int) -> bool:
    """Pass over columns of text, such as formulas and remarks, and empty ones without a name."""
    filled = [cell for row in table.rows if (cell := row.cells[column])]
    if not filled:
        return bool(table.names[column])
    return any(parse_number(cell, mark) is not None for cell in filled for mark in ".,")


def _labels(names: list[str]) -> list[str]:
    """Drop an ending that all names share, then the replicate: `479-P1.txt` is of class `479`."""
    endings = {found[0] if (found := _ENDING.search(name)) else "" for name in names}
    shared = endings.pop() if len(endings) == 1 else ""
    return [_REPLICATE.sub("", name.removesuffix(shared)) for name in names]
