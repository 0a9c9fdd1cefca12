"""Turning rows with a channel, a flight time or a mass into a spectrum."""

from dataclasses import dataclass, replace

import numpy as np

from tofcore.calibration import Calibration
from tofcore.errors import InputError
from tofcore.formats.facts import Facts
from tofcore.formats.lattice import (
    TOLERANCE_BINS,
    Lattice,
    find_lattice,
    fit_line,
    rounding_unit,
    spread,
)
from tofcore.formats.measurement import PeakListFile
from tofcore.formats.peak_table import from_peak_table
from tofcore.formats.values import judge_values
from tofcore.instrument import MAX_BINS
from tofcore.spectrum import Spectrum

_MAX_AXIS = 1e18
_LEAST_ROWS_FOR_BINNING = 16
_WIDEST_PROFILE_STEP_MZ = 0.4


@dataclass(frozen=True, slots=True, eq=False)
class Rows:
    """A spectrum as a file lists it, in any order. At least one axis is given."""

    values: np.ndarray
    channel: np.ndarray | None = None
    time_ns: np.ndarray | None = None
    mz: np.ndarray | None = None
    lines: np.ndarray | None = None

    def sorted_by(self, axis: np.ndarray) -> "Rows":
        """Return the rows in the order of one of their axes."""
        if (axis[1:] >= axis[:-1]).all():
            return self
        order = np.argsort(axis, kind="stable")
        columns = (self.values, self.channel, self.time_ns, self.mz, self.lines)
        return Rows(*(one if one is None else one[order] for one in columns))  # type: ignore[arg-type]

    def error(self, facts: Facts, row: int | np.intp, cause: str) -> InputError:
        """Return a complaint about one row."""
        return InputError(cause, facts.path, None if self.lines is None else int(self.lines[row]))


def place_rows(rows: Rows, facts: Facts) -> Spectrum | PeakListFile:
    """Return the spectrum with the rows' exact total; a table of peaks gives a peak list."""
    if not rows.values.size:
        return facts.spectrum(np.empty(0), rows.values)
    for axis in (rows.channel, rows.time_ns, rows.mz):
        if axis is not None and (wild := np.flatnonzero(~(np.abs(axis) < _MAX_AXIS))).size:
            raise rows.error(facts, wild[0], f"{axis[wild[0]]:g} is no channel, time or mass")
    if rows.channel is not None:
        return _by_channel(rows.sorted_by(rows.channel), facts)
    if rows.time_ns is not None:
        return _by_time(rows.sorted_by(rows.time_ns), facts)
    assert rows.mz is not None
    mz = _unmirrored(rows.mz)
    return _by_mass(replace(rows, mz=mz).sorted_by(mz), facts)


def _by_channel(rows: Rows, facts: Facts) -> Spectrum:
    channel = rows.channel
    assert channel is not None
    _refuse_repeats(rows, facts, channel, "channel")
    step = facts.header.whole("binning", 1, MAX_BINS) or _evident_binning(rows, facts)
    if step > 1:
        first = float(channel[0] % step)
        facts.rebin(first, step)
        facts.notes.append(f"each bin is the sum of {step:,} of the instrument's channels")
        position = (channel - first) / step
        return _finish(rows, facts, np.floor(position + 0.5), position)
    if (broken := np.flatnonzero(channel % 1)).size:
        cause = f"channel {channel[broken[0]]:g} is not a whole number; --columns renames columns"
        raise rows.error(facts, broken[0], cause)
    return _finish(rows, facts, channel, channel)


def _evident_binning(rows: Rows, facts: Facts) -> int:
    """Return the step of a table that lists every n-th channel because it sums n of them."""
    assert rows.channel is not None
    gaps = np.diff(rows.channel)[:-1]  # the last bin may be narrower
    lists_all = rows.mz is not None or not rows.values.all()
    if "bins" in facts.profile or gaps.size < _LEAST_ROWS_FOR_BINNING or not lists_all:
        return 1
    return max(int(gaps[0]), 1) if (gaps == gaps[0]).all() and gaps[0] <= MAX_BINS else 1


