"""List files: a word for each ion, whose bits the header's last comments explain."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from tofcore.errors import InputError
from tofcore.files.reading import LineDecoder, check_size, open_bytes
from tofcore.formats.axis.flight_times import binned
from tofcore.formats.comtec.settings import MAX_HEADER_CHARS, Settings
from tofcore.formats.comtec.words import BinaryWords, Word
from tofcore.formats.facts import Facts
from tofcore.formats.growing import NewIons, input_name, reaches
from tofcore.formats.options import ReadOptions
from tofcore.formats.tables.ion_rows import SHOTS_GUESSED
from tofcore.measurement import MAX_SINGLE_IONS, Measurement, burst_warning

MAX_LIST_BYTES = 512 * 2**20
_BLOCK = 2**22
_BITS = re.compile(r"^;\s*bit\s*(\d\d?)(?:\s*\.\.\s*(\d\d?))?\s*:\s*([a-z_]+)", re.M | re.I)
_DATA = re.compile(r"^[ \t]*\[DATA\][ \t]*\n", re.M | re.I)
_DATA_BYTES = re.compile(rb"\[DATA\][ \t]*(?:\r\n|\n)", re.I)
_MOST_LATE_SWEEPS, _MOST_DAMAGED = 16, 10_000
_PAST_THE_RANGE = 64
"""A counter lists some ions after the end of its range, but not so many times later."""
_OF_RIMSEVAL_NS = {"MCS8A": 0.08}


class ListDecoder:
    """Turns a list file's bytes into ions, however they are cut. The header is in `head`."""

    def __init__(self, path: Path, head: bytes, options: ReadOptions) -> None:
        self._path, self._options = path, options
        self._lines = LineDecoder(head, options.encoding, path)
        text = LineDecoder(head, options.encoding, path).feed(head)
        if not (mark := _DATA.search(text)):
            raise InputError("has no data after its header", path)
        self._settings = Settings.parse(header := text[: mark.start()], path)
        self._word = _word_of(header, self._settings)
        self._words = BinaryWords(self._word)
        self._is_binary = self._settings.common.get("mpafmt", "asc").lower() == "dat"
        if self._is_binary and not (found := _DATA_BYTES.search(head)):
            raise InputError("says mpafmt=dat, but was saved as text", path)
        self._skip = found.end() if self._is_binary and found else header.count("\n") + 1
        """The bytes or lines of the header that are yet to pass."""
        self._line = self._skip
        self._last_sweep = self._wrapped = 0
        self._tally: Counter[str] = Counter()
        self.planned_shots = self._settings.preset_sweeps

    def feed(self, data: bytes, final: bool = False) -> NewIons:
        """Return the ions of all inputs whose words these bytes complete."""
        faults: list[InputError] = []
        words = (
            self._binary(data, final, faults)
            if self._is_binary
            else self._text(data, final, faults)
        )
        words = words[words != 0]
        self._tally["lost"] += int(self._word.field(words, "data_lost").sum())
        self._tally["tagged"] += int(np.count_nonzero(self._word.field(words, "tag")))
        inputs = 2 * self._word.field(words, "channel") + self._word.field(words, "edge")
        shot = (
            self._shots(self._word.field(words, "sweeps")) if "sweeps" in self._word.bits else None
        )
        return NewIons(shot, self._word.field(words, "timedata"), inputs=inputs, faults=faults)

    def facts(self) -> Facts:
        """Return what the header says. A bin is a tick of the clock."""
        settings = self._settings
        active = [n for n in settings.inputs if settings.number("active", n)]
        first = next(iter(active or settings.inputs), None)
        axis = settings.time_axis(first)
        tick_ns = axis and axis[1] / 2 ** _bitshift(settings, first)
        facts = settings.facts(first, self._options, bin_ns=tick_ns)
        other_ns = _OF_RIMSEVAL_NS.get(
            settings.device.split()[0].upper() if settings.device else ""
        )
        if tick_ns and other_ns and abs(tick_ns / other_ns - 1) > 0.01 and not self._options.bin_ns:
            facts.notes.append(
                f"the header makes a tick {tick_ns:g} ns, which is used; RIMSEval takes "
                f"{other_ns:g} ns for this counter, and --bin-ns sets it"
            )
        if damaged := self._words.damaged:
            facts.notes.append(
                f"the file is damaged at {damaged:,} places, as by a tool for text: an ion or so "
                "is lost at each, and the others are found"
            )
        if lost := self._tally["lost"]:
            facts.notes.append(
                f"the counter marks {lost:,} places where it lost ions to a full buffer"
            )
        if tagged := self._tally["tagged"]:
            facts.notes.append(f"the tag bits of {tagged:,} ions are not read")
        return facts

    def _shots(self, sweep: np.ndarray) -> np.ndarray:
        """Sweeps count from 1. The counter wraps, and starts anew with each cycle."""
        if not sweep.size:
            return sweep
        full, preset = 2 ** self._word.bits["sweeps"][1], self.planned_shots or 0
        before = np.append(self._last_sweep, sweep[:-1])
        period = np.where((before <= preset) & (sweep > 0) & (preset < full), preset, full)
        slack = np.minimum(_MOST_LATE_SWEEPS, period // 8)  # inputs overtake each other a little
        turns = (before - sweep > slack).astype(np.int64) - (
            (sweep - before > full - slack)
            & (self._wrapped + np.cumsum(before - sweep > slack) > 0)
        )
        wrapped = self._wrapped + np.cumsum(turns * np.where(turns > 0, period, full))
        self._last_sweep, self._wrapped = int(sweep[-1]), int(wrapped[-1])
        return np.maximum(sweep + wrapped - 1, 0)

    def _binary(self, data: bytes, final: bool, faults: list[InputError]) -> np.ndarray:
        data, self._skip = data[self._skip :], max(self._skip - len(data), 0)
        words = self._words.feed(data, final)
        if self._words.damaged > _MOST_DAMAGED:
            raise InputError(f"is damaged at more than {_MOST_DAMAGED:,} places", self._path)
        if final and self._words.rest.strip(b"\0\r\n") and not self._words.damaged:
            faults.append(InputError("is cut short within its last word", self._path))
        return words

    def _text(self, data: bytes, final: bool, faults: list[InputError]) -> np.ndarray:
        lines = self._lines.feed(data, final).splitlines()
        lines, self._skip = lines[self._skip :], max(self._skip - len(lines), 0)
        first, digits, self._line = (
            self._line + 1,
            2 * self._word.size_bytes,
            self._line + len(lines),
        )
        if set(map(len, lines)) <= {digits}:
            with suppress(ValueError):
                return self._of_digits(lines)
        good = []
        for number, line in enumerate(map(str.strip, lines), first):
            if re.fullmatch(rf"[0-9a-fA-F]{{{digits}}}", line):
                good.append(line)
            elif line and line[0] not in ";#":
                cause = f"a word has {digits} hexadecimal digits, unlike {line!r:.80}"
                faults.append(InputError(cause, self._path, number))
        return self._of_digits(good)

    def _of_digits(self, lines: list[str]) -> np.ndarray:
        own = np.frombuffer(bytes.fromhex("".join(lines)), np.uint8)
        return self._word.of_bytes(own.reshape(len(lines), self._word.size_bytes)[:, ::-1])


def _word_of(header: str, settings: Settings) -> Word:
    bits = {
        name.lower(): (int(low), int(high or low) - int(low) + 1)
        for low, high, name in _BITS.findall(header)
    }
    length = re.match(r"[1-8]\b", settings.common.get("datalength", ""))
    size = int(length[0]) if length else 0
    fits = all(0 < width <= min(8 * size - low, 48) for low, width in bits.values())
    if "timedata" not in bits or not fits:
        raise InputError(
            "lacks the comments on datalength and on the bits of a word", settings.path
        )
    ends = [
        (axis[0] / axis[1] + channels) * 2 ** _bitshift(settings, number)
        for number in settings.inputs
        if (axis := settings.time_axis(number)) and (channels := settings.number("range", number))
    ]
    return Word(size, bits, int(min(_PAST_THE_RANGE * max(ends, default=2**48), 2**48)))


def _bitshift(settings: Settings, number: int | None) -> float:
    return min(max(settings.number("bitshift", number) or 0, 0), 48)


def read_list(path: Path, options: ReadOptions) -> Iterator[Measurement]:
    """Yield the ions of each input and edge. One whose times are all 0 only marks the starts."""
    check_size(path, MAX_LIST_BYTES)
    with open_bytes(path) as file:
        block = file.read(MAX_HEADER_CHARS)
        decoder, parts = ListDecoder(path, block, options), list[NewIons]()
        while block:
            block, data = file.read(_BLOCK), block
            parts.append(decoder.feed(data, final=not block))
            if parts[-1].faults:
                raise parts[-1].faults[0]
            if sum(one.size for one in parts) > MAX_SINGLE_IONS:
                raise InputError(f"holds more than the limit of {MAX_SINGLE_IONS:,} ions", path)
    ions = NewIons.joined(parts)
    assert ions.inputs is not None
    codes = [int(code) for code in np.unique(ions.inputs[ions.bins > 0])]
    if not codes:
        raise InputError("lists no ion", path)
    shared = decoder.facts()
    if marks := int((~np.isin(ions.inputs, codes)).sum()):
        shared.notes.append(f"{marks:,} words at time 0 mark starts, and are no ions")
    if ions.shot is not None:
        _count_shots(int(ions.shot.max()) + 1, ions.size, decoder.planned_shots, shared)
    for code in codes:
        facts = shared.copy()
        facts.label = input_name(code) if codes[1:] or options.spectrum else ""
        yield _measurement(ions.only(ions.inputs == code), facts)


def _count_shots(seen: int, ions: int, preset: int | None, facts: Facts) -> None:
    whole_cycles = preset and -(-seen // preset) * preset
    if facts.shots is not None and facts.shots < seen:
        raise InputError(f"has ions in {seen:,} sweeps, but --shots is {facts.shots:,}", facts.path)
    if facts.shots is None and whole_cycles and reaches(whole_cycles, seen, ions):
        facts.shots = whole_cycles
    elif facts.shots is None:
        facts.shots = seen
        facts.notes.append(SHOTS_GUESSED)


def _measurement(ions: NewIons, facts: Facts) -> Measurement:
    bins, shot = ions.bins, ions.shot
    if tick_ns := facts.profile.get("bin_ns"):
        bins = binned(bins * tick_ns, facts)[1]
    if shot is None:
        return facts.spectrum(bins)
    order = np.argsort(shot, kind="stable")
    if warning := burst_warning(shot[order], facts.shots or 1):
        facts.notes.append(warning)
    return facts.spectrum(bins).ion_by_ion(bins[order], shot[order])
