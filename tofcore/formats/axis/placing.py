"""Turning rows with a channel, a flight time or a mass into a spectrum."""

from dataclasses import replace

import numpy as np

from tofcore.calibration import Calibration
from tofcore.formats.axis.lattice import LEAST_POINTS, Lattice, find_lattice, fit_line
from tofcore.formats.axis.mass_column import fit_scale, is_profile, unmirrored
from tofcore.formats.axis.onboard_sums import from_peak_table
from tofcore.formats.axis.resample import even_grid, moved, resampled
from tofcore.formats.axis.rounding import rounding_error
from tofcore.formats.axis.rows import Rows
from tofcore.formats.facts import Facts
from tofcore.formats.text.column_names import MAX_FLIGHT_NS, TOO_LATE
from tofcore.formats.values import check_sizes
from tofcore.instrument import MAX_BINS
from tofcore.measurement import Measurement

_MAX_AXIS = 1e18


def place_rows(rows: Rows, facts: Facts) -> Measurement:
    """Return the spectrum with the rows' exact total; a table of peaks gives a peak list."""
    if not rows.values.size:
        return facts.spectrum(np.empty(0), rows.values)
    for axis in (rows.channel, rows.time_ns, rows.mz):
        if axis is not None and (wild := np.flatnonzero(~(np.abs(axis) < _MAX_AXIS))).size:
            raise rows.error(facts, wild[0], f"{axis[wild[0]]:g} is no channel, time or mass")
    check_sizes(rows.values, facts.path, rows.lines)
    if rows.channel is not None:
        return _by_channel(rows.sorted_by(rows.channel), facts)
    if rows.time_ns is not None:
        return _by_time(rows.sorted_by(rows.time_ns), facts)
    assert rows.mz is not None
    mz = unmirrored(rows.mz)
    return _by_mass(replace(rows, mz=mz).sorted_by(mz), facts)


def _by_channel(rows: Rows, facts: Facts) -> Measurement:
    channel = rows.channel
    assert channel is not None
    rows.refuse_repeats(facts, channel, "channel")
    step = facts.header.whole("binning", 1, MAX_BINS) or _evident_binning(rows, facts)
    if step > 1:
        first = float(channel[0] % step)
        facts.rebin(first or (step - 1) / 2, step)  # 0, n, 2n, … name a bin's first channel
        facts.notes.append(f"each bin is the sum of {step:,} of the instrument's channels")
        channel = (channel - first) / step
    elif (broken := np.flatnonzero(channel % 1)).size:
        cause = f"channel {channel[broken[0]]:g} is not a whole number; --columns renames columns"
        raise rows.error(facts, broken[0], cause)
    if rows.time_ns is not None:
        _fit_width(channel, rows.time_ns, facts)
    return _in_bins(channel, rows, facts)


def _in_bins(position: np.ndarray, rows: Rows, facts: Facts) -> Measurement:
    if (on_scale := fit_scale(position, rows.mz, facts)) is not None:
        return moved(rows, facts, on_scale)
    return facts.spectrum(np.floor(position + 0.5), rows.values, rows.lines)


def _fit_width(channel: np.ndarray, time_ns: np.ndarray, facts: Facts) -> None:
    """Take the width of a bin from the flight times beside the channels, or hold it to them."""
    line = fit_line(channel, time_ns) if channel.size > 1 else None
    error, stated = rounding_error(time_ns), facts.profile.get("bin_ns")
    if not (line and 1e-6 < line.step < 1e9 and line.holds(time_ns, error, channel)):
        facts.notes.append("the flight times are not even in the channels, and are not read")
    elif stated is None:
        facts.profile["bin_ns"] = float(f"{line.step:.9g}")
        if abs(line.start) > line.step:
            facts.begin_at(float(f"{line.start:.12g}"))
    elif abs(line.step - stated) * np.ptp(channel) > 4 * error.max() + 1e-3 * np.ptp(time_ns):
        facts.notes.append(
            f"the flight times make a bin {line.step:.6g} ns wide, but bin_ns is {stated:g}, "
            "which is used"
        )


def _evident_binning(rows: Rows, facts: Facts) -> int:
    """Return the step of a table that lists every n-th channel because it sums n of them."""
    assert rows.channel is not None
    gaps = np.diff(rows.channel)[:-1]  # the last bin may be narrower
    if gaps.size < LEAST_POINTS or not 2 <= gaps[0] <= MAX_BINS or (gaps != gaps[0]).any():
        return 1
    if "bins" not in facts.profile and (rows.mz is not None or not rows.values.all()):
        return int(gaps[0])
    if not facts.header.is_ours:
        facts.notes.append(
            f"one channel in {gaps[0]:,g} is listed, and the others are taken as empty; if each "
            f"row is a sum of channels, add the line '# binning: {gaps[0]:g}'"
        )
    return 1