def _by_time(rows: Rows, facts: Facts) -> Spectrum:
    time_ns = rows.time_ns
    assert time_ns is not None
    _refuse_repeats(rows, facts, time_ns, "flight time")
    bin_ns = facts.profile.get("bin_ns")
    lattice = find_lattice(time_ns, np.zeros_like(time_ns))
    summed = lattice and bin_ns and lattice.step > 1.5 * bin_ns and not rows.values.all()
    if bin_ns and not summed and _on_bins(time_ns / bin_ns):
        return _finish(rows, facts, np.rint(time_ns / bin_ns), time_ns / bin_ns)
    if time_ns.size < 2:
        raise rows.error(facts, 0, "one flight time shows no bin width; --bin-ns gives it")
    grid = lattice or _even_grid(time_ns)
    if time_ns[0] >= 0 and time_ns[-1] < grid.step * (MAX_BINS - 2):  # count bins from time zero
        grid = Lattice(grid.start - grid.step * round(grid.start / grid.step), grid.step)
    if bin_ns:
        facts.rebin(grid.start / bin_ns, grid.step / bin_ns)
    facts.profile["bin_ns"] = float(f"{grid.step:.9g}")
    position = grid.position(time_ns)
    return _finish(rows, facts, np.rint(position) if lattice else None, position)


def _by_mass(rows: Rows, facts: Facts) -> Spectrum | PeakListFile:
    mz = rows.mz
    assert mz is not None
    ours = facts.header.text("format_version") is not None
    root, unit = _signed_root(mz), 0.0 if ours else rounding_unit(mz)
    error = np.sqrt(np.abs(mz) + unit / 2) - np.abs(root)
    distinct = np.diff(mz, prepend=-np.inf) > 0
    given = facts.calibration
    if given and unit < 0.01 and _on_bins(given.offset + given.slope * root, given.slope * error):
        _refuse_repeats(rows, facts, mz, "m/z", 4 * error * given.slope < 1)
        bins = np.rint(given.offset + given.slope * root)
        summed = not (ours or rows.values.all() or np.median(np.diff(bins, append=0)) <= 1)
        if bins[0] >= 0 and not summed:
            return facts.spectrum(bins, rows.values, rows.lines)
    usable = distinct & (mz > 0)
    lattice = find_lattice(root[usable], error[usable]) if unit < 1 else None
    _refuse_repeats(rows, facts, mz, "m/z", 4 * error < lattice.step if lattice else mz > 0)
    if lattice is None and not _is_profile(mz[usable]):
        return from_peak_table(mz, rows.values, facts, rows.lines)
    grid = lattice or _even_grid(root[usable])
    grid = Lattice(grid.start + grid.step * np.rint(grid.position(root[:1])[0]), grid.step)
    if given:
        step = given.slope * grid.step
        facts.rebin(0, 1 if abs(step - 1) < 0.02 else step)
    facts.profile.pop("bins", None)
    facts.set_calibration(Calibration(float(-grid.start / grid.step), float(1 / grid.step)))
    position = grid.position(root)
    if lattice is None:
        return _resampled(rows, facts, position)
    # Where no row is left out, the order of the rows is sharper than their rounded masses.
    in_order = np.arange(mz.size) + np.rint(position[-1]) - (mz.size - 1)
    slack = 0.5 + 3 * error / grid.step
    if (np.abs(in_order - position) <= slack).all():
        facts.rebin(in_order[0], 1)
        return facts.spectrum(in_order - in_order[0], rows.values, rows.lines)
    return facts.spectrum(np.rint(position), rows.values, rows.lines)


def _finish(rows: Rows, facts: Facts, bins: np.ndarray | None, position: np.ndarray) -> Spectrum:
    if rows.mz is not None and not facts.scale_is_stated:
        _fit_scale(position, rows.mz, facts)
    if bins is None:
        return _resampled(rows, facts, position)
    return facts.spectrum(bins, rows.values, rows.lines)


