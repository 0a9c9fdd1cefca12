"""Delimited text: spectra, tables of peaks, event lists, images and traces."""

from collections.abc import Iterator
from pathlib import Path

from tofcore.errors import InputError
from tofcore.files.reading import LineDecoder
from tofcore.formats.axis.onboard_sums import from_onboard_rows
from tofcore.formats.axis.placing import place_rows
from tofcore.formats.axis.rows import Rows
from tofcore.formats.facts import Facts
from tofcore.formats.growing import NO_ROW
from tofcore.formats.options import ReadOptions
from tofcore.formats.tables.by_row import spectra_in_rows
from tofcore.formats.tables.curves import curves_in
from tofcore.formats.tables.growing_rows import RowDecoder
from tofcore.formats.tables.image import image_from_columns
from tofcore.formats.tables.ion_rows import events_from_columns
from tofcore.formats.text.cells import is_number
from tofcore.formats.text.long_table import Wanted
from tofcore.formats.text.opened import OpenTable, open_table
from tofcore.formats.text.plan import left_out
from tofcore.formats.text.source import Text
from tofcore.measurement import Measurement


def recognises(head: bytes) -> bool:
    """Take whatever no other format claims: only reading it shows whether it is a table."""
    return True


def read(path: Path, options: ReadOptions) -> Iterator[Measurement]:
    """Yield each spectrum of the table, or the one thing that it holds."""
    yield from read_text_table(Text(path, options.encoding), options)


def decoder(path: Path, head: bytes, options: ReadOptions) -> RowDecoder | None:
    """Return what reads a table of single ions as it grows; None for any other table."""
    lines = LineDecoder(head, options.encoding, path).feed(head)
    opened = open_table(Text(path, held=lines), options)
    if not any(is_number(cell) for row in opened.layout.sample for cell in row):
        raise InputError(NO_ROW, path)
    return RowDecoder(opened, head) if opened.plan.kind == "events" else None


def read_text_table(source: Text, options: ReadOptions) -> Iterator[Measurement]:
    """Yield what a file's text or a workbook's sheet holds."""
    opened = open_table(source, options)
    roles = opened.plan.roles
    if options.raster and not roles.keys() & {"pixel", "x"}:
        opened.facts.notes.append("--raster has no effect: the table has no column of pixels")
    if opened.plan.kind == "curves":
        yield from (place_rows(*one) for one in spectra_in(opened))
        return
    if opened.plan.kind == "scans":
        from tofcore.formats.tables.scans import scans_in  # which needs the table of isotopes

        yield scans_in(opened)
        return
    fractional = [roles[role].place for role in ("mz", "x_um", "y_um") if role in roles]
    table = opened.numbers(Wanted([one.place for one in roles.values()], fractional))
    columns, facts = opened.by_role(roles, table), opened.facts
    facts.notes += left_out([one for one in opened.columns if one not in roles.values()])
    if opened.plan.kind == "onboard":
        yield from_onboard_rows(columns["mz"], columns["inorganic"], columns["organic"], facts)
    elif opened.plan.kind == "image":
        yield image_from_columns(columns, table.lines, facts, options)
    else:
        yield events_from_columns(columns, table.lines, facts, options)


def spectra_in(opened: OpenTable) -> Iterator[tuple[Rows, Facts]]:
    """Yield the rows of each spectrum of a table of curves, with its own facts."""
    return curves_in(opened) if opened.columns else spectra_in_rows(opened)
