"""How far the lines lie from where they began, in each slice, with no mass scale or line shape."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from processors.monitor.alarms import alarm, fewest
from processors.monitor.partition import departures, mean_score, partition, price_of
from processors.monitor.tracking import Axis, track
from processors.results.timeline import Alarm
from tofcore.timeline import Slices

LEAST_DRIFT_FWHM, LEAST_DRIFT_BINS = 0.25, 0.5
_PASSES = 4
_FLOOR_COUNTS, _TOP_CELLS = 2.0, 4
_LEAST_STRETCH_BINS = 0.03
_LEAST_LEVER = 0.01
"""Lines that are closer together than this, or but one, show no stretch."""


@dataclass(frozen=True, eq=False)
class Drift:
    """Runs of slices in which the lines stand still, each with the `Axis`'s a and b."""

    axis: Axis
    edges: np.ndarray
    shifts: np.ndarray
    moved_bins: np.ndarray
    """How far each run's lines have moved: their root mean square, with the sign of their mean."""
    sigma_bins: np.ndarray
    measured: np.ndarray
    """Each slice's own shift and its error, to draw."""

    @property
    def by_slice(self) -> np.ndarray:
        """Each slice's a and b."""
        return np.repeat(self.shifts, np.diff(self.edges), axis=0)


class Template:
    """The aligned sum of all slices, in cells and slightly smoothed."""

    def __init__(self, axis: Axis, time_bins: np.ndarray, ions: np.ndarray) -> None:
        self._cell_bins, self._size = axis.cell_bins, axis.bins // axis.cell_bins + 3
        cell, part = self._cells(time_bins)
        level = np.bincount(cell, ions * (1 - part), self._size)
        level += np.bincount(cell + 1, ions * part, self._size)
        self.level = np.convolve(level, [0.25, 0.5, 0.25], "same")
        filled = self.level[cell.min(initial=self._size - 1) : cell.max(initial=0) + 1]
        self.floor = _FLOOR_COUNTS + (float(np.median(filled[::7])) if filled.size else 0.0)

    def at(self, table: np.ndarray, time_bins: np.ndarray) -> np.ndarray:
        """Return a table that has a value for each cell, at some flight times."""
        cell, part = self._cells(time_bins)
        values: np.ndarray = table[cell] * (1 - part) + table[cell + 1] * part
        return values

    def _cells(self, time_bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        place = np.clip(time_bins / self._cell_bins, 0, self._size - 2)
        cell = place.astype(np.int64)
        return cell, place - cell


class _Fit(NamedTuple):
    edges: np.ndarray
    shifts: np.ndarray
    sums: np.ndarray


def measure_drift(slices: Slices, ions: np.ndarray, axis: Axis, false_alarm: float) -> Drift | None:
    """Return the shifts, or None if no line is clear enough. `ions` are those of each entry."""
    price = price_of(len(slices), false_alarm)
    found = _measure(slices, ions, axis, price, may_stretch=True)
    if found is None or not found.shifts[:, 1].any():
        return found
    # Weak lines can be stretched onto their own noise, so the sum must come out sharper for it.
    plain = _measure(slices, ions, axis, price, may_stretch=False) or found
    gain = _sharpness(slices, ions, found) - _sharpness(slices, ions, plain)
    return found if gain > price + 3 * len(found.shifts) else plain


def _sharpness(slices: Slices, ions: np.ndarray, drift: Drift) -> float:
    """Return the log likelihood of the aligned counts under their own sum."""
    time_bins = slices.bins - drift.axis.shift_bins(drift.by_slice[slices.owners], slices.bins)
    template = Template(drift.axis, time_bins, ions)
    return float(slices.counts @ np.log(template.at(template.level, time_bins) + template.floor))


def _measure(
    slices: Slices, ions: np.ndarray, axis: Axis, price: float, may_stretch: bool
) -> Drift | None:
    shifts = track(slices, axis, may_stretch)
    for _ in range(_PASSES):
        cells = _evidence(slices, ions, axis, shifts)
        if not cells.any():
            return None
        edges, levels, sums = _fit(cells, price, may_stretch)
        earlier, shifts = shifts, np.repeat(levels, np.diff(edges), axis=0)
        if edges.size == 2 or np.abs(shifts - earlier).max() < 0.05 * axis.cell_bins:
            break
    precision = np.where(cells[:, 0] > 0, cells[:, 0], np.nan)
    own = (cells[:, 1] - shifts[:, 1] * cells[:, 2]) / precision - levels[0, 0]
    (a, b), (x, xx) = (levels - levels[0]).T, sums[:, 2:4].T / (sums[:, 0] + 1e-9)
    moved = np.copysign(np.sqrt(np.maximum(a * a + 2 * a * b * x + b * b * xx, 0)), a + b * x)
    sigma = np.sqrt(1 / (sums[:, 0] + 1e-9) + 1 / sums[0, 0])
    measured = np.array([own, precision**-0.5])
    return Drift(axis, edges, levels - levels[0], moved, sigma, measured)


def drift_alarms(drift: Drift, slices: Slices, fwhm_bins: float) -> list[Alarm]:
    """Return an alarm for each stretch in which the lines are off by enough to blur them."""
    least, moved = max(LEAST_DRIFT_FWHM * fwhm_bins, LEAST_DRIFT_BINS), drift.moved_bins
    matter = np.abs(moved) > np.maximum(least, 5 * drift.sigma_bins)
    alarms, times = [], slices.totals.clock[drift.edges]
    for first, stop in fewest(departures(moved / least, matter, times[:-1], times[1:])):
        far = max(moved[first:stop][matter[first:stop]], key=abs)
        way = "later" if far > 0 else "earlier"
        what = f"the lines come up to {abs(far):.1f} bins {way},"
        alarms.append(alarm("drift", what, slices.totals, drift.edges[first], drift.edges[stop]))
    return alarms


def _evidence(slices: Slices, ions: np.ndarray, axis: Axis, shifts: np.ndarray) -> np.ndarray:
    """Return each slice's normal equations for a and b: the sums of 1, y, x, x² and xy.

    Each count gives a value y of the shift, by one Newton step on the template's logarithm. A line
    weighs as the root of its height, so that one blend that changes cannot move all.
    """
    applied = axis.shift_bins(shifts[slices.owners], slices.bins)
    template = Template(axis, time_bins := slices.bins - applied, ions)
    padded = np.pad(template.level, _TOP_CELLS)
    top = np.maximum.reduce(sliding_window_view(padded, template.level.size))
    is_clear = top > template.floor + 8 * np.sqrt(template.floor)
    used = np.flatnonzero(template.at(is_clear, time_bins) > 0.5)
    time_bins, owners = time_bins[used], slices.owners[used]
    weight = ions[used] / np.sqrt(template.at(top, time_bins))
    slope = np.gradient(np.log(template.level + template.floor))
    curvature = -float(weight @ template.at(np.gradient(slope), time_bins))
    if not curvature > 0:
        return np.zeros((len(slices), 5))
    step = template.at(slope, time_bins) * (-axis.cell_bins * weight.sum() / curvature)
    x, y = axis.x(time_bins - step), applied[used] + step
    terms = weight, weight * y, weight * x, weight * x * x, weight * x * y
    sums = np.column_stack([np.bincount(owners, term, len(slices)) for term in terms])
    noise = weight**2 / slices.counts[used]
    variance = np.bincount(owners, noise, len(slices)) * max(noise @ step**2 / noise.sum(), 1 / 12)
    cells: np.ndarray = sums * (sums[:, 0] / np.where(variance > 0, variance, 1))[:, None]
    return cells


def _fit(cells: np.ndarray, price: float, may_stretch: bool) -> _Fit:
    """Let the lines stretch only where they clearly do."""
    edges = partition(cells, _stretching_score, price)
    sums = np.add.reduceat(cells, edges[:-1])
    (a, b), (one, _, x, xx, _) = _solve(sums), sums.T
    precision = np.maximum(xx - x * x / (one + 1e-6), 0) + 1e-9
    squares = (b - np.average(b, weights=precision)) ** 2
    matters = precision @ squares > one.sum() * _LEAST_STRETCH_BINS**2
    if may_stretch and matters and precision @ squares / 2 > price + 1.5 * len(sums):
        return _Fit(edges, np.column_stack([a, b]), sums)
    edges = partition(cells[:, :2], mean_score, price / 2 if edges.size > 2 else price)
    sums = np.add.reduceat(cells, edges[:-1])
    return _Fit(edges, np.column_stack([sums[:, 1] / (sums[:, 0] + 1e-9), 0 * sums[:, 0]]), sums)


def _solve(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    one, y, x, xx, xy = np.moveaxis(sums, -1, 0)
    one = one + 1e-6
    b = (xy - x * y / one) / (np.maximum(xx - x * x / one, 0) + _LEAST_LEVER**2 * one + 0.01)
    return (y - b * x) / one, b


def _stretching_score(sums: np.ndarray) -> np.ndarray:
    a, b = _solve(sums)
    score: np.ndarray = (a * sums[..., 1] + b * sums[..., 4]) / 2
    return score
