"""Getting a PDS3 product's label and tables through pdr, within limits."""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from tofcore.errors import InputError
from tofcore.extras import import_extra
from tofcore.files.reading import read_bytes, read_text

MAX_PRODUCT_BYTES = 128 * 2**20
TABLES = ("SCALE_TABLE", "PEAK_TABLE", "MASS_SPECTRUM_TABLE")
_MAX_FORMAT_BYTES = 2**16
_MAX_LABEL_BYTES = 2**17


@dataclass(frozen=True, slots=True, eq=False)
class PdsTable:
    """Columns under the names that the format file gives them. What is no number is NaN."""

    columns: dict[str, np.ndarray]
    format_file: Path


def read_product(path: Path, format_dir: Path | None) -> tuple[dict[str, Any], dict[str, PdsTable]]:
    """Return the label's keywords, and those of `TABLES` that the product has.

    pdr gets checked copies in a scratch folder: it follows any pointer to any file, and it cannot
    be told where format files are.
    """
    pdr = import_extra("pdr", "pds", "reading PDS3")
    raw = read_bytes(path, MAX_PRODUCT_BYTES)
    if not re.search(rb"\nEND\s", raw[:_MAX_LABEL_BYTES]):
        raise InputError("is cut short or damaged: its label has no END", path)
    with TemporaryDirectory() as scratch, warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        copy = Path(scratch, "PRODUCT.TAB")
        copy.write_bytes(raw)
        try:
            product = pdr.read(str(copy))
            label = dict(product.metadata)
            names = [name for name in TABLES if f"^{name}" in label]
            formats = _find_formats([label[name] for name in names], label, path, format_dir)
            _check_extent(names, label, raw, path)
            tables = {}
            for name, format_file in zip(names, formats, strict=True):
                Path(scratch, label[name]["^STRUCTURE"]).write_text(_format_text(format_file))
                if not hasattr(frame := product[name], "columns"):
                    raise ValueError(complaints[-1].message if complaints else f"no {name}")
                if len(frame) != label[name]["ROWS"]:
                    raise ValueError(f"{name} has {len(frame):,} rows, not {label[name]['ROWS']:,}")
                tables[name] = PdsTable(_numbers(frame), format_file)
        except InputError:
            raise
        except Exception as error:  # pdr has no error of its own
            cause = f"is no PDS3 product that pdr can read: {type(error).__name__}: {error!s:.300}"
            raise InputError(cause, path) from error
    return label, tables


def _check_extent(names: list[str], label: Mapping[str, Any], raw: bytes, path: Path) -> None:
    """Tables are found by byte, so in a file that an editor has changed they would be misread."""
    end = max((_end_of(name, label, path) for name in names), default=len(raw))
    has_other_tables = sum(key.startswith("^") for key in label) > len(names)
    if end > len(raw) or (raw[end:].strip(b" \r\n\0\x1a") and not has_other_tables):
        raise InputError(
            f"has {len(raw):,} bytes, but its tables end at {end:,}: it is cut short, or was "
            "edited, or its line ends were changed in a transfer",
            path,
        )


def _end_of(name: str, label: Mapping[str, Any], path: Path) -> int:
    pointer, table = label[f"^{name}"], label[name]
    if not isinstance(pointer, int):
        raise InputError(f"^{name} must point at a record of this file, as COSIMA's does", path)
    factors = [label["RECORD_BYTES"], table["ROWS"], table["ROW_BYTES"]]
    if not all(isinstance(factor, int) and factor > 0 for factor in factors):
        raise InputError(f"the label gives {name} no valid size", path)
    return int((pointer - 1) * factors[0] + factors[1] * factors[2])


def _find_formats(
    tables: list[Mapping[str, Any]], label: Mapping[str, Any], path: Path, format_dir: Path | None
) -> list[Path]:
    names = [str(table["^STRUCTURE"]) for table in tables]
    if odd := [name for name in names if not re.fullmatch(r"(?i)[\w-]{1,100}\.FMT", name)]:
        raise InputError(f"{odd[0]!r:.120} is not the plain name of a format file", path)
    above = path.absolute().parents
    folders = [format_dir] if format_dir else []
    folders += [above[0], *(folder / name for folder in above for name in ("LABEL", "label"))]
    found = {
        name: file
        for folder in reversed(folders)
        for name in names
        for file in (folder / name.lower(), folder / name.upper(), folder / name)
        if os.path.isfile(file)  # noqa: PTH113  (Path.is_file raises in a forbidden folder)
    }
    if missing := [name for name in names if name not in found]:
        data_set = str(label.get("DATA_SET_ID", "RO-C-COSIMA-3"))[:80]
        raise InputError(
            f"needs the format file {' and '.join(missing)} for the names of its columns. The "
            f"archive (PDS Small Bodies Node or ESA's PSA) keeps format files in the LABEL folder "
            f"of the data set {data_set}: copy them beside this file, or use --format-dir",
            path,
        )
    return [found[name] for name in names]


def _format_text(format_file: Path) -> str:
    text = read_text(format_file, _MAX_FORMAT_BYTES)
    if found := re.search(r"(?m)^\s*(\^\w+|ITEMS|REPETITIONS)\s*=", text):
        cause = f"uses {found[1]}, but only plain columns of single values can be read"
        raise InputError(cause, format_file)
    if re.search(r"BYTES?\s*=\s*\d{5}", text):
        raise InputError("describes a row of 10,000 bytes or more", format_file)
    return text.encode("ascii", "replace").decode()


def _numbers(frame: Any) -> dict[str, np.ndarray]:
    pandas = import_extra("pandas", "pds", "reading PDS3")
    return {
        str(name): pandas.to_numeric(frame[name], errors="coerce").to_numpy(float)
        for name in frame.columns
    }
