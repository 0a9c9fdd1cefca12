"""The shape of a spectrum's lines: the profile's, a simple one, or a table, as they call for."""

from dataclasses import replace

import numpy as np

from processors.detector import Detector
from processors.peaks.fit import Fit, fit_through_dead_time, line_price
from processors.peaks.lines import BACKGROUND, IONS, TIME, new_lines
from processors.peaks.stretch import cut_stretch
from processors.peaks.windows import Windows, cut_windows, places
from processors.rough_peaks import RoughPeaks
from processors.shape.departures import alike
from processors.shape.prior import ShapePrior
from processors.shape.simple import ion_lines, sample, simple_shape
from processors.shape.stack import LATE_FWHM
from processors.shape.tabulating import stack_of, tabulate_shape
from tofcore import Spectrum
from tofcore.line_shape import LineShape

_SEEDS, _LEAST_COUNTS = 64, 60
_PRICE, _BELL_PRICE = line_price(0.05), 3.0
_MOST_GAIN = 4 * _PRICE
"""So that no one window decides between two shapes."""


def measure_shape(
    spectrum: Spectrum, detector: Detector, rough: RoughPeaks, family: str = "auto"
) -> ShapePrior:
    """Return the simplest shape that the strongest lines bear out."""
    simple = simple_shape(spectrum, detector, rough, family)
    seeds = sample(
        ion_lines(new_lines(*rough), spectrum.instrument), detector, _LEAST_COUNTS, _SEEDS
    )
    if family != "auto" or len(seeds) < 3:
        return simple
    shape, last = simple.shape, seeds[-1, TIME]
    stop = int(last + 2 * LATE_FWHM * shape.fwhm_bins_at(last)) + 8
    counts = np.maximum(spectrum.counts[:stop], 0)
    stretch = cut_stretch(counts, detector, shape.fwhm_bins_at(seeds[0, TIME]))
    if alike(stack_of(stretch, seeds, simple, exact=False)) is None:
        return simple

    lines = simple.guess(seeds[:, TIME], seeds[:, IONS], seeds[:, BACKGROUND])
    windows = cut_windows(stretch, lines, replace(shape, lorentzian_fraction=0.1), lines[:0])
    fit = _explained(windows, seeds, simple)
    live, cells = stretch.live.copy(), fit.windows.cells
    live[places(stretch.cells(cells.first_edge), np.diff(cells.starts))] = fit.windows.live
    stack = stack_of(replace(stretch, live=live), seeds, simple, exact=True)
    if (table := tabulate_shape(stack, simple, LineShape.of_profile(spectrum.instrument))) is None:
        return simple
    bells = len(table.shape.bells) + len(table.shape.second_bells)
    gains = _costs(fit) - _costs(_explained(windows, seeds, table))
    return table if gains.clip(-_MOST_GAIN, _MOST_GAIN).sum() > _BELL_PRICE * bells else simple


def _explained(windows: Windows, seeds: np.ndarray, prior: ShapePrior) -> Fit:
    """Return the lines that a shape needs, with no allowance for its flaws."""
    prior = replace(prior, misfit_per_count=0.0)
    lines = prior.guess(seeds[:, TIME], seeds[:, IONS], seeds[:, BACKGROUND])
    lines = fit_through_dead_time(windows, lines, prior, _PRICE).lines
    return fit_through_dead_time(windows, lines, prior, _PRICE)


def _costs(fit: Fit) -> np.ndarray:
    costs: np.ndarray = fit.cost + _PRICE * np.diff(fit.first_lines)
    return costs
