"""What the kernels are told: where the cells lie, what they hold, and what lines look like."""

from typing import NamedTuple

import numpy as np

from processors.peaks.kernels import part
from tofcore.line_shape import width_law

_width_law = part(width_law)


class Cells(NamedTuple):
    """Window w has the cells from `starts[w]` up to `starts[w + 1]`, from `first_edge[w]` on."""

    starts: np.ndarray
    first_edge: np.ndarray
    cell_bins: float


class Window(NamedTuple):
    """The cells of one window. A fit fills `beneath` with its background and the `wings`."""

    counts: np.ndarray
    live: np.ndarray
    wings: np.ndarray
    beneath: np.ndarray
    first_edge: float
    cell_bins: float


class Law(NamedTuple):
    """A `LineShape` in plain numbers. The last three stand at their columns' places in a line."""

    fwhm_bins: float
    fwhm_growth: float
    origin_bins: float
    lorentzian: float
    tail: float
    log_tail_fwhm: float


class Model(NamedTuple):
    """A `ShapePrior` and a `Detector`. An ion fires its cell in `hazard_per_ion` of the shots."""

    law: Law
    core: np.ndarray
    spreads: np.ndarray
    misfit_per_count: float
    most_second: float
    doubted_fwhm: float
    """Within this of a stronger line, even a clear one may be a part of that line's shape."""
    hazard_per_ion: float
    dead_time_bins: float
    most_ions: float


@part
def usual_fwhm(law: Law, time_bins: float) -> float:
    """Return the width that the law gives a line."""
    return _width_law(law.fwhm_bins, law.fwhm_growth, time_bins - law.origin_bins)
