"""The INI text that list files and histograms both begin with."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from tofcore.errors import InputError
from tofcore.formats.facts import Facts, gather_facts
from tofcore.formats.options import ReadOptions
from tofcore.formats.text.cells import parse_number
from tofcore.formats.text.header import Header

DATA_MARK = re.compile(r"^[ \t]*\[(?:DATA|[TC]DAT)(?:(\d+) *, *(\d+) *)?\][ \t]*$", re.M | re.I)
"""With a number and a length in a histogram file."""
MAX_HEADER_CHARS = 2**18
_NS_PER_UNIT = {"psec": 1e-3, "nsec": 1.0, "usec": 1e3, "µsec": 1e3, "msec": 1e6, "sec": 1e9}
_SECTION = re.compile(r"\[([^\]]*)\](.*)")
_ENTRY = re.compile(r";?\s*(\w[\w .]*?)\s*[=:]\s*(.*)")
_KEPT = {"realtime": "real_time_s", "cmline0": "started", "cmline1": "comment"}
_SWEEP_PRESET = 4


@dataclass(slots=True)
class Settings:
    """Entries with their keys in lower case: the counter's own, and those of each input."""

    path: Path
    device: str = ""
    common: dict[str, str] = field(default_factory=dict)
    inputs: dict[int, dict[str, str]] = field(default_factory=dict)
    """By the number in `[CHN1]`."""

    @classmethod
    def parse(cls, text: str, path: Path) -> "Settings":
        """Read a header."""
        settings = cls(path)
        entries = settings.common
        for line in map(str.strip, text.splitlines()):
            if section := _SECTION.match(line):
                own = re.fullmatch(r"(?:CHN|ADC)(\d{1,4})", section[1].strip(), re.IGNORECASE)
                entries = settings.inputs.setdefault(int(own[1]), {}) if own else settings.common
                settings.device = settings.device or section[1].strip()
            elif entry := _ENTRY.match(line):
                is_layout = line.startswith(";") or entry[1].lower() == "time_patch"
                (settings.common if is_layout else entries).setdefault(entry[1].lower(), entry[2])
        return settings

    def number(self, key: str, input_: int | None = None) -> float | None:
        """Return an input's entry, or else the counter's."""
        if (text := self.inputs.get(input_ or 0, {}).get(key, self.common.get(key))) is None:
            return None
        value = parse_number(text, "," if "," in text and "." not in text else ".")
        if value is None or abs(value) > 2**48:
            raise InputError(f"{key} must be a number up to 2⁴⁸, not {text!r:.80}", self.path)
        return value

    @property
    def preset_sweeps(self) -> int | None:
        """After how many sweeps a cycle ends, if that is switched on."""
        switches = self.common.get("prena", "")
        is_on = not re.fullmatch("[0-9a-fA-F]+", switches) or int(switches, 16) & _SWEEP_PRESET
        preset = int(self.number("swpreset") or 0)
        return preset if is_on and preset > 0 else None

    def time_axis(self, input_: int | None) -> tuple[float, float] | None:
        """Return the time of an input's channel 0, and the width of a channel, in ns."""
        unit = self.inputs.get(input_ or 0, {}).get("calunit", "nsec").lower()
        unit_ns = _NS_PER_UNIT.get(unit) or _NS_PER_UNIT.get(f"{unit}ec")
        width = self.number("calfact", input_)
        if not unit_ns or not width or width < 0:
            return None
        return unit_ns * (self.number("caloff", input_) or 0), unit_ns * width

    def facts(self, input_: int | None, options: ReadOptions, **stated: object) -> Facts:
        """Return what is known of an input's counts."""
        own = self.inputs.get(input_ or 0, {})
        keys = {"counter": self.device} | {name: own.get(key) for key, name in _KEPT.items()}
        facts = gather_facts(Header.from_keys(self.path, keys | stated), options)
        facts.profile.pop("bins", None)
        if bent := [key for key in ("calfact2", "calfact3") if self.number(key, input_)]:
            facts.notes.append(f"{' and '.join(bent)} are not applied: channels are taken as even")
        return facts