def _by_time(rows: Rows, facts: Facts) -> Measurement:
    time_ns, bin_ns = rows.time_ns, facts.profile.get("bin_ns")
    assert time_ns is not None
    if time_ns[-1] > MAX_FLIGHT_NS:
        raise rows.error(facts, -1, TOO_LATE)
    error = rounding_error(time_ns)
    lattice = find_lattice(time_ns, error, rows.values)
    is_near = bin_ns and time_ns[-1] < bin_ns * MAX_BINS
    if is_near and _is_binned_by(own := Lattice(0.0, bin_ns or 0), lattice, time_ns, error):
        lattice = grid = own
    else:
        if lattice is None:
            rows.refuse_repeats(facts, time_ns, "flight time")
        if time_ns.size < 2:
            raise rows.error(facts, 0, "one flight time shows no bin width; --bin-ns gives it")
        grid = lattice or even_grid(time_ns, rows.values)
        if time_ns[0] >= 0 and time_ns[-1] < grid.step * (MAX_BINS - 2):  # count from time zero
            grid = Lattice(grid.start - grid.step * round(grid.start / grid.step), grid.step)
        if bin_ns:
            facts.rebin(grid.start / bin_ns, grid.step / bin_ns)
        facts.profile["bin_ns"] = float(f"{grid.step:.9g}")
        if abs(grid.start) > grid.step:
            facts.begin_at(float(f"{grid.start:.12g}"))
    if lattice is None:
        fit_scale(grid.position(time_ns), rows.mz, facts, may_move=False)
        return resampled(rows, facts, grid.position(time_ns))
    return _in_bins(_bins_on(grid, time_ns, error, rows, facts), rows, facts)


def _by_mass(rows: Rows, facts: Facts) -> Measurement:
    mz, given = rows.mz, facts.calibration
    assert mz is not None
    root = np.copysign(np.sqrt(np.abs(mz)), mz)
    error_mz = np.zeros(mz.size) if facts.header.is_ours else rounding_error(mz)
    error = np.abs(root) - np.sqrt(np.maximum(np.abs(mz) - error_mz, 0))
    error[(mz == 0) & (error_mz > 0)] = np.inf  # often written for all before the scale's offset
    usable = mz > 0
    points = root[usable], error[usable], rows.values[usable]
    profile = is_profile(*points)
    lattice = find_lattice(*points) if profile else None
    if given:
        own = Lattice(-given.offset / given.slope, 1 / given.slope)
        sharp = profile or np.median(error) < 0.05 * own.step
        fits = sharp and own.holds(root, error) and own.position(root[0]) > -0.5
        if fits and (facts.header.is_ours or _is_binned_by(own, lattice, root, error)):
            return facts.spectrum(_bins_on(own, root, error, rows, facts), rows.values, rows.lines)
        if profile and facts.scale_is_stated and not own.holds(root, error):
            facts.notes.append(
                "the masses do not lie on the bins of the stated calibration: the masses are used"
            )
    if lattice is None:
        rows.refuse_repeats(facts, mz, "m/z", usable)
    if not profile:
        return from_peak_table(mz, rows.values, facts, rows.lines)
    grid = lattice or even_grid(root[usable], rows.values[usable])
    bins = _bins_on(grid, root, error, rows, facts) if lattice else grid.position(root)
    first = float(np.rint(bins[0]))
    if given:
        step = given.slope * grid.step
        facts.rebin(0, 1 if abs(step - 1) < 0.02 else step)
    facts.profile.pop("bins", None)
    facts.set_calibration(Calibration(-grid.start / grid.step - first, 1 / grid.step))
    if lattice is None:
        return resampled(rows, facts, bins - first)
    return facts.spectrum(bins - first, rows.values, rows.lines)


def _is_binned_by(own: Lattice, found: Lattice | None, x: np.ndarray, error: np.ndarray) -> bool:
    """Say whether rows stand for the profile's own bins, and not for wider or shifted ones."""
    if x.size < LEAST_POINTS:
        return found is None or x.size < 4 or own.holds(x, error)
    if found and found.in_order(x, error) is not None:
        return own.in_order(x, error) is not None
    return own.holds(x, error) and (found is None or abs(found.step / own.step - 1) < 0.02)


def _bins_on(
    lattice: Lattice, x: np.ndarray, error: np.ndarray, rows: Rows, facts: Facts
) -> np.ndarray:
    """Return the bin of each row, and say where its digits leave that in doubt."""
    name, axis = ("m/z", rows.mz) if rows.time_ns is None else ("flight time", rows.time_ns)
    assert axis is not None
    blurred = error > lattice.step / 2
    bins = lattice.in_order(x, error)
    if bins is None:
        rows.refuse_repeats(facts, axis, name, 4 * error < lattice.step)
    if (bins is None or rows.shuffled) and (blurred & (rows.values != 0) & (axis > 0.5)).any():
        facts.notes.append(
            f"the {name} has too few digits to tell all bins apart, so some rows may lie a few "
            "bins off; save the file with more digits"
        )
    return np.rint(lattice.position(x)) if bins is None else bins
