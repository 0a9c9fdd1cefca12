"""Live shares that are exact for the fitted lines."""

import math
from dataclasses import replace

import numpy as np

from processors.dead_time import live_share, recorded_rates
from processors.posterior.line_search import add_evident_line, add_line, fit_named
from processors.posterior.mode import Mode, find_mode
from processors.posterior.model import Priors
from processors.posterior.window import Window

_CELLS_PER_FWHM = 60
_LEAST_DEAD_SHARE = 0.01
_MOST_CELLS_A_BIN = 600
_MOST_ROUNDS, _SETTLED = 8, 2e-4
_MOST_UNNAMED = 3


def with_exact_dead_time(
    bins: Window, priors: Priors, named_times: tuple[float, ...], shots: int, dead_time_bins: float
) -> Window:
    """Correct the bins' live shares for how the lines' ions lie within each bin.

    Live shares that are read off the counts take them to lie evenly. The forward model, solved in
    continuous time, says by how much that errs. The error could pass for a further line, so the
    correction settles before each line is added.
    """
    if bins.live.min() > 1 - _LEAST_DEAD_SHARE:
        return bins
    fwhm_bins, exact = priors.shape.fwhm_bins, bins
    first = fit_named(bins.merged(fwhm_bins), priors, named_times)
    fitted: Mode | None = first if named_times else add_line(first)
    while fitted:
        for _ in range(_MOST_ROUNDS):
            last, exact = exact, _corrected(bins, fitted, shots, dead_time_bins)
            fitted = find_mode(fitted.model.on(exact.merged(fwhm_bins)), fitted.point)
            if np.allclose(exact.live, last.live, rtol=_SETTLED):
                break
        fitted = add_evident_line(fitted) if fitted.model.unnamed < _MOST_UNNAMED else None
    return exact


def _corrected(bins: Window, mode: Mode, shots: int, dead_time_bins: float) -> Window:
    cells = min(math.ceil(_CELLS_PER_FWHM / mode.model.priors.shape.fwhm_bins), _MOST_CELLS_A_BIN)
    size = bins.counts.size
    edges = np.linspace(bins.edges[0], bins.edges[-1], size * cells + 1)
    fine = mode.model.ions_between(edges, mode.point) / shots
    arriving, recorded = (
        rates.reshape(size, cells).sum(axis=1)
        for rates in (fine, recorded_rates(fine, dead_time_bins * cells))
    )
    error = live_share(recorded * shots, shots, dead_time_bins) - recorded / arriving
    return replace(bins, live=np.maximum(bins.live - error, bins.live / 50))
