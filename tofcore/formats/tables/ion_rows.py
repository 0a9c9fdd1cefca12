"""Tables with one row for each ion, or for the ions that share a bin and a shot or pixel."""

import math
import re
from collections.abc import Mapping

import numpy as np

from tofcore.errors import InputError
from tofcore.formats.axis.flight_times import binned
from tofcore.formats.axis.mass_column import fit_scale
from tofcore.formats.facts import MAX_SHOTS, Facts
from tofcore.formats.options import ReadOptions
from tofcore.formats.text.column_names import MAX_FLIGHT_NS, STEPS_COLUMN, TOO_LATE
from tofcore.measurement import MAX_SINGLE_IONS, Measurement, burst_warning
from tofcore.timeline.ion_list import steps_within

MAX_PIXELS = 2**26
SHOTS_GUESSED = (
    "the number of shots is taken from the last one with an ion; --shots gives the true one"
)
NO_RASTER = "the image's size is unknown; give it, as in --raster 256x256"


def events_from_columns(
    columns: Mapping[str, np.ndarray], lines: np.ndarray, facts: Facts, options: ReadOptions
) -> Measurement:
    """Return the ions of a table that has a channel or a flight time, and shots or pixels."""
    if "channel" not in columns and "time" not in columns:
        raise InputError(
            "has no column of counts, and single ions need a channel or a flight time", facts.path
        )
    if not lines.size:
        return facts.spectrum(lines).ion_by_ion(lines, lines if "shot" in columns else None)
    if not columns.keys() & {"shot", "pixel", "x"}:
        if (np.diff(columns["channel" if "channel" in columns else "time"]) > 0).all():
            raise InputError("has no column of counts; --columns names the columns", facts.path)
        facts.notes.append("there is no column of counts, so each row is taken as one ion")
    whole = {
        role: whole_column(column, role, lines, facts)
        for role, column in columns.items()
        if role not in ("time", "mz", "steps")
    }
    if "channel" not in whole and columns["time"].max() > MAX_FLIGHT_NS:
        raise InputError(TOO_LATE, facts.path, int(lines[columns["time"].argmax()]))
    if "channel" in whole:
        bins, time_bins = whole["channel"], None
        if "time" in columns and "bin_ns" in facts.profile:
            time_bins = columns["time"] / facts.profile["bin_ns"]
    else:
        time_bins, bins = binned(columns["time"], facts)
    if "steps" in columns and "channel" in columns:
        whole["steps"] = _steps(columns["steps"], lines, facts)
    elif time_bins is not None and (abs(time_bins - bins) < 0.501).all():
        if (steps := steps_within(time_bins, bins)) is not None:
            whole["steps"] = steps
    elif "time" in columns:
        facts.notes.append("the flight times are not read: no stated bin width fits the channels")
    if "mz" in columns:
        order = np.unique(bins, return_index=True)[1]
        fit_scale(bins[order], columns["mz"][order], facts, may_move=False)
    if (ions := whole.pop("counts", None)) is not None:
        if ions.sum(dtype=float) > MAX_SINGLE_IONS:
            raise InputError(f"holds more than the limit of {MAX_SINGLE_IONS:,} ions", facts.path)
        bins, lines = np.repeat(bins, ions), np.repeat(lines, ions)
        whole = {role: np.repeat(column, ions) for role, column in whole.items() if ions.any()}
    pixel, shape = pixels_of(whole, facts, options)
    shot_index, steps = None, whole.get("steps")
    if "shot" in whole:
        order = np.argsort(whole["shot"], kind="stable")
        shot_index, bins, lines = (
            _count_shots(whole["shot"][order], facts),
            bins[order],
            lines[order],
        )
        pixel = None if pixel is None else pixel[order]
        steps = None if steps is None else steps[order]
    pixel_um = facts.header.number("pixel_um")
    summed = facts.spectrum(bins, lines=lines)
    return summed.ion_by_ion(bins, shot_index, pixel, shape, pixel_um, steps=steps)


def parse_raster(text: str) -> tuple[int, int] | None:
    """Return the rows and columns in a text such as `256x256`, if they are within the limit."""
    if found := re.fullmatch(r"\s*(\d{1,8})\s*[x×*, ]\s*(\d{1,8})\s*", text.lower()):
        rows, columns = map(int, found.groups())
        return (rows, columns) if 0 < rows * columns <= MAX_PIXELS else None
    return None


def whole_column(column: np.ndarray, role: str, lines: np.ndarray, facts: Facts) -> np.ndarray:
    """Return a column of shots, channels or the like, which are whole and from 0 up."""
    if (wrong := np.flatnonzero((column % 1 != 0) | (column < 0) | (column >= MAX_SHOTS))).size:
        cause = f"{role} must be a whole number from 0 to 2⁴⁸, not {column[wrong[0]]:g}"
        raise InputError(cause, facts.path, int(lines[wrong[0]]))
    return column.astype(np.int64)


def _steps(column: np.ndarray, lines: np.ndarray, facts: Facts) -> np.ndarray:
    if (wrong := np.flatnonzero((column % 1 != 0) | (column < -128) | (column > 127))).size:
        cause = f"{STEPS_COLUMN} must be a whole number from -128 to 127, not {column[wrong[0]]:g}"
        raise InputError(cause, facts.path, int(lines[wrong[0]]))
    return column.astype(np.int8)


def _count_shots(shot: np.ndarray, facts: Facts) -> np.ndarray:
    first, last = int(shot[0]), int(shot[-1])
    if facts.shots is None:
        start = first if first > last - first else 0  # a counter that was not reset
        facts.shots = last - start + 1
        facts.notes.append(SHOTS_GUESSED)
    else:
        start = max(last + 1 - facts.shots, 0)
        if start > first:
            cause = f"has ions from shots {first:,} to {last:,}, but only {facts.shots:,} shots"
            raise InputError(cause, facts.path)
    if warning := burst_warning(shot - start, facts.shots):
        facts.notes.append(warning)
    return shot - start


def pixels_of(
    whole: Mapping[str, np.ndarray], facts: Facts, options: ReadOptions
) -> tuple[np.ndarray | None, tuple[int, int] | None]:
    """Return each row's pixel and the image's shape, as far as they are known."""
    shape = options.raster
    if not shape and (text := facts.header.text("raster")) and not (shape := parse_raster(text)):
        raise facts.header.error("raster", f"raster must be ROWSxCOLUMNS, not {text!r:.80}")
    if "x" in whole and "y" in whole:
        needed = int(whole["y"].max()) + 1, int(whole["x"].max()) + 1
        shape = shape or needed
        if needed[0] > shape[0] or needed[1] > shape[1] or math.prod(shape) > MAX_PIXELS:
            cause = f"x and y span {needed[0]:,} rows and {needed[1]:,} columns"
            raise InputError(f"{cause}: more than the raster or {MAX_PIXELS:,} pixels", facts.path)
        return whole["y"] * shape[1] + whole["x"], shape
    if "pixel" not in whole:
        return None, None
    return (whole["pixel"] % math.prod(shape), shape) if shape else (whole["pixel"], None)
