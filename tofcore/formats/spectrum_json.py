"""Our own JSON: the keys of the CSV header, with the rows as arrays."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tofcore.errors import InputError
from tofcore.files.reading import head_text, read_bytes
from tofcore.files.writing import write_json
from tofcore.formats.axis.placing import place_rows
from tofcore.formats.axis.rows import Rows
from tofcore.formats.facts import gather_facts
from tofcore.formats.options import ReadOptions
from tofcore.formats.text.header import PROFILE_KEYS, UNKNOWN, Header, header_of
from tofcore.measurement import Measurement

MAX_JSON_BYTES = 32 * 2**20
_PEAK_LIST = {"below_range": 1, "inorganic": 300, "organic": 300, "high_mass": 30}


def recognises(head: bytes) -> bool:
    """Look for a JSON object."""
    return head_text(head).startswith("{")


def read(path: Path, options: ReadOptions) -> Iterator[Measurement]:
    """Yield the spectrum or the onboard list."""
    raw = read_bytes(path, MAX_JSON_BYTES)
    try:
        keys = json.loads(raw)
    except (ValueError, RecursionError) as error:
        cause = f"is not valid JSON: {getattr(error, 'msg', error)!s:.200}"
        raise InputError(cause, path, getattr(error, "lineno", None)) from error
    if "report_version" in keys:
        raise InputError("is a report, which holds no spectrum; --what spectrum writes one", path)
    if "format_version" not in keys:
        raise InputError("is JSON, but no spectrum: it has no format_version", path)
    plain = {
        key: UNKNOWN if value is None and key in PROFILE_KEYS else value
        for key, value in keys.items()
        if not isinstance(value, list | dict)
    }
    if isinstance(keys.get("metadata"), dict):
        plain["metadata"] = json.dumps(keys["metadata"])
    facts = gather_facts(Header.from_keys(path, plain), options)
    if isinstance(rows := keys.get("peak_list"), dict):
        sums = [_array(rows, name, path, size) for name, size in _PEAK_LIST.items()]
        yield facts.peak_list(np.concatenate(sums))
    else:
        channel = _array(keys, "channel", path)
        yield place_rows(Rows(_array(keys, "counts", path, channel.size), channel), facts)


def write(measured: Measurement, path: Path, about: Mapping[str, Any], force: bool) -> None:
    """Write one object, with `channel` and `counts`, or with the report's `peak_list`."""
    header = header_of(measured)
    keys = header | {key: None for key in PROFILE_KEYS if header.get(key) == UNKNOWN} | dict(about)
    if spectrum := measured.spectrum:
        filled = np.flatnonzero(spectrum.counts)
        keys |= {"channel": filled.tolist(), "counts": spectrum.counts[filled].tolist()}
    elif measured.peak_list:
        keys["peak_list"] = measured.peak_list.as_dict()
    write_json(path, keys, force)


def _array(keys: Mapping[str, Any], name: str, path: Path, size: int | None = None) -> np.ndarray:
    try:
        values = np.array(keys[name], float, ndmin=1)
    except (KeyError, ValueError, TypeError, OverflowError):
        values = None
    if values is None or values.ndim > 1 or size not in (None, values.size):
        count = "" if size is None else f"{size:,} "
        raise InputError(f"{name!r} must be a list of {count}numbers", path)
    return values
