"""The `# key: value` lines above a table; other formats carry the same keys."""

import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import Any

from tofcore.errors import InputError, suggest
from tofcore.files.writing import from_cell
from tofcore.formats.text.cells import decimal_mark, parse_number
from tofcore.formats.text.layout import Line
from tofcore.instrument import Instrument
from tofcore.measurement import Measurement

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
_BY_LETTERS = {key.replace("_", ""): key for key in _KEYS} | {
    "numberofshots": "shots", "nshots": "shots", "shotcount": "shots", "totalshots": "shots",
    "binwidthns": "bin_ns", "binsizens": "bin_ns", "ionpolarity": "polarity",
}  # fmt: skip
_RECORD = re.compile(
    r"software|source|settings|rows|exposure|time|endreason|backgroundcorrection|"
    r"masscalibration(lines|errorppm)?"
)
"""What our own files say of how they were made."""
_OF_THE_SCALE = re.compile(r"calib|^cal(off|fact|[abc]\d?$)|^masscal|deadtime|timeoffset")
_MOST_OTHERS, _LONGEST_OTHER = 48, 500
_NAME = r'[\s"]*+([#%]*+)[\s"]*+([A-Za-z][\w ()\[\]./-]{0,40}?)'
_ENTRY = re.compile(_NAME + r'[ "]*+([:=,;\t])(.*)')
_SPACED_ENTRY = re.compile(_NAME + r'( )(\d[\w.,+-]*+|positive|negative|cosima)[\s,;"]*+$')
_PADDING = ' \t,;"\u00a0'
_FRACTIONS = ("bin_ns", "dead_time_ns", "fwhm_bins", "pixel_um")


