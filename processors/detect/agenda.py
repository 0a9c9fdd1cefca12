"""Which parts of a growing spectrum to search next, so that an update costs what its ions do."""

import math

import numpy as np

from processors.peaks.kernels import part
from processors.peaks.lines import TIME
from processors.peaks.resolve import Search
from tofcore.jit import kernel

_TILE_BINS = 2048
_STALE_GROWTH = 1.15
_SUSPECT_SHARE = 0.6
_MOST_SUSPECT_TILES = 3
_PACE = 3.0
"""A refresh after the counts have grown by 1 % may search 3 % of the tiles that hold anything."""


class Agenda:
    """A tile is due when new ions hint at a new line in it, or when the fit of its lines is old."""

    def __init__(self, bins: int) -> None:
        tiles = -(-bins // _TILE_BINS)
        self._searched_at = np.zeros(tiles)
        self._suspect = np.zeros(tiles, bool)

    def watch(
        self, counts: np.ndarray, new_bins: np.ndarray, lines: np.ndarray, search: Search
    ) -> None:
        """Look around the new ions for a line that is not known yet."""
        fwhm_bins = search.prior.shape.fwhm_bins_at(new_bins.astype(float))
        least = _SUSPECT_SHARE * search.threshold
        hints = _hints(counts, new_bins, fwhm_bins, lines[:, TIME].copy(), least)
        self._suspect[new_bins[hints] // _TILE_BINS] = True

    def next_runs(
        self, lines: np.ndarray, total: float, new: float, refit: bool = True
    ) -> list[tuple[int, int]]:
        """Return runs of bins to search now: the more, the more of all ions are `new`.

        Without `refit` they are only those that may hold a new line.
        """
        has_lines = np.zeros(self._suspect.size, bool)
        has_lines[np.clip(lines[:, TIME] // _TILE_BINS, 0, has_lines.size - 1).astype(int)] = True
        allowed = math.ceil((has_lines | self._suspect).sum() * min(_PACE * new / max(total, 1), 1))
        suspect = self._oldest(self._suspect, total, max(allowed, _MOST_SUSPECT_TILES))
        stale = self._oldest(
            has_lines & ~self._suspect, total / _STALE_GROWTH, refit * (allowed - suspect.size)
        )
        tiles = np.sort(np.concatenate([suspect, stale]))
        self._searched_at[tiles], self._suspect[tiles] = total, False
        runs = np.split(tiles, np.flatnonzero(np.diff(tiles) > 1) + 1)
        return [
            (int(run[0]) * _TILE_BINS, int(run[-1] + 1) * _TILE_BINS) for run in runs if run.size
        ]

    def _oldest(self, wanted: np.ndarray, before: float, most: int) -> np.ndarray:
        tiles = np.flatnonzero(wanted & (self._searched_at < before))
        return tiles[self._searched_at[tiles].argsort(kind="stable")[: max(most, 0)]]


@kernel()
def _hints(
    counts: np.ndarray, new_bins: np.ndarray, fwhm_bins: np.ndarray, known: np.ndarray, least: float
) -> np.ndarray:
    """Say of each new bin, away from known lines, whether it tops the lower of its two sides."""
    hints = np.empty(new_bins.size, np.bool_)
    line, next_bin = 0, 0
    for k in range(new_bins.size):
        i, fwhm, hints[k] = new_bins[k], fwhm_bins[k], False
        while line < known.size and known[line] < i - 3 * fwhm:
            line += 1
        if i < next_bin or (line < known.size and known[line] < i + 3 * fwhm):
            continue
        half, side, next_bin = max(1, int(0.55 * fwhm)), int(25 * fwhm) + 1, i + int(0.2 * fwhm)
        first, stop = i - half, i + half + 1
        box = _sum(counts, first, stop)
        if box > 2:
            lower = min(_sum(counts, first - side, first), _sum(counts, stop, stop + side))
            expected = max(lower, 0.3) * (2 * half + 1) / side
            hints[k] = box > expected and box * math.log(box / expected) - box + expected > least
    return hints


@part
def _sum(counts: np.ndarray, first: int, stop: int) -> float:
    total = 0
    for i in range(max(first, 0), min(stop, counts.size)):
        total += counts[i]
    return total
