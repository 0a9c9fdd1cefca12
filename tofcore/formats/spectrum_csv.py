"""Writing our own CSV: a spectrum's filled channels, or the rows of an onboard list."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tofcore.files.writing import atomic_text, header_lines
from tofcore.formats.axis.onboard_sums import ROW_MASSES, onboard_rows
from tofcore.formats.text.header import header_of
from tofcore.measurement import Measurement

_ROWS_AT_ONCE = 2**16
_ABOUT_ROWS = (
    "mass is the first of a row's masses, and 0 is all below m/z 0.5. "
    "Outside 1 to 300 there is no split, and the total stands under inorganic"
)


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
    row = ",".join(["{}"] * len(columns)) + "\n"
    with atomic_text(path, force) as file:
        file.writelines(f"{line}\n" for line in header_lines(header))
        file.write(row.format(*columns))
        for first in range(0, max(map(len, columns.values())), _ROWS_AT_ONCE):
            part = (one[first : first + _ROWS_AT_ONCE].tolist() for one in columns.values())
            file.write("".join(map(row.format, *part)))
