"""COSIMA's PDS3 products: `SP` spectra and `PK` peak lists."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from tofcore.calibration import Calibration
from tofcore.errors import InputError
from tofcore.files.reading import head_text
from tofcore.formats.axis.onboard_sums import ROW_MASSES, from_onboard_rows
from tofcore.formats.axis.placing import place_rows
from tofcore.formats.axis.rows import Rows
from tofcore.formats.facts import Facts, gather_facts
from tofcore.formats.options import ReadOptions
from tofcore.formats.pds3.tables import PdsTable, read_product
from tofcore.formats.text.column_names import role_of
from tofcore.formats.text.header import Header
from tofcore.measurement import Measurement

OWN_PREFIX = "QUICKLOOK:"
"""Of the keywords that carry the keys of our CSV header, percent-encoded."""
COSIMA_KEYWORDS = {
    "shots": "ROSETTA:COSIMA_SPECTRUM_SHOTS",
    "polarity": "ROSETTA:COSIMA_SPECTRUM_POL",
    "x_um": "ROSETTA:COSIMA_SUBSTRATE_X",
    "y_um": "ROSETTA:COSIMA_SUBSTRATE_Y",
}
# The first that matches a word of a column's name decides: MASS_COUNT holds counts.
_WORDS = {
    "-": "ERR|ERROR|SIGMA|UNCERTAINTY|FLAG|QUALITY",
    "inorganic": "INORG|INORGANIC|MINERAL",
    "organic": "ORG|ORGANIC",
    "counts": "COUNTS?|INTENSITY|HEIGHT|EVENTS",
    "mz": "MASS|MZ|AMU",
    "channel": "CHANNEL|BIN|INDEX",
}


def recognises(head: bytes) -> bool:
    """Look for the first keyword of a PDS3 label."""
    return head_text(head).startswith("PDS_VERSION_ID")


def read(path: Path, options: ReadOptions) -> Iterator[Measurement]:
    """Yield the product, with its columns as the user's format files name them."""
    label, tables = read_product(path, options.format_dir)
    table = tables.get("MASS_SPECTRUM_TABLE") or tables.get("PEAK_TABLE")
    if table is None:
        raise InputError("has neither a MASS_SPECTRUM_TABLE nor a PEAK_TABLE", path)
    facts = gather_facts(Header.from_keys(path, _keys(label)), options)
    is_spectrum = "MASS_SPECTRUM_TABLE" in tables
    needed = ("counts",) if is_spectrum else ("inorganic", "organic")
    columns = _columns(table, needed, facts, options)
    if "SCALE_TABLE" in tables and not facts.scale_is_stated:
        _take_scale(tables["SCALE_TABLE"], facts, has_masses=is_spectrum and "mz" in columns)
    yield _spectrum(columns, table, facts) if is_spectrum else _peak_list(columns, facts)


def _spectrum(columns: Mapping[str, np.ndarray], table: PdsTable, facts: Facts) -> Measurement:
    counts, channel, mz = columns["counts"], columns.get("channel"), columns.get("mz")
    is_whole = counts.size == facts.profile.get("bins")
    if channel is None and (is_whole or len(table.columns) == 1):
        facts.notes.append("the table has no channel column; its rows are counted from 0")
        channel = np.arange(counts.size, dtype=float)
    if channel is None and mz is None:
        raise _ask_for_columns(table, ("counts",), facts)
    if channel is not None and is_whole and channel.max() == counts.size:  # counted from 1
        facts.profile["bins"] += 1
    return place_rows(Rows(counts, channel, mz=mz), facts)


def _keys(label: Mapping[str, Any]) -> dict[str, Any]:
    own = {
        key.removeprefix(OWN_PREFIX): unquote(str(value))
        for key, value in label.items()
        if key.startswith(OWN_PREFIX)
    }
    if own:
        return own
    keys = {key: label.get(keyword) for key, keyword in COSIMA_KEYWORDS.items()}
    keys = {key: one.get("value") if isinstance(one, Mapping) else one for key, one in keys.items()}
    is_cosima = label.get("INSTRUMENT_ID") == "COSIMA" or keys["shots"] is not None
    return {key: value for key, value in keys.items() if value not in ("N/A", "UNK")} | {
        "instrument": "cosima" if is_cosima else None,
        "label": label.get("PRODUCT_ID"),
        "origin": "measured",
    }


