"""The scales that put many known lines on peaks: each pairing votes for the scales that it fits."""

import numpy as np

from processors.self_calibration.centres import ClearPeaks
from processors.self_calibration.known_lines import KnownLines
from tofcore import Calibration

SLOPE_REACH = 0.01
_OFFSET_REACH_PER_SLOPE = 0.05  # 80 bins on COSIMA, and the same error in mass on finer bins
_LEAST_OFFSET_REACH_BINS = 40.0
_MAX_SLOPES = 1200
_MAX_PAIRINGS = 600
_CANDIDATES = 6


def offset_reach_bins(given: Calibration) -> float:
    """Return how far from the given offset the search goes."""
    return max(_LEAST_OFFSET_REACH_BINS, _OFFSET_REACH_PER_SLOPE * given.slope)


def reach_bins(given: Calibration, mz: np.ndarray) -> np.ndarray:
    """Return how far from where the given scale puts them lines are looked for."""
    return offset_reach_bins(given) + SLOPE_REACH * given.slope * np.sqrt(mz)


def candidate_scales(peaks: ClearPeaks, lines: KnownLines, given: Calibration) -> np.ndarray:
    """Return rows of offset and slope, good to about half a line width; the given scale first."""
    misses = peaks.time_bins - given.time_bins(lines.mz)[:, None]
    line, peak = np.nonzero(np.abs(misses) < reach_bins(given, lines.mz)[:, None])
    start = np.array([[given.offset, given.slope]])
    if not line.size:
        return start
    votes = np.sqrt(lines.presence[line]) * np.log(10 + peaks.counts[peak])
    best = np.argsort(votes, kind="stable")[-_MAX_PAIRINGS:]
    line, peak, votes = line[best], peak[best], votes[best]

    # From one slope to the next, a line at the median mass moves by half a cell or less.
    roots = np.sqrt(lines.mz)
    slope_span = 2 * SLOPE_REACH * given.slope
    travel_bins = slope_span * np.median(roots)
    cell_bins = max(0.5 * peaks.typical_fwhm_bins, 2 * travel_bins / _MAX_SLOPES)
    slope_steps = np.linspace(-0.5, 0.5, 2 * int(travel_bins / cell_bins) + 3) * slope_span
    middle = int(offset_reach_bins(given) / cell_bins) + 2
    columns = 2 * middle + 1

    cells = (misses[line, peak] / cell_bins + middle) - np.outer(
        slope_steps, roots[line] / cell_bins
    )
    cells = np.clip(cells, 0, columns).astype(np.int64)  # the outer columns take the overflow
    cells += (columns + 1) * np.arange(slope_steps.size)[:, None]
    tally = np.bincount(
        cells.ravel(), np.tile(votes, slope_steps.size), slope_steps.size * (columns + 1)
    ).reshape(-1, columns + 1)[:, 1:-1]
    tally = tally[:, :-1] + tally[:, 1:]  # so that a border between cells splits no vote
    offset_steps = (np.arange(tally.shape[1]) + 2 - middle) * cell_bins
    # Of scales with like votes, the one nearest to the given scale wins.
    tally = tally * (1 - 0.1 * np.abs(offset_steps) / offset_steps[-1])
    tally = tally * (1 - 0.2 * np.abs(slope_steps[:, None]) / slope_span)

    rows, cols = _summits(tally)
    found = np.column_stack([offset_steps[cols], slope_steps[rows]])
    return np.vstack([start, start + found])


def _summits(tally: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the row and column of the highest few cells, no two of them side by side."""
    found = []
    for _ in range(_CANDIDATES):
        row, column = divmod(int(tally.argmax()), tally.shape[1])
        found.append((row, column))
        tally[max(row - 5, 0) : row + 6, max(column - 2, 0) : column + 3] = 0
    rows, columns = np.transpose(found)
    return rows, columns