@dataclass(slots=True)
class Header:
    """What a file states, as text, and the lines that state it."""

    path: Path
    stated: dict[str, str] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    decimal: str | None = None
    may_be_edited: bool = False
    """Whether other tools change the counts in this format, and hand our keys on."""
    _metadata: str = ""
    _others: dict[str, str] = field(default_factory=dict)

    @classmethod
    def from_titles(cls, path: Path, titles: Iterable[Line], decimal: str | None) -> "Header":
        """Read the lines above a table, also after a spreadsheet has quoted and padded them."""
        header = cls(path, decimal=decimal)
        for line, text in titles:
            entry = _ENTRY.match(text)
            if not entry or (entry[3] not in ":=" and _letters(entry[2]) not in _BY_LETTERS):
                is_pair = entry and entry[3] not in entry[4].strip(_PADDING)
                entry = _SPACED_ENTRY.match(text) or (entry if is_pair else None)
            if entry:
                marked, name, separator, value = entry.groups()
                value = value.replace('""', '"') if text.startswith('"') else value
                value = value.lstrip(" \t:=") if separator == "\t" else value
                check = bool(marked) and separator in ":="
                if separator != " " or _is_telling(name):  # or it is a title, such as "Run 7"
                    header.add(name, from_cell(value.strip(_PADDING)), line, check)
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
        letters = _letters(name)
        if re.fullmatch(r"note\d*", letters):
            self.notes.append(value[:1000])
        elif letters == "metadata":
            self._metadata = value
        elif (key := _BY_LETTERS.get(letters)) and value:
            if (earlier := self.stated.setdefault(key, value)).lower() != value.lower():
                cause = f"{key} is given twice, as {earlier!r:.80} and as {value!r:.80}"
                raise InputError(cause, self.path, line)
            if line is not None:
                self.lines[key] = line
        elif not key and value:
            near = get_close_matches(letters, _BY_LETTERS, 1, 0.8) if check else []
            if near and not _RECORD.fullmatch(letters):
                hint = f"did you mean {_BY_LETTERS[near[0]]!r}?"
                self.notes.append(f"the header key {name!r} is unknown and was ignored: {hint}")
            else:
                earlier = self._others.get(name := name.strip()[:80], value)
                both = value if earlier == value else f"{earlier}; {value}"
                self._others[name] = both[:_LONGEST_OTHER]

    @property
    def others(self) -> dict[str, str]:
        """The entries that mean nothing to us."""
        others = self._others.items()
        return {k: v for k, v in others if not (self.is_ours and _RECORD.fullmatch(_letters(k)))}

    @property
    def doubts(self) -> list[str]:
        """Warnings of entries that would change the results, and of those that are not kept."""
        notes = [
            f"the header key {name!r} is not applied, so masses may be off: the mass "
            "scale is channel = calibration_offset + calibration_slope·√(m/z), with no other term"
            if "dead" not in name.lower()
            else f"the header key {name!r} is not applied; dead_time_ns gives the dead time"
            for name, value in islice(self.others.items(), 1000)
            if _OF_THE_SCALE.search(_letters(name)) and _is_figure(value)
        ][:_MOST_OTHERS]
        if left := list(self.others)[_MOST_OTHERS:]:
            notes.append(f"{len(left):,} header keys from {left[0]!r} on are past those kept")
        return notes

    @property
    def is_ours(self) -> bool:
        """Whether this package wrote the file."""
        return "format_version" in self.stated

    @property
    def metadata(self) -> dict[str, Any]:
        """The user's own keys and values. Our files hold theirs as one JSON object."""
        others = dict(islice(self.others.items(), _MOST_OTHERS))
        with suppress(ValueError, RecursionError):
            found = json.loads(self._metadata, parse_constant=lambda _: None)
            json.dumps(found, allow_nan=False)  # a number too large for a float
            if isinstance(found, dict):
                return found | others
        return ({"metadata": self._metadata[:_LONGEST_OTHER]} if self._metadata else {}) | others

    def error(self, key: str, cause: str) -> InputError:
        """Return a complaint about an entry."""
        return InputError(cause, self.path, self.lines.get(key))

    def text(self, key: str) -> str | None:
        """Return an entry, unless it says that the value is unknown."""
        value = self.stated.get(key, UNKNOWN)
        value = value if self.is_ours else value.partition(" #")[0].strip()
        return None if value.lower() in (UNKNOWN, "none", "null", "n/a") else value

    def number(self, key: str) -> float | None:
        """Return an entry as a number, with either decimal mark and perhaps its unit."""
        if (text := self._figure(key)) is None:
            return None
        readings = {value for mark in ".," if (value := parse_number(text, mark)) is not None}
        if not readings:
            raise self.error(key, f"{key} must be a number, not {text!r:.80}")
        if len(readings) == 1:
            return readings.pop()
        return parse_number(text, "." if "." in text else self.decimal or self._decimal_mark(key))

    def _figure(self, key: str) -> str | None:
        text = self.text(key)
        unit = "channels?" if key == "binning" else key.rpartition("_")[2]
        return text and re.sub(rf"(?i)(?<=\d) ?{unit}$", "", text)

    def _decimal_mark(self, key: str) -> str:
        """Return what the comma of `1,600` is, by the profile's other numbers."""
        keys = (key, *(one for one in PROFILE_KEYS if one != "bins"))
        cells = (
            (self.lines.get(one, 1), self._figure(one) or "", one in _FRACTIONS) for one in keys
        )
        return decimal_mark(cells, ",", self.path)

    def whole(self, key: str, least: int = 0, most: int = 2**53) -> int | None:
        """Return an entry as a whole number, in which `360.000` and `360,000` are thousands."""
        if (text := self._figure(key)) is None:
            return None
        values = [parse_number(text, mark) for mark in ".,"]
        whole = [int(value) for value in values if value is not None and value.is_integer()]
        if not whole or not least <= max(whole) <= most:
            limits = f" from {least:,} to {most:,}" if whole else ""
            raise self.error(key, f"{key} must be a whole number{limits}, not {text!r:.80}")
        return max(whole)

    def choice(self, key: str, meanings: Mapping[str, Any]) -> Any:
        """Return the meaning of an entry that is one of a few words."""
        if (text := self.text(key)) is None:
            return None
        word = re.sub(r"( ions?)?( mode)?$", "", text.lower())
        if word not in meanings:
            raise self.error(key, f"unknown {key} {text!r:.80}: {suggest(text[:80], meanings)}")
        return meanings[word]


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _is_telling(name: str) -> bool:
    return _letters(name) in _BY_LETTERS or bool(_OF_THE_SCALE.search(_letters(name)))


def _is_figure(value: str) -> bool:
    """Say whether a value starts with a number other than 0, as a date does not."""
    word = re.split(r"[\s;]|,\s", value)[0]
    return any(parse_number(word, mark) for mark in ".,")


def header_of(measured: Measurement) -> dict[str, Any]:
    """Return the entries that let a reader restore everything but the counts."""
    known = measured.conditions
    keys: dict[str, Any] = {"format_version": FORMAT_VERSION, "label": known.label or None}
    if measured.spectrum:
        profile = known.instrument.model_dump()
        keys["instrument"] = profile.pop("name")
        keys |= {key: UNKNOWN if value is None else value for key, value in profile.items()}
    elif scale := known.instrument.calibration:
        keys |= {f"calibration_{key}": float(value) for key, value in asdict(scale).items()}
    keys |= {key: getattr(known, key) for key in ("shots", "polarity", "values", "origin")}
    if known.position:
        keys |= {POSITION_KEYS[key]: value for key, value in asdict(known.position).items()}
    keys["total_counts"] = measured.total_counts
    keys["metadata"] = dict(known.metadata) or None
    keys |= {f"note_{number}": note for number, note in enumerate(known.notes, 1)}
    return {key: value for key, value in keys.items() if value is not None}
