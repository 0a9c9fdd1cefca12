"""Sharing rows that lie on no lattice among even bins."""

import math

import numpy as np

from tofcore.errors import InputError
from tofcore.formats.axis.lattice import Lattice, step_in_peaks
from tofcore.formats.axis.rows import Rows
from tofcore.formats.facts import Facts
from tofcore.formats.values import judge_values
from tofcore.instrument import MAX_BINS
from tofcore.measurement import Measurement
from tofcore.shifting import later_share


def is_regular(x: np.ndarray) -> bool:
    """Say whether the gaps between points change smoothly, as where a whole curve is sampled."""
    gaps = np.diff(x)
    return gaps.size >= 4 and bool(np.mean(np.abs(np.diff(gaps)) < 0.1 * gaps[1:]) > 0.4)


def even_grid(x: np.ndarray, values: np.ndarray) -> Lattice:
    """Return bins about as wide as the rows."""
    step = float(np.median(np.diff(x))) if is_regular(x) else step_in_peaks(x, values)
    return Lattice(float(x[0]), max(step, float(x[-1] - x[0]) / (MAX_BINS / 2)))


def resampled(rows: Rows, facts: Facts, position: np.ndarray) -> Measurement:
    """Return the spectrum of rows at fractional bins, with their exact total."""
    sums = _spread(*_intervals(position), rows.values, _are_whole(rows, facts, position))
    facts.notes.append(
        "the axis is not evenly spaced in flight time, so each row was shared among the even "
        "bins that it covers; the total is kept, but narrow lines may be broadened"
    )
    return facts.spectrum(np.arange(sums.size), sums)


def moved(rows: Rows, facts: Facts, position: np.ndarray) -> Measurement:
    """Return the spectrum of bins that are each moved to a new place, with their exact total."""
    if (below := math.floor(position[0])) < 0:
        facts.rebin(below, 1)
        position = position - below
    whole, size = _are_whole(rows, facts, position), int(position[-1]) + 2
    if size > facts.profile.get("bins", size):
        del facts.profile["bins"]
    share = later_share(position, np.maximum(rows.values, 0), size)
    later = rows.values * share
    if whole:
        later = np.random.default_rng(0).binomial(rows.values.astype(np.int64), share)
    first = np.floor(position)
    sums = np.bincount(np.r_[first, first + 1].astype(np.int64), np.r_[rows.values - later, later])
    return facts.spectrum(np.arange(sums.size), sums)


def _are_whole(rows: Rows, facts: Facts, position: np.ndarray) -> bool:
    """Judge the values as the file has them, and say whether they are to stay whole."""
    if not position[-1] < MAX_BINS:
        raise InputError(f"the axis spans more than the limit of {MAX_BINS:,} bins", facts.path)
    kind, notes = judge_values(rows.values, facts.values, facts.path, rows.lines)
    facts.values, facts.notes = kind, [*facts.notes, *notes]
    return kind != "scaled" and not (rows.values % 1).any()


def _intervals(position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what each row covers: half of each gap beside it, unless rows are missing there."""
    gaps = np.diff(position)
    below, above = np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]]
    width = np.minimum(below, above) if is_regular(position) else 1.0
    low = position + 0.5 - np.where(below > 1.5 * width, width, below) / 2
    high = position + 0.5 + np.where(above > 1.5 * width, width, above) / 2
    return np.maximum(low, 0), np.maximum(high, 0)


def _spread(low: np.ndarray, high: np.ndarray, values: np.ndarray, whole: bool) -> np.ndarray:
    """Share each value among the bins that its interval covers; bin i runs from i to i + 1.

    Whole counts are dealt at random, with a fixed seed. Unlike rounded shares, that keeps both
    their total and their Poisson statistics.
    """
    random = np.random.default_rng(0)
    sums = np.zeros(int(high.max()) + 1)
    while values.size:
        first, last = np.floor(low), np.ceil(high) - 1
        inside = last <= first
        np.add.at(sums, first[inside].astype(np.int64), values[inside])
        rest = ~inside & (values != 0)
        low, high, values = low[rest], high[rest], values[rest]
        cut = np.ceil((first[rest] + last[rest]) / 2)
        share = (cut - low) / (high - low)
        left = random.binomial(values.astype(np.int64), share) if whole else values * share
        low, high, values = np.r_[low, cut], np.r_[cut, high], np.r_[left, values - left]
    return sums
