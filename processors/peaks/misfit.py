"""Where a fit leaves something unexplained."""

import math

import numpy as np

from tofcore.jit import kernel

EXCESS, CORE_CELLS, BUMP_DEVIANCE, BUMP_CELL, BUMP_COUNTS = range(5)


@kernel()
def find_misfit(
    starts: np.ndarray,
    half_cells: np.ndarray,
    counts: np.ndarray,
    exposure: np.ndarray,
    rate: np.ndarray,
    beneath: np.ndarray,
) -> np.ndarray:
    """Return a row for each window, with this module's columns.

    EXCESS is the deviance beyond chance in the CORE_CELLS, where lines outweigh the background.
    The bump is the run of 2·half + 1 cells whose counts most exceed the fit.
    """
    found = np.zeros((half_cells.size, 5))
    for w in range(half_cells.size):
        start, stop, half = starts[w], starts[w + 1], int(half_cells[w])
        seen = expected = 0.0
        for i in range(start, stop + half):
            if i < stop:
                mean = rate[i] * exposure[i]
                seen, expected = seen + counts[i], expected + mean
                if rate[i] > 2 * beneath[i] and mean + counts[i] > 0.5:
                    found[w, EXCESS] += _deviance(counts[i], mean) - 1
                    found[w, CORE_CELLS] += 1
            gone = i - 2 * half - 1
            if gone >= start:
                seen, expected = seen - counts[gone], expected - rate[gone] * exposure[gone]
            if seen > max(expected, 0.5) and i - half >= start:
                bump = _deviance(seen, max(expected, 1e-9))
                if bump > found[w, BUMP_DEVIANCE]:
                    found[w, BUMP_DEVIANCE], found[w, BUMP_CELL] = bump, i - half - start
                    found[w, BUMP_COUNTS] = seen - expected
    return found


@kernel()
def _deviance(counts: float, mean: float) -> float:
    return 2 * (mean - counts + (counts * math.log(counts / mean) if counts > 0 else 0.0))
