"""Histogram files: for each input a value a line, or rows of channel, cycle and counts."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from tofcore.errors import InputError
from tofcore.files.reading import read_text
from tofcore.formats.comtec.settings import DATA_MARK, Settings
from tofcore.formats.facts import Facts
from tofcore.formats.options import ReadOptions
from tofcore.instrument import MAX_BINS
from tofcore.measurement import Measurement
from tofcore.spectrum import Frame
from tofcore.timeline import slice_frames
from tofcore.timeline.slices import sum_by_key

MAX_HISTOGRAM_BYTES = 128 * 2**20
MAX_CYCLES = 100_000
_NO_ROW = re.compile(r"^[ \t]*(?:[\[;#]|[A-Za-z]\w*[ \t]*[=:]).*$", re.M)
_SEPARATORS = str.maketrans(",;\t", "   ")


def read_histograms(path: Path, options: ReadOptions) -> Iterator[Measurement]:
    """Yield each histogram that has counts; one that is kept by cycle has them in that order."""
    try:
        text = read_text(path, MAX_HISTOGRAM_BYTES, options.encoding)
    except InputError as error:
        if "binary" not in error.cause:
            raise
        raise InputError("is a binary .mpa file: save it as ASCII or CSV", path) from error
    marks = [one for one in DATA_MARK.finditer(text) if one[1] is not None]
    settings = Settings.parse(text[: marks[0].start()], path)
    tables, line = [], 1
    for before, mark, after in zip([None, *marks], marks, [*marks[1:], None], strict=False):
        line += text.count("\n", before.start() if before else 0, mark.start())
        body = text[mark.end() : after and after.start()]
        tables.append((mark, _table(body, int(mark[2]), line, path)))
    filled = [one for one in tables if one[1][:, -1].any()] or tables[:1]
    for mark, table in filled:
        is_derived = "CDAT" in mark[0].upper()
        number = None if is_derived else int(mark[1]) + 1
        sweeps = settings.number("sweeps", number)
        axis = settings.time_axis(number)
        facts = settings.facts(number, options, shots=sweeps or None, bin_ns=axis and axis[1])
        if filled[1:] or options.spectrum:
            facts.label = f"derived {int(mark[1]) + 1}" if is_derived else f"input {number}"
        yield _measurement(table, int(mark[2]), settings, number, facts)


def _table(body: str, length: int, line: int, path: Path) -> np.ndarray:
    """Return rows of counts, or of a channel, perhaps a cycle, and counts."""
    rows = _NO_ROW.sub("", body).translate(_SEPARATORS).split("\n")
    if not (filled := [row for row in rows if row.strip()]):
        return np.empty((0, 2), np.int64)
    try:
        table = np.loadtxt(filled, ndmin=2, comments=None)
    except ValueError:
        table = None
    if (
        table is None
        or table.shape[1] > 3
        or not ((table >= 0) & (table < 2**40) & (table % 1 == 0)).all()
    ):
        width = min(len(filled[0].split()), 3)
        is_row = re.compile(rf" *(\d{{1,12}} +){{{width - 1}}}\d{{1,12}} *| *").fullmatch
        wrong = next((at for at, row in enumerate(rows) if not is_row(row)), 0)
        cause = f"a row holds {width} whole numbers from 0 up, unlike {rows[wrong]!r:.80}"
        raise InputError(cause, path, line + wrong)
    if table.shape[1] == 1 and len(table) != length:
        cause = f"has {len(table):,} of the {length:,} values that it states: it is cut or edited"
        raise InputError(cause, path, line)
    return table.astype(np.int64)


def _measurement(
    table: np.ndarray, length: int, settings: Settings, number: int | None, facts: Facts
) -> Measurement:
    channels = int(settings.number("range", number) or length or 1) if number else length or 1
    counts, cycle = table[:, -1], table[:, 1] if table.shape[1] == 3 else 0
    channel = np.arange(len(table)) if table.shape[1] == 1 else table[:, 0]
    if table.shape[1] < 3 and 0 < channels < length and not length % channels:
        cycle, channel = np.divmod(channel, channels)
    channels = max(channels, int(channel.max(initial=0)) + 1)
    first = _place_in_time(settings.time_axis(number), channels, facts)
    if (stated := settings.number("totalsum", number)) not in (None, total := int(counts.sum())):
        facts.notes.append(
            f"the counts add up to {total:,}, not to the stated TOTALSUM of {stated:,.0f}: the "
            "file may be cut short"
        )
    facts.profile["bins"], facts.values = first + channels, facts.values or "counts"
    summed = facts.spectrum(channel + first, counts.astype(float))
    if not np.any(cycle) or summed.conditions.values != "counts":
        return summed
    cycles = max(length // channels, int(np.max(cycle)) + 1)
    if cycles > MAX_CYCLES:
        raise InputError(f"has more than the limit of {MAX_CYCLES:,} cycles", facts.path)
    keys, sums = sum_by_key((cycle << 32 | channel + first)[counts > 0], counts[counts > 0])
    last = int(keys[-1] >> 32) if keys.size else 0
    shots, notes = _shots_of_cycles(facts.shots, cycles, last + 1, settings.preset_sweeps)
    edges = keys.searchsorted(np.arange(len(shots) + 1) << 32)
    frames = (
        Frame(own, keys[a:b] & 0xFFFFFFFF, sums[a:b])
        for own, a, b in zip(shots, edges, edges[1:], strict=False)
    )
    summed = summed.described(notes=(*summed.conditions.notes, *notes))
    return replace(summed, recorded_slices=slice_frames(frames))


def _place_in_time(axis: tuple[float, float] | None, channels: int, facts: Facts) -> int:
    """Return the bin of channel 0. Bins count from time 0, unless they would be too many."""
    if not 0 < channels <= MAX_BINS:
        raise InputError(f"has more than the limit of {MAX_BINS:,} channels", facts.path)
    if axis is None:
        facts.notes.append("caloff and calfact give no flight time, so the bins are its channels")
        return 0
    first = round(min(axis[0] / axis[1], 2 * MAX_BINS))
    first = first if 0 <= first <= MAX_BINS // 16 - channels else 0
    if abs(rest_ns := axis[0] - first * axis[1]) > 0.01 * axis[1]:
        facts.begin_at(rest_ns)
    return first


def _shots_of_cycles(
    sweeps: int | None, cycles: int, filled: int, preset: int | None
) -> tuple[list[int | None], list[str]]:
    """Return the shots of each cycle that was run, and any doubt about them."""
    if sweeps is None:
        return [None] * filled, []
    if preset and filled <= (run := -(-sweeps // preset)) <= cycles:
        return [*[preset] * (run - 1), sweeps - preset * (run - 1)], []
    even = np.diff(np.arange(filled + 1) * sweeps // filled).tolist()
    doubt = f"the sweeps are taken to be shared evenly among the first {filled:,} cycles"
    return even, [doubt] * bool(filled < cycles or sweeps % filled)
