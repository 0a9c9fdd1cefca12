"""Where a fit leaves something unexplained."""

from typing import NamedTuple

import numpy as np

from processors.peaks.kernels import part
from processors.peaks.kernels.likelihood import deviance
from processors.peaks.kernels.model import Window


class Misfit(NamedTuple):
    """`excess` is the deviance beyond chance in the `core_cells`, where lines outweigh the
    background. The bump is the run of cells, one line wide, whose counts most exceed the fit."""

    excess: float
    core_cells: float
    bump_deviance: float
    bump_time_bins: float
    bump_ions: float


@part
def find_misfit(window: Window, rate: np.ndarray, fwhm_bins: float) -> Misfit:
    """Return the misfit of a window whose cells are fitted with `rate` ions."""
    counts, live, _, beneath, first_edge, cell_bins = window
    half = int(0.5 * fwhm_bins / cell_bins)
    excess = core_cells = most = time_bins = ions = seen = expected = 0.0
    for i in range(rate.size + half):
        if i < rate.size:
            mean = rate[i] * live[i]
            seen, expected = seen + counts[i], expected + mean
            if rate[i] > 2 * beneath[i] and mean + counts[i] > 0.5:
                excess, core_cells = excess + deviance(counts[i], mean) - 1, core_cells + 1
        gone = i - 2 * half - 1
        if gone >= 0:
            seen, expected = seen - counts[gone], expected - rate[gone] * live[gone]
        # χ² is never below the deviance of an excess, and needs no logarithm.
        if i >= half and seen > max(expected, 0.5) and (seen - expected) ** 2 > most * expected:
            bump = deviance(seen, max(expected, 1e-9))
            if bump > most:
                most, time_bins = bump, first_edge + (i - half + 0.5) * cell_bins
                ions = (seen - expected) / max(live[i - half], 0.01)
    return Misfit(excess, core_cells, most, time_bins, ions)
