"""Tables with a row for each pixel and mass."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tofcore.errors import InputError
from tofcore.formats.axis.onboard_sums import by_mass
from tofcore.formats.axis.placing import place_rows
from tofcore.formats.axis.rows import Rows
from tofcore.formats.facts import Facts
from tofcore.formats.options import ReadOptions
from tofcore.formats.tables.curves import as_counts
from tofcore.formats.tables.ion_rows import MAX_PIXELS, NO_RASTER, pixels_of, whole_column
from tofcore.formats.text.column_names import VALUES
from tofcore.formats.values import check_sizes
from tofcore.measurement import MassImage, Measurement


def image_from_columns(
    columns: Mapping[str, np.ndarray], lines: np.ndarray, facts: Facts, options: ReadOptions
) -> Measurement:
    """Return the sum over all pixels, with the image that it is the sum of."""
    if not lines.size:
        raise InputError("holds no data", facts.path)
    role = next(role for role in VALUES if role in columns)
    check_sizes(values := as_counts(columns[role], role, facts), facts.path, lines)
    pixel_um = facts.header.number("pixel_um")
    if "pixel" in columns:
        whole = {"pixel": whole_column(columns["pixel"], "pixel", lines, facts)}
        pixel, shape = pixels_of(whole, facts, options)
        if pixel is None or shape is None:
            raise InputError(NO_RASTER, facts.path)
        y, x = (np.arange(size, dtype=float) for size in shape)
    else:
        names = ("x", "y") if "x" in columns else ("x_um", "y_um")
        (x, column), (y, row) = (_grid(columns[name]) for name in names)
        pixel, pixel_um = row * x.size + column, 1.0 if "x_um" in columns else pixel_um
        if x.size * y.size > MAX_PIXELS:
            raise InputError(f"x and y span more than {MAX_PIXELS:,} pixels", facts.path)
    x, y, unit = (x * pixel_um, y * pixel_um, "µm") if pixel_um else (x, y, "pixel")
    mz, sums = by_mass(columns["mz"], values)
    summed = place_rows(Rows(sums, mz=mz), facts)
    return replace(summed, image=MassImage(pixel, columns["mz"], values, x, y, unit))


def _grid(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the grid's lines, and that of each row. Lines with no counts may be unlisted."""
    lines = np.unique(places)
    if lines.size > 1:
        steps = (lines - lines[0]) / np.diff(lines).min()
        if steps[-1] < MAX_PIXELS**0.5 and (abs(steps - np.rint(steps)) < 1e-6).all():
            lines = np.linspace(lines[0], lines[-1], round(steps[-1]) + 1)
    return lines, np.searchsorted((lines[1:] + lines[:-1]) / 2, places)
