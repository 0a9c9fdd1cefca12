"""Writing our own CSV: a spectrum's filled channels, an onboard list's rows, or single ions."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tofcore.errors import InputError
from tofcore.files.writing import atomic_text, header_lines
from tofcore.formats.axis.onboard_sums import ROW_MASSES, onboard_rows
from tofcore.formats.text.column_names import STEPS_COLUMN
from tofcore.formats.text.header import header_of
from tofcore.formats.text.long_table import MAX_NUMBERS
from tofcore.formats.text.opened import MAX_TEXT_BYTES, MAX_TEXT_LINES
from tofcore.measurement import Measurement
from tofcore.timeline.ion_list import IONS_UNUSED

_ROWS_AT_ONCE = 2**16
_ABOUT_ROWS = (
    "mass is the first of a row's masses, and 0 is all below m/z 0.5. "
    "Outside 1 to 300 there is no split, and the total stands under inorganic"
)
_ABOUT_IONS = "one for each recorded ion; shots, channels and pixels count from 0"
_ABOUT_STEPS = f". An ion came at channel + {STEPS_COLUMN} / 256"


def write(measured: Measurement, path: Path, about: Mapping[str, Any], force: bool) -> None:
    """Write the rows under a header that restores everything else."""
    header = header_of(measured) | dict(about)
    if spectrum := measured.spectrum:
        filled = np.flatnonzero(spectrum.counts)
        columns = {"channel": filled, "counts": spectrum.counts[filled]}
    elif measured.peak_list:
        inorganic, organic = onboard_rows(measured.peak_list)
        columns = {"mass": ROW_MASSES, "inorganic": inorganic, "organic": organic}
        header["rows"] = _ABOUT_ROWS
    _write_columns(path, header, columns, force)


def write_events(measured: Measurement, path: Path, about: Mapping[str, Any], force: bool) -> None:
    """Write a row for each single ion, under the same header."""
    ions = measured.single_ions
    if ions is None or (ions.shot_index is None and ions.pixel is None):
        raise _no_events(measured, path)
    known = {"shot": ions.shot_index, "pixel": ions.pixel, "channel": ions.bins}
    known[STEPS_COLUMN] = ions.steps
    columns = {name: column for name, column in known.items() if column is not None}
    header = header_of(measured) | {
        "raster": ions.raster_shape and "{}x{}".format(*ions.raster_shape),
        "pixel_um": ions.pixel_um,
        **about,
        "rows": _ABOUT_IONS + _ABOUT_STEPS * (ions.steps is not None),
    }
    if ions.bins.size > (most := _most_rows(header, columns)):
        raise InputError(
            f"{ions.bins.size:,} single ions are more than the {most:,} that could be read back "
            "from this table; take fewer shots, as with --from-shot and --to-shot",
            path,
        )
    _write_columns(path, header, columns, force)


def _no_events(measured: Measurement, path: Path) -> InputError:
    notes = (note for note in measured.conditions.notes if note.startswith(IONS_UNUSED))
    why = next(notes, "the source did not list its single ions, each with its shot or pixel")
    return InputError(f"there are no events to write: {why}", path)


def _most_rows(header: Mapping[str, Any], columns: Mapping[str, np.ndarray]) -> int:
    """Return how many rows as wide as the widest are within the limits of our reader."""
    titles = [*header_lines(header), ",".join(columns)]
    ends = ((one.min(initial=0), one.max(initial=0)) for one in columns.values())
    row_bytes = sum(max(len(str(low)), len(str(high))) + 1 for low, high in ends)
    room_bytes = MAX_TEXT_BYTES - sum(len(line.encode()) + 1 for line in titles)
    return min(MAX_TEXT_LINES - len(titles), MAX_NUMBERS // len(columns), room_bytes // row_bytes)


def _write_columns(
    path: Path, header: Mapping[str, Any], columns: Mapping[str, np.ndarray], force: bool
) -> None:
    row = ",".join(["{}"] * len(columns)) + "\n"
    with atomic_text(path, force) as file:
        file.writelines(f"{line}\n" for line in header_lines(header))
        file.write(row.format(*columns))
        for first in range(0, max(map(len, columns.values())), _ROWS_AT_ONCE):
            part = (one[first : first + _ROWS_AT_ONCE].tolist() for one in columns.values())
            file.write("".join(map(row.format, *part)))
