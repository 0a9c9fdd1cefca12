"""SIMS-H5 (`tof-sims-sparse-hdf5`): for each flight time, the pixels that saw it and how often."""

import io
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tofcore.calibration import Calibration
from tofcore.errors import InputError
from tofcore.files.reading import read_bytes
from tofcore.formats.facts import gather_facts
from tofcore.formats.options import ReadOptions
from tofcore.formats.tables.ion_rows import MAX_PIXELS
from tofcore.formats.text.header import Header
from tofcore.formats.unread import TOFWERK
from tofcore.measurement import MAX_SINGLE_IONS, Measurement

MAX_H5_BYTES = 512 * 2**20
_FORMAT = "tof-sims-sparse-hdf5"
_IONS = "data/mass_csr"
_IMAGE_SIZE = re.compile(rb"Image Size X \(um\)=(\d{1,9}(?:\.\d*)?)")


def recognises(head: bytes) -> bool:
    """Look for the mark of HDF5."""
    return head.startswith(b"\x89HDF\r\n\x1a\n")


def read(path: Path, options: ReadOptions) -> Iterator[Measurement]:
    """Yield the ions with their pixels. Frames and depth cycles are summed, and tiles joined."""
    import h5py
    import hdf5plugin  # noqa: F401  (registers the compression filters that these files use)

    try:
        with h5py.File(io.BytesIO(read_bytes(path, MAX_H5_BYTES)), "r") as file:
            events = _events(file, path, options)
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, ArithmeticError, RuntimeError) as error:
        raise InputError(f"is damaged, cut short or not SIMS-H5: {error!s:.200}", path) from error
    yield events


def _events(file: Any, path: Path, options: ReadOptions) -> Measurement:
    if "TofDAQ Version" in file.attrs or "FullSpectra" in set(file):
        raise InputError(TOFWERK, path)
    if _text(file, "format") != _FORMAT:
        raise InputError(f"is HDF5, but not SIMS-H5: its 'format' is not {_FORMAT!r}", path)
    if not (version := _text(file, "format_version")).startswith("0."):
        raise InputError(f"is SIMS-H5 version {version!r:.20}; only 0.x can be read", path)
    scale = _node(file, "calibration/mass", path)
    if (model := _text(scale, "model")) not in ("phi_quadratic", ""):
        raise InputError(f"has the unknown mass model {model!r:.80}", path)
    unit_ps = float(_node(file, _IONS, path).attrs.get("mass_bin_width_ps", 1))
    own_ps = max(float(scale.attrs.get("ps_per_bin", unit_ps)), unit_ps)
    stated = {"bin_ns": own_ps / 1e3, "polarity": _text(file, "polarity"), "origin": "measured"}
    facts = gather_facts(Header.from_keys(path, stated), options)
    facts.profile.pop("bins", None)
    bin_ps = 1e3 * facts.profile["bin_ns"]
    if not facts.scale_is_stated:  # √(m/z) = a · t/µs + b
        a, b = map(float, _array(file, "calibration/mass/coefficients", path))
        # Bin i holds the times from i up to i + 1 widths, so its middle is half a width later.
        facts.set_calibration(Calibration(-b / a * 1e6 / bin_ps - 0.5, 1e6 / (a * bin_ps)))
    for name in sorted(set(_node(file, "data", path)) - {"mass_csr"})[:10]:
        what = "the MS2 cube " * (name == "ms2_csr")
        facts.notes.append(f"{what}/data/{name:.80} is left out: only the MS1 ions are read")

    counts = _counts(file, path)
    times, starts, cells = (
        _array(file, f"{_IONS}/{name}", path) for name in ("mass_bin", "indptr", "pixel_id")
    )
    entries: np.ndarray = np.diff(starts.astype(np.int64))
    if entries.min(initial=0) < 0 or starts[0] != 0 or not starts[-1] == cells.size == counts.size:
        raise InputError("is damaged: its sparse arrays do not fit each other", path)
    bins = np.repeat(np.repeat(np.floor(np.round(times * unit_ps / bin_ps, 6)), entries), counts)
    summed = facts.spectrum(bins)
    pixel, shape, tile_columns = _pixels(file, cells.astype(np.int64), path)
    vendor = _array(file, "raw_header", path).tobytes() if "raw_header" in file else b""
    pixel_um = float(size[1]) / tile_columns if (size := _IMAGE_SIZE.search(vendor)) else None
    return summed.ion_by_ion(bins, None, np.repeat(pixel, counts), shape, pixel_um or None)


def _counts(file: Any, path: Path) -> np.ndarray:
    """Return the ions of each entry; those above 255 are kept in a list of their own."""
    counts = _array(file, f"{_IONS}/count", path).astype(np.int64)
    if "count_exceptions" in file[_IONS]:
        where, value = (
            _array(file, f"{_IONS}/count_exceptions/{name}", path)
            for name in ("nnz_index", "value")
        )
        counts[where] = value
    if counts.sum(dtype=float) > MAX_SINGLE_IONS or counts.min(initial=0) < 0:
        raise InputError(f"holds more than the limit of {MAX_SINGLE_IONS:,} ions", path)
    return counts


def _pixels(file: Any, cells: np.ndarray, path: Path) -> tuple[np.ndarray, tuple[int, int], int]:
    """Return each entry's pixel, the image's shape, and the width of one scan in pixels."""
    *scans, rows, columns = map(int, _node(file, "geometry", path).attrs["row_shape"])
    size = math.prod(scans) * rows * columns
    if min(rows, columns) < 1 or cells.min(initial=0) < 0 or cells.max(initial=0) >= size:
        raise InputError("is damaged: it has pixels outside its raster", path)
    row, column = np.divmod(cells % (rows * columns), columns)
    shape = rows, columns
    if _text(file, "acquisition_mode") == "mosaic":
        across, up = _array(file, "mosaic/tile_index_xy", path).astype(np.uint16).T.astype(np.int64)
        tile = cells // (size // scans[0])
        row, column = row + up[tile] * rows, column + across[tile] * columns
        shape = (int(up.max()) + 1) * rows, (int(across.max()) + 1) * columns
    if math.prod(shape) > MAX_PIXELS:
        raise InputError(f"has more than the limit of {MAX_PIXELS:,} pixels", path)
    return row * shape[1] + column, shape, columns


def _node(file: Any, name: str, path: Path) -> Any:
    """Return a group or a dataset, following no link: one could lead into another file."""
    import h5py

    node = file
    for part in name.split("/"):
        link = node.get(part, getlink=True) if isinstance(node, h5py.Group) else None
        if not isinstance(link, h5py.HardLink):
            raise InputError(f"has no /{name}" if link is None else f"/{name} is a link", path)
        node = node[part]
    return node


def _array(file: Any, name: str, path: Path) -> np.ndarray:
    data = _node(file, name, path)
    if not hasattr(data, "dtype") or data.dtype.kind not in "iuf" or not data.shape:
        raise InputError(f"/{name} is not an array of numbers", path)
    if data.external or data.is_virtual:
        raise InputError(f"/{name} is kept in another file", path)
    if max(math.prod(data.shape), math.prod(data.chunks or ())) > MAX_SINGLE_IONS + 1:
        raise InputError(f"/{name} has more than the limit of {MAX_SINGLE_IONS:,} entries", path)
    return np.asarray(data[()])


def _text(node: Any, name: str) -> str:
    value = node.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
