"""The shape of a spectrum's lines: the profile's, a simple one, or a table, as they call for."""

from dataclasses import replace

import numpy as np

from processors.detector import Detector
from processors.index_runs import places
from processors.peaks.fit import Fit, fit_through_dead_time, line_price
from processors.peaks.lines import IONS, TIME, new_lines
from processors.peaks.stretch import Stretch, cut_stretch
from processors.peaks.windows import Windows, cut_windows
from processors.rough_peaks import RoughPeaks
from processors.shape.departures import departing
from processors.shape.prior import ShapePrior
from processors.shape.simple import ion_lines, sample, shaped, simple_shape
from processors.shape.stack import REACH_FWHM, Stack
from tofcore import Spectrum
from tofcore.line_shape import LineShape

_SEEDS, _MOST_STACKED, _LEAST_COUNTS, _ALONE_FWHM = 64, 56, 60, 6.0
_NEAR_FWHM = 12.0
"""A first look needs no more."""
_PRICE, _BELL_PRICE = line_price(0.05), 3.0
_MOST_GAIN = 4 * _PRICE
"""So that no one window decides between two shapes."""


def measure_shape(
    spectrum: Spectrum, detector: Detector, rough: RoughPeaks, family: str = "auto"
) -> ShapePrior:
    """Return the simplest shape that the strongest lines bear out."""
    simple = simple_shape(spectrum, detector, rough, family)
    seeds = ion_lines(new_lines(*rough), spectrum.instrument)
    seeds = sample(seeds, detector, _LEAST_COUNTS, _SEEDS)
    if family != "auto" or len(seeds) < 3:
        return simple
    shape, last = simple.shape, seeds[-1, TIME]
    stop = int(last + 2 * REACH_FWHM * shape.fwhm_bins_at(last)) + 8
    counts = spectrum.counts if spectrum.values == "counts" else np.maximum(spectrum.counts, 0)
    stretch = cut_stretch(counts, detector, shape.fwhm_bins_at(seeds[0, TIME]), 0, stop)
    if departing(_stack(stretch, seeds, simple, _NEAR_FWHM, exact=False)) is None:
        return simple
    from processors.shape.tabulating import tabulate_shape  # scipy is slow to load

    lines, winged = shaped(seeds, simple), LineShape(1.0, lorentzian_fraction=0.5)
    windows = cut_windows(stretch, lines, winged, lines[:0])
    fit = _explained(windows, seeds, simple)
    live, cells = stretch.live.copy(), fit.windows.cells
    live[places(stretch.cells(cells.first_edge), np.diff(cells.starts))] = fit.windows.live
    stack = _stack(replace(stretch, live=live), seeds, simple, REACH_FWHM, exact=True)
    if (table := tabulate_shape(stack, simple.spread[0])) is None:
        return simple
    gains = _costs(fit) - _costs(_explained(windows, seeds, table))
    price = _BELL_PRICE * (len(table.shape.bells) + len(table.shape.second_bells))
    return table if gains.clip(-_MOST_GAIN, _MOST_GAIN).sum() > price else simple


def _stack(
    stretch: Stretch, seeds: np.ndarray, simple: ShapePrior, reach_fwhm: float, exact: bool
) -> Stack:
    """Return the strongest seeds that outshine their surroundings, fitted with the simple shape."""
    times, ions = seeds[:, TIME], seeds[:, IONS]
    near = np.abs(times[:, None] - times) < _ALONE_FWHM * simple.shape.fwhm_bins_at(times)
    chosen = np.flatnonzero(~(near & (ions[:, None] > ions)).any(axis=0))
    chosen = chosen[np.argsort(-ions[chosen])[:_MOST_STACKED]]
    stack = Stack.cut(stretch, times[chosen], ions[chosen], simple.shape, reach_fwhm, exact)
    return stack.fitted(simple.shape, simple.spread[0])


def _explained(windows: Windows, seeds: np.ndarray, prior: ShapePrior) -> Fit:
    """Return the lines that a shape needs, with no allowance for its flaws."""
    prior = replace(prior, misfit_per_count=0.0)
    lines = fit_through_dead_time(windows, shaped(seeds, prior), prior, _PRICE).lines
    return fit_through_dead_time(windows, lines, prior, _PRICE)


def _costs(fit: Fit) -> np.ndarray:
    costs: np.ndarray = fit.cost + _PRICE * np.diff(fit.first_lines)
    return costs
