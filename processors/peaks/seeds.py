"""Rough positions and widths of the clear lines, when nothing is known of their width."""

import math

import numpy as np

from processors.peaks.kernels import part
from processors.peaks.lines import new_lines
from tofcore.jit import kernel

_LEAST_SIGMAS = 4.5
_MOST_SEEDS = 20_000


def find_seeds(counts: np.ndarray) -> np.ndarray:
    """Return first guesses at lines, each from the finest cells in which it stands out."""
    found = _seeds(counts.astype(float), np.zeros(counts.size, bool))
    found = found[found[:, 0].argsort()]
    return new_lines(found[:, 0], found[:, 1], found[:, 2], found[:, 3])


@kernel()
def _seeds(cells: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Return rows of time, counts, width and background, summing `cells` in pairs as it goes."""
    found, number = np.empty((_MOST_SEEDS, 4)), 0
    size, cell_bins = cells.size, 1
    while size >= 8:
        for i in range(3, size - 4):
            top = cells[i] + cells[i + 1]
            if top < 10 or cells[i + 1] <= cells[i - 1] or cells[i] < cells[i + 2]:
                continue
            flank = max(cells[i - 3] + cells[i - 2], cells[i + 3] + cells[i + 4])
            # The root of a Poisson count has a variance of 1/4.
            clear = (math.sqrt(top) - math.sqrt(flank)) * math.sqrt(2) > _LEAST_SIGMAS
            if not clear or taken[i] or taken[i + 1] or number == _MOST_SEEDS:
                continue
            peak = i if cells[i] > cells[i + 1] else i + 1
            left, right, base = _half_height(cells[:size], peak)
            fwhm = right - left
            found[number, 0] = ((left + right) / 2 + 0.5) * cell_bins - 0.5
            found[number, 1] = 1.06 * fwhm * (cells[peak] - base)
            found[number, 2], found[number, 3] = fwhm * cell_bins, base / cell_bins
            number += 1
            for own in range(max(int(left - fwhm / 2), 0), min(int(right + fwhm / 2) + 2, size)):
                taken[own] = True
        size, cell_bins = size // 2, cell_bins * 2
        for i in range(size):
            cells[i], taken[i] = cells[2 * i] + cells[2 * i + 1], taken[2 * i] or taken[2 * i + 1]
    return found[:number]


@part
def _half_height(cells: np.ndarray, peak: int) -> tuple[float, float, float]:
    """Return where a peak falls to half on either side, and the level that it stands on."""
    left = right = base = 0.0
    for reach in (8, 16, 32, 64, 128):
        base = 0.9 * cells[peak]
        for side in (-1, 1):
            level = 0.0
            for away in range(reach // 2, reach):
                level += cells[min(max(peak + side * away, 0), cells.size - 1)]
            base = min(base, level / (reach // 2))
        half = (cells[peak] + base) / 2
        for side in (-1, 1):
            i = peak
            while (
                0 < i + side < cells.size - 1 and abs(i - peak) < reach and cells[i + side] > half
            ):
                i += side
            beyond = (cells[i] - half) / max(cells[i] - cells[i + side], 1e-9)
            left, right = right, i + side * min(beyond, 1.0)
        if right - left < reach / 2:
            break
    return left, right, base
