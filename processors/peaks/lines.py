"""Lines under study, as one array with a row for each, in order of flight time."""

import numpy as np

IONS, TIME, LOG_FWHM, LORENTZIAN, TAIL, LOG_TAIL_FWHM = range(6)
PARAMETERS = 6
SIGMA = PARAMETERS
"""Column `SIGMA + parameter` holds that parameter's error."""

FREEDOM, COUNTS, BACKGROUND, RELIEF, WORTH, UNSETTLED, MISFIT = range(12, 19)
"""COUNTS are recorded and net. BACKGROUND is in ions a bin. RELIEF is a line's height over all else
beneath it, WORTH the deviance it saves over a flat level, and MISFIT its window's χ² a cell."""
COLUMNS = 19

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
    return lines[lines[:, TIME].argsort()]


def widths(lines: np.ndarray) -> np.ndarray:
    """Return each line's FWHM in bins."""
    return np.exp(lines[:, LOG_FWHM])


def gaps_fwhm(lines: np.ndarray) -> np.ndarray:
    """Return each line's distance to its nearest neighbour, in the mean of their widths."""
    fwhm, gaps = widths(lines), np.full(len(lines) + 1, np.inf)
    gaps[1:-1] = 2 * (lines[1:, TIME] - lines[:-1, TIME]) / (fwhm[1:] + fwhm[:-1])
    return np.minimum(gaps[1:], gaps[:-1])