def _columns(
    table: PdsTable, needed: tuple[str, ...], facts: Facts, options: ReadOptions
) -> dict[str, np.ndarray]:
    names = list(table.columns)
    roles = [role_of(name) for name in options.columns] or [_role(name) for name in names]
    used = [role for role in roles if role in (*needed, "channel", "mz")]
    if len(roles) != len(names) or len(set(used)) < len(used) or not set(needed) <= set(used):
        raise _ask_for_columns(table, needed, facts)
    columns = {}
    for name, role in zip(names, roles, strict=True):
        if role is not None and role in used:
            columns[role] = table.columns[name]
            if (bad := np.flatnonzero(~np.isfinite(columns[role]))).size:
                raise InputError(f"{name} is no number in row {bad[0] + 1:,}", facts.path)
    if not options.columns and not facts.header.is_ours:
        taken = (
            f"{name} as {role}" for name, role in zip(names, roles, strict=True) if role in used
        )
        facts.notes.append(
            f"columns were taken by name: {', '.join(taken)}; --columns changes that"
        )
    return columns


def _ask_for_columns(table: PdsTable, needed: tuple[str, ...], facts: Facts) -> InputError:
    return InputError(
        f"{table.format_file.name} names the columns {', '.join(table.columns):.300}. Say in that "
        f"order what they are with --columns, from channel, mz, {', '.join(needed)} and -",
        facts.path,
    )


def _role(name: str) -> str | None:
    words = re.split(r"[^A-Z]+", name.upper())
    for role, pattern in _WORDS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return role
    return role_of(name)


def _take_scale(table: PdsTable, facts: Facts, has_masses: bool) -> None:
    """Take the offset and slope. The papers swap the letters a and b, so the values must tell."""
    first = {name.upper(): float(column[0]) for name, column in table.columns.items()}

    def named(pattern: str) -> list[float]:
        found = [name for name in first if re.search(rf"(^|[\W_])({pattern})($|[\W_])", name)]
        return [first[name] for name in found if _role(name) != "-" and np.isfinite(first[name])]

    offsets, slopes, letters = named("OFFSET|INTERCEPT|T0"), named("SLOPE"), named("A|B")
    if len(offsets) == len(slopes) == 1 and slopes[0] > 0:
        facts.set_calibration(Calibration(offsets[0], slopes[0]))
        facts.scale_is_stated = True
    if facts.scale_is_stated or has_masses:
        return
    if (nominal := facts.calibration) and len(letters) == 2:
        for offset, slope in (letters, letters[::-1]):
            if max(abs(slope - nominal.slope), abs(offset - nominal.offset)) < nominal.slope / 4:
                facts.set_calibration(Calibration(offset, slope))
                facts.notes.append(
                    f"of the scale table's A and B, {offset:g} is taken as the offset and "
                    f"{slope:g} as the slope, by the profile's scale; --calibration overrides that"
                )
                return
    facts.notes.append(
        f"the scale table ({', '.join(first):.200}) names no offset and slope, and was not used; "
        "--calibration gives them"
    )


def _peak_list(columns: Mapping[str, np.ndarray], facts: Facts) -> Measurement:
    """Take the rows in rising mass. How the archive numbers its 30 totals is not published."""
    inorganic, organic = columns["inorganic"], columns["organic"]
    if inorganic.size != len(ROW_MASSES) - 1:
        raise InputError(f"an onboard list has 330 rows, not {inorganic.size:,}", facts.path)
    order = np.argsort(columns.get("mz", columns.get("channel", ROW_MASSES[1:])), kind="stable")
    below_range = facts.header.number("below_range") or 0
    inorganic, organic = np.r_[below_range, inorganic[order]], np.r_[0, organic[order]]
    return from_onboard_rows(ROW_MASSES, inorganic, organic, facts)