def _fit_scale(position: np.ndarray, mz: np.ndarray, facts: Facts) -> None:
    """Fit t = offset + slope·√(m/z) to a column of masses."""
    usable = (_unmirrored(mz) > 0) & (position >= position[np.argmin(mz)])
    position, mz = position[usable], mz[usable]
    if mz.size < 2 or not (line := fit_line(position, np.sqrt(mz), mz)).step > 0:
        facts.notes.append("the m/z column does not rise with flight time, and was ignored")
        return
    scale = Calibration(-line.start / line.step, 1 / line.step)
    facts.set_calibration(scale)
    misses = np.abs(scale.mz(position) - mz)
    if (misses > rounding_unit(mz) + 0.5 * scale.mz_per_bin(position) + 1e-5 * mz).any():
        facts.notes.append(
            f"the m/z column departs by up to {misses.max():.2g} u from the fitted mass scale "
            "t = offset + slope·√(m/z), which is used in its place"
        )


def _resampled(rows: Rows, facts: Facts, position: np.ndarray) -> Spectrum:
    """Spread rows over even bins. A row is as wide as the gap to its nearer neighbour."""
    if not position[-1] < MAX_BINS:
        raise InputError(f"the axis spans more than the limit of {MAX_BINS:,} bins", facts.path)
    kind, notes = judge_values(rows.values, facts.values, facts.path, rows.lines)
    facts.values, facts.notes = kind, [*facts.notes, *notes]
    gaps = np.diff(position)
    below, above = np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]]
    width = 1.5 * np.minimum(below, above)
    low = position + 0.5 - np.where(below > width, above, below) / 2
    high = position + 0.5 + np.where(above > width, below, above) / 2
    whole = kind != "scaled" and not (rows.values % 1).any()
    sums = spread(np.maximum(low, 0), np.maximum(high, 0), rows.values, whole)
    facts.notes.append(
        "the axis is not evenly spaced in flight time, so each row was shared among the even "
        "bins that it covers; the total is kept, but narrow lines may be broadened"
    )
    return facts.spectrum(np.arange(sums.size), sums)


def _even_grid(x: np.ndarray) -> Lattice:
    step = max(float(np.median(np.diff(x))), float(x[-1] - x[0]) / (MAX_BINS / 2))
    return Lattice(float(x[0]), step)


def _is_profile(mz: np.ndarray) -> bool:
    """Say whether masses sample a curve, with close and regular steps, or list its peaks."""
    gaps = np.diff(mz)
    if gaps.size < 4 or np.median(gaps) > _WIDEST_PROFILE_STEP_MZ:
        return False
    return bool(np.mean(np.abs(np.diff(gaps)) < 0.1 * gaps[1:]) > 0.4)


def _on_bins(position: np.ndarray, error: np.ndarray | float = 0.0) -> bool:
    return bool((np.abs(position - np.rint(position)) < TOLERANCE_BINS / 2 + 2 * error).all())


def _signed_root(mz: np.ndarray) -> np.ndarray:
    return np.copysign(np.sqrt(np.abs(mz)), mz)


def _unmirrored(mz: np.ndarray) -> np.ndarray:
    """Make masses negative where squaring has mirrored the bins before the scale's offset."""
    turn = int(np.argmin(mz))
    falls, rises = np.diff(mz[: turn + 1]) <= 0, np.diff(mz[turn:]) >= 0
    if 1 < turn < mz.size / 2 and 0 <= mz[turn] < 0.01 and falls.all() and rises.all():
        return np.concatenate([-mz[:turn], mz[turn:]])
    return mz


def _refuse_repeats(
    rows: Rows, facts: Facts, axis: np.ndarray, name: str, where: np.ndarray | None = None
) -> None:
    repeated = axis[1:] == axis[:-1]
    if (found := np.flatnonzero(repeated if where is None else repeated & where[1:])).size:
        also = "" if rows.lines is None else f", also on line {rows.lines[found[0]]}"
        cause = f"{name} {axis[found[0]]:.10g} is listed twice{also}; add the rows or remove one"
        raise rows.error(facts, found[0] + 1, cause)
