"""How far the lines lie from where they began, in each slice, with no mass scale or line shape."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from processors.monitor.alarms import alarm, fewest
from processors.monitor.partition import departures, mean_score, partition, price_of
from processors.monitor.template import Template, sharpness
from processors.monitor.tracking import ALIKE, WITH_FLIGHT, Axis, track
from processors.results.timeline import Alarm
from tofcore.timeline import Slices

LEAST_DRIFT_FWHM, LEAST_DRIFT_BINS = 0.25, 0.5
_PASSES = 4
_TOP_CELLS = 4
_LEVEL_PRICE = 3.0
_LEAST_LEVER = 0.01
"""Lines that are closer together than this, or but one, show no stretch."""


@dataclass(frozen=True, eq=False)
class _Runs:
    """Runs of slices in which the lines stand still, each with the `Axis`'s a and b."""

    edges: np.ndarray
    shifts: np.ndarray

    @property
    def by_slice(self) -> np.ndarray:
        """Each slice's a and b."""
        return np.repeat(self.shifts, np.diff(self.edges), axis=0)


@dataclass(frozen=True, eq=False)
class _Fit(_Runs):
    cells: np.ndarray


@dataclass(frozen=True, eq=False)
class Drift(_Runs):
    """The runs, with their shifts counted from the first."""

    axis: Axis
    moved_bins: np.ndarray
    """How far each run's lines have moved: their root mean square, with the sign of their mean."""
    sigma_bins: np.ndarray
    measured: np.ndarray
    """Each slice's own shift and its error, to draw."""


def measure_drift(slices: Slices, ions: np.ndarray, axis: Axis, false_alarm: float) -> Drift | None:
    """Return the shifts, or None if no line is clear enough. `ions` are those of each entry."""
    price = price_of(len(slices), false_alarm)
    fit = _refined(
        slices, ions, axis, track(slices, axis, ALIKE), partial(_fit_one_way, ALIKE, price)
    )
    if fit is None:
        return None
    if fit.edges.size > 2:  # weak lines can be stretched onto their own noise, so that has a price
        stretching = partial(_fit_one_way, WITH_FLIGHT, price)
        rival = _refined(slices, ions, axis, track(slices, axis, WITH_FLIGHT), stretching)
        fit = _sharper(slices, ions, axis, fit, rival, price)
        rival = _refined(slices, ions, axis, fit.by_slice, partial(_fit_both_ways, price))
        fit = _sharper(slices, ions, axis, fit, rival, price)
    return _drift(axis, fit)


def _refined(
    slices: Slices,
    ions: np.ndarray,
    axis: Axis,
    shifts: np.ndarray,
    fitter: Callable[[np.ndarray], _Fit],
) -> _Fit | None:
    for _ in range(_PASSES):
        cells = _evidence(slices, ions, axis, shifts)
        if not cells.any():
            return None
        earlier, shifts = shifts, (fit := fitter(cells)).by_slice
        if fit.edges.size == 2 or np.abs(shifts - earlier).max() < 0.05 * axis.cell_bins:
            break
    return fit


def _sharper(
    slices: Slices, ions: np.ndarray, axis: Axis, fit: _Fit, rival: _Fit | None, price: float
) -> _Fit:
    """Return the fit under whose aligned sum the counts are likelier."""

    def log_likelihood(one: _Fit) -> float:
        shifts = one.by_slice[slices.owners]
        squeezed = ions @ shifts[:, 1] / axis.flight_bins  # which alone makes no line sharper
        return sharpness(axis, slices.bins - axis.shift_bins(shifts, slices.bins), ions) - squeezed

    if rival is None:
        return fit
    price += _LEVEL_PRICE * len(rival.shifts)
    return rival if log_likelihood(rival) > log_likelihood(fit) + price else fit


def _drift(axis: Axis, fit: _Fit) -> Drift:
    cells, shifts = fit.cells, fit.shifts - fit.shifts[0]
    sums = np.add.reduceat(cells, fit.edges[:-1])
    precision = np.where(cells[:, 0] > 0, cells[:, 0], np.nan)
    own = (cells[:, 1] - fit.by_slice[:, 1] * cells[:, 2]) / precision - fit.shifts[0, 0]
    (a, b), (x, xx) = shifts.T, sums[:, 2:4].T / (sums[:, 0] + 1e-9)
    moved = np.copysign(np.sqrt(np.maximum(a * a + 2 * a * b * x + b * b * xx, 0)), a + b * x)
    sigma = np.sqrt(1 / (sums[:, 0] + 1e-9) + 1 / (sums[0, 0] + 1e-9))
    return Drift(fit.edges, shifts, axis, moved, sigma, np.array([own, precision**-0.5]))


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


def _fit_one_way(way: np.ndarray, price: float, cells: np.ndarray) -> _Fit:
    """Once the lines are known to move, half the price suffices for each further step."""
    (one, y, x, xx, xy), b = cells.T, way[1]
    along = np.column_stack([one + 2 * b * x + b * b * xx, y + b * xy])
    if (edges := partition(along, mean_score, price)).size > 2:
        edges = partition(along, mean_score, price / 2)
    weight, summed = np.add.reduceat(along, edges[:-1]).T
    return _Fit(edges, np.outer(summed / (weight + 1e-9), way), cells)


def _fit_both_ways(price: float, cells: np.ndarray) -> _Fit:
    edges = partition(cells, _stretching_score, price)
    return _Fit(edges, np.column_stack(_solve(np.add.reduceat(cells, edges[:-1]))), cells)


def _solve(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    one, y, x, xx, xy = np.moveaxis(sums, -1, 0)
    one = one + 1e-6
    b = (xy - x * y / one) / (np.maximum(xx - x * x / one, 0) + _LEAST_LEVER**2 * one + 0.01)
    return (y - b * x) / one, b


def _stretching_score(sums: np.ndarray) -> np.ndarray:
    a, b = _solve(sums)
    score: np.ndarray = (a * sums[..., 1] + b * sums[..., 4]) / 2
    return score
