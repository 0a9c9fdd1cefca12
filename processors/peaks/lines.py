"""Lines under study, as one array with a row for each, in order of flight time."""

import numpy as np

IONS, TIME, LOG_FWHM, LORENTZIAN, TAIL, LOG_TAIL_FWHM = range(6)
"""LORENTZIAN is the share of the second shape: the wings, or a second table if there is one."""
PARAMETERS = 6
SIGMA = PARAMETERS
"""Column `SIGMA + parameter` holds that parameter's error."""

FREEDOM, COUNTS, BACKGROUND, TOP, GAP_FWHM, RELIEF, WORTH, MISFIT = range(12, 20)
"""COUNTS are recorded and net. BACKGROUND is in ions a bin. TOP is the flight time of the line's
maximum, which a tail moves behind TIME. GAP_FWHM is the distance to the nearest line of its window.
RELIEF is its height over other lines, WORTH the deviance that it saves over a flat level, and
MISFIT its window's χ² a cell, or 1 where that is within chance."""
UNSETTLED, ANNOUNCED, HELD = 20, 21, 22
"""1 if the line's window is to be revised; if it has been announced; if its TIME is not fitted."""
COLUMNS = 23
NO_LINES = np.empty((0, COLUMNS))

BLEND_FWHM = 1.5
"""Lines that are closer than this are a blend."""

TIED, WIDE, RESHAPED = range(3)
"""A line's FREEDOM: it has the spectrum's shape, a width of its own, or a shape of its own."""


def new_lines(
    time_bins: np.ndarray | float,
    ions: np.ndarray | float,
    fwhm_bins: np.ndarray | float,
    background: np.ndarray | float = 0.0,
) -> np.ndarray:
    """Return first guesses. The fit gives them the spectrum's wings and tail."""
    lines = np.zeros((np.size(time_bins), COLUMNS))
    lines[:, TIME], lines[:, IONS], lines[:, LOG_FWHM] = time_bins, ions, np.log(fwhm_bins)
    lines[:, BACKGROUND], lines[:, UNSETTLED] = background, 1
    return lines


def merged(*parts: np.ndarray) -> np.ndarray:
    """Return a copy of all the lines, in order."""
    lines = np.concatenate(parts)
    return lines[lines[:, TIME].argsort(kind="stable")]


def widths(lines: np.ndarray) -> np.ndarray:
    """Return each line's FWHM in bins."""
    return np.exp(lines[:, LOG_FWHM])
