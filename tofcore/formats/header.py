"""The `# key: value` lines above a table; other formats carry the same keys."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from tofcore.errors import InputError, suggest
from tofcore.formats.layout import Line
from tofcore.formats.measurement import PeakListFile
from tofcore.formats.numbers import parse_number
from tofcore.instrument import Instrument
from tofcore.output import from_cell
from tofcore.spectrum import Spectrum

FORMAT_VERSION = 1
UNKNOWN = "unknown"
PROFILE_KEYS = tuple(key for key in Instrument.model_fields if key != "name")
POSITION_KEYS = {
    "x_um": "x_um",
    "y_um": "y_um",
    "raster": "raster_name",
    "row": "raster_row",
    "column": "raster_column",
}
_KEYS = (
    *PROFILE_KEYS, *POSITION_KEYS.values(), "format_version", "instrument", "shots", "polarity",
    "values", "origin", "label", "total_counts", "binning", "dead_time_correction", "raster",
    "pixel_um", "below_range",
)  # fmt: skip
_BY_LETTERS = {key.replace("_", ""): key for key in _KEYS}
_ENTRY = re.compile(r'[\s"]*+(#*+)\s*+([A-Za-z][\w -]{0,40}?)\s*+[:=](.*)')
_PADDING = ' \t,;"\u00a0'


@dataclass(slots=True)
class Header:
    """What a file states, as text, and the lines that state it."""

    path: Path
    stated: dict[str, str] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def from_titles(cls, path: Path, titles: Iterable[Line]) -> "Header":
        """Read the lines above a table, also after a spreadsheet has quoted and padded them."""
        header = cls(path)
        for line, text in titles:
            if entry := _ENTRY.match(text):
                value = entry[3].replace('""', '"') if text.startswith('"') else entry[3]
                header.add(entry[2], from_cell(value.strip(_PADDING)), line, bool(entry[1]))
        return header

    @classmethod
    def from_keys(cls, path: Path, keys: Mapping[str, Any]) -> "Header":
        """Take the keys that another format carries."""
        header = cls(path)
        for key, value in keys.items():
            if value is not None:
                header.add(key, str(value))
        return header

    def add(self, name: str, value: str, line: int | None = None, check: bool = False) -> None:
        """Take one entry. With `check`, warn of a name that is nearly one of ours."""
        letters = re.sub(r"[\W_]", "", name.lower())
        if re.fullmatch(r"note\d*", letters):
            self.notes.append(value[:1000])
        elif (key := _BY_LETTERS.get(letters)) and value:
            if (earlier := self.stated.setdefault(key, value)).lower() != value.lower():
                cause = f"{key} is given twice, as {earlier!r:.80} and as {value!r:.80}"
                raise InputError(cause, self.path, line)
            if line is not None:
                self.lines[key] = line
        elif check and not key and (near := get_close_matches(letters, _BY_LETTERS, 1, 0.8)):
            hint = f"did you mean {_BY_LETTERS[near[0]]!r}?"
            self.notes.append(f"the header key {name!r} is unknown and was ignored: {hint}")

    def error(self, key: str, cause: str) -> InputError:
        """Return a complaint about an entry."""
        return InputError(cause, self.path, self.lines.get(key))

    def text(self, key: str) -> str | None:
        """Return an entry, unless it says that the value is unknown."""
        value = self.stated.get(key, UNKNOWN)
        return None if value.lower() in (UNKNOWN, "none", "null", "n/a") else value

    def number(self, key: str) -> float | None:
        """Return an entry as a number with either decimal mark; a point comes first."""
        if (text := self.text(key)) is None:
            return None
        marks = ",." if re.fullmatch(r"[-+]?\d+,\d+", text) else ".,"
        for mark in marks:
            if (value := parse_number(text, mark)) is not None:
                return value
        raise self.error(key, f"{key} must be a number, not {text!r:.80}")

    def whole(self, key: str, least: int = 0, most: int = 2**53) -> int | None:
        """Return an entry as a whole number, in which `360.000` and `360,000` are thousands."""
        if (text := self.text(key)) is None:
            return None
        text = text.lower().removesuffix("channels").removesuffix("channel").strip()
        values = [parse_number(text, mark) for mark in ".,"]
        whole = [int(value) for value in values if value is not None and value.is_integer()]
        if not whole or not least <= max(whole) <= most:
            limits = f"from {least:,} to {most:,}"
            raise self.error(key, f"{key} must be a whole number {limits}, not {text!r:.80}")
        return max(whole)

    def choice(self, key: str, meanings: Mapping[str, Any]) -> Any:
        """Return the meaning of an entry that is one of a few words."""
        if (text := self.text(key)) is None:
            return None
        if text.lower() not in meanings:
            raise self.error(key, f"unknown {key} {text!r:.80}: {suggest(text[:80], meanings)}")
        return meanings[text.lower()]


def header_of(measured: Spectrum | PeakListFile) -> dict[str, Any]:
    """Return the entries that let a reader restore everything but the counts."""
    keys: dict[str, Any] = {"format_version": FORMAT_VERSION, "label": measured.label or None}
    if isinstance(measured, Spectrum):
        profile = measured.instrument.model_dump()
        keys["instrument"] = profile.pop("name")
        keys |= {key: UNKNOWN if value is None else value for key, value in profile.items()}
        total = measured.total_counts
    else:
        scale = asdict(measured.calibration) if measured.calibration else {}
        keys |= {f"calibration_{key}": float(value) for key, value in scale.items()}
        total = measured.peak_list.total_counts
    keys |= {key: getattr(measured, key) for key in ("shots", "polarity", "values", "origin")}
    if measured.position:
        keys |= {POSITION_KEYS[key]: value for key, value in asdict(measured.position).items()}
    keys["total_counts"] = total
    keys |= {f"note_{number}": note for number, note in enumerate(measured.notes, 1)}
    return {key: value for key, value in keys.items() if value is not None}
