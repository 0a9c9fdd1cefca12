"""Writing a spectrum or an onboard list as a PDS3 product, with its format files beside it.

The tables are those of COSIMA's products. The columns are our own, and so are the names of the
format files, so that they can never stand in for the archive's.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from tofcore.files.writing import atomic_text, check_writable, one_line
from tofcore.formats.axis.listed_bins import listed_bins
from tofcore.formats.axis.onboard_sums import ROW_MASSES, onboard_rows
from tofcore.formats.pds3.reader import COSIMA_KEYWORDS, OWN_PREFIX
from tofcore.formats.text.header import header_of
from tofcore.measurement import Measurement

_INTEGER, _REAL = ("ASCII_INTEGER", 16, "d"), ("ASCII_REAL", 24, ".16E")
_DESCRIPTIONS = {
    "OFFSET": "Of the mass scale: channel is offset + slope * sqrt(m/z).",
    "SLOPE": "Of the mass scale.",
    "CHANNEL": "The bin of flight time, from 0. Channels that are not listed hold zero.",
    "COUNTS": "What the channel recorded.",
    "MASS": "The first integer mass of the row.",
    "INORGANIC": "Counts below the integer mass; above mass 300, the total of the row.",
    "ORGANIC": "Counts at and above the integer mass; zero above mass 300.",
}


@dataclass(frozen=True, slots=True, eq=False)
class _Table:
    name: str
    columns: dict[str, np.ndarray]

    @property
    def kinds(self) -> list[tuple[str, int, str]]:
        return [_REAL if one.dtype.kind == "f" else _INTEGER for one in self.columns.values()]

    @property
    def rows(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def row_bytes(self) -> int:
        return sum(width + 1 for _, width, _ in self.kinds) + 1

    @property
    def format_name(self) -> str:
        real = "_REAL" if self.kinds[0] != self.kinds[-1] else ""
        return f"QUICKLOOK_{self.name.removesuffix('_TABLE').removeprefix('MASS_')}{real}_V1.FMT"


def write(measured: Measurement, path: Path, about: Mapping[str, Any], force: bool) -> None:
    """Write the product. Its format files are shared with other products in the folder."""
    check_writable(path, force)
    keys = header_of(measured)
    if spectrum := measured.spectrum:
        bins = listed_bins(spectrum)
        tables = [_Table("MASS_SPECTRUM_TABLE", {"CHANNEL": bins, "COUNTS": spectrum.counts[bins]})]
    elif measured.peak_list:
        inorganic, organic = onboard_rows(measured.peak_list)
        columns = {"MASS": ROW_MASSES[1:], "INORGANIC": inorganic[1:], "ORGANIC": organic[1:]}
        tables, keys["below_range"] = [_Table("PEAK_TABLE", columns)], inorganic[0].item()
    if scale := measured.conditions.instrument.calibration:
        pair = {"OFFSET": np.array([scale.offset], float), "SLOPE": np.array([scale.slope], float)}
        tables.insert(0, _Table("SCALE_TABLE", pair))
    keys |= {  # apostrophes read better than escaped quotes, but the metadata is read back as JSON
        key: value if key == "metadata" else one_line(value).replace('"', "'")
        for key, value in about.items()
    }
    record_bytes = max(table.row_bytes for table in tables)
    for table in tables:
        _write_format(table, path.with_name(table.format_name), force)
    with atomic_text(path, force) as file:
        file.write(_label(tables, keys, path, record_bytes))
        for table in tables:
            row = ",".join(f"{{:{width}{form}}}" for _, width, form in table.kinds)
            row += " " * (record_bytes - table.row_bytes) + "\r\n"
            file.writelines(map(row.format, *(one.tolist() for one in table.columns.values())))


def _write_format(table: _Table, path: Path, force: bool) -> None:
    lines, start = [], 1
    for name, (data_type, width, _) in zip(table.columns, table.kinds, strict=True):
        fields = {"NAME": name, "DATA_TYPE": data_type, "START_BYTE": start, "BYTES": width}
        lines += _object("COLUMN", fields | {"DESCRIPTION": f'"{_DESCRIPTIONS[name]}"'})
        start += width + 1
    text = "".join(f"{line}\r\n" for line in lines)
    if not (path.is_file() and path.read_bytes() == text.encode()):
        with atomic_text(path, force) as file:
            file.write(text)


def _label(tables: list[_Table], keys: Mapping[str, Any], path: Path, record_bytes: int) -> str:
    lines = [f"PRODUCT_ID = {_quoted(path.stem)}"]
    if str(keys.get("instrument", "cosima")).startswith("cosima"):
        known = {keyword: keys[key] for key, keyword in COSIMA_KEYWORDS.items() if key in keys}
        lines += [
            f"{keyword} = {_quoted(value.upper()) if isinstance(value, str) else value}"
            for keyword, value in known.items()
        ]
    lines += [f"{OWN_PREFIX}{key.upper()} = {_quoted(value)}" for key, value in keys.items()]
    for table in tables:
        fields = {"INTERCHANGE_FORMAT": "ASCII", "ROWS": table.rows, "COLUMNS": len(table.columns)}
        fields |= {"ROW_BYTES": record_bytes, "^STRUCTURE": f'"{table.format_name}"'}
        lines += _object(table.name, fields)

    def text(label_records: int) -> str:
        starts = label_records + 1 + np.cumsum([0] + [table.rows for table in tables])
        head = [
            "PDS_VERSION_ID = PDS3",
            "RECORD_TYPE = FIXED_LENGTH",
            f"RECORD_BYTES = {record_bytes}",
            f"FILE_RECORDS = {starts[-1] - 1}",
            f"LABEL_RECORDS = {label_records}",
            *(f"^{table.name} = {start}" for table, start in zip(tables, starts, strict=False)),
        ]
        return "".join(f"{line}\r\n" for line in (*head, *lines, "END"))

    records = math.ceil((len(text(10**9)) + 2) / record_bytes)  # no real count has more digits
    return text(records).ljust(records * record_bytes - 2) + "\r\n"


def _object(name: str, fields: Mapping[str, Any]) -> list[str]:
    inside = [f"  {key} = {value}" for key, value in fields.items()]
    return [f"OBJECT = {name}", *inside, f"END_OBJECT = {name}"]


def _quoted(value: Any) -> str:
    """Return text in ASCII and without `"`, `=` or `*`, which would end or break a value."""
    return '"' + quote(one_line(value), safe=" !$&'()+,/:;?@[]{}") + '"'
