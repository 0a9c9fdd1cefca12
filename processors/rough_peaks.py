"""Rough positions and widths of the clear lines, with no mass scale and no guess at a width."""

import math
from typing import NamedTuple

import numpy as np

from tofcore import Spectrum

_LEAST_SIGMAS, _LEAST_COUNTS = 4.5, 10
_MOST_PEAKS = 20_000
_REACHES = (8, 16, 32, 64, 128)
_SIDES = np.array([-1, 1])[:, None, None]


class RoughPeaks(NamedTuple):
    """In order of flight time. The background is that of a bin."""

    time_bins: np.ndarray
    counts: np.ndarray
    fwhm_bins: np.ndarray
    background: np.ndarray


def countable(spectrum: Spectrum) -> np.ndarray:
    """Return the counts; where none is known, the usual value stands for one."""
    counts = spectrum.counts
    if spectrum.values != "scaled":
        return counts
    return np.maximum(counts, 0) / np.median(counts[counts > 0] if counts.max() > 0 else 1)


def find_rough_peaks(spectrum: Spectrum, stop: int | None = None) -> RoughPeaks:
    """Take each line from the finest cells in which it stands out, doubling them as we go."""
    cells, cell_bins = countable(spectrum)[:stop], 1
    found, taken = [np.empty((4, 0))], np.zeros(cells.size, bool)
    room = _MOST_PEAKS
    while cells.size >= 8 and room:
        pairs = cells[:-1] + cells[1:]
        if (at := _clear_pairs(pairs, taken)[:room]).size:
            top = np.where(cells[at] > cells[at + 1], at, at + 1)
            left, right, base = _half_height(cells, top)
            fwhm = right - left
            middle, area = (left + right) / 2, 1.06 * fwhm * (cells[top] - base)
            rows = [(middle + 0.5) * cell_bins - 0.5, area, fwhm * cell_bins, base / cell_bins]
            found.append(np.array(rows)[:, _claim(taken, at, left - fwhm / 2, right + fwhm / 2)])
            room -= found[-1].shape[1]
        cells, taken, cell_bins = pairs[::2].copy(), _either(taken), 2 * cell_bins
    peaks = np.concatenate(found, axis=1)
    return RoughPeaks(*peaks[:, peaks[0].argsort()])


def _clear_pairs(pairs: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Return the first cell of each pair that tops the pairs three cells to either side."""
    (at,) = (pairs[3:-3] >= _LEAST_COUNTS).nonzero()
    flank = np.maximum(np.maximum(pairs[at], pairs[6:][at]), 0)
    # The root of a Poisson count has a variance of 1/4.
    at = 3 + at[pairs[3:][at] > (np.sqrt(flank) + _LEAST_SIGMAS / math.sqrt(2)) ** 2]
    if (at := at[~(taken[at] | taken[at + 1])]).size:
        at = at[(pairs[at] > pairs[at - 1]) & (pairs[at] >= pairs[at + 1])]
    return at


def _either(taken: np.ndarray) -> np.ndarray:
    """Say of each pair of cells whether one is taken, by reading the two flags as one number."""
    either: np.ndarray = taken[: taken.size // 2 * 2].view(np.uint16) != 0
    return either


def _claim(taken: np.ndarray, at: np.ndarray, low: np.ndarray, high: np.ndarray) -> list[int]:
    """Mark each peak's cells, and return the peaks that no earlier one had claimed."""
    kept, free_from = [], 0
    spans = np.array([at, np.maximum(low, 0), high + 2], np.int64).T.tolist()
    for peak, (cell, first, stop) in enumerate(spans):
        if cell >= free_from:
            kept.append(peak)
            taken[first:stop], free_from = True, stop
    return kept


def _half_height(cells: np.ndarray, tops: np.ndarray) -> np.ndarray:
    """Return where each peak falls to half on either side, and the level that it stands on."""
    found, open_ = np.empty((3, tops.size)), np.arange(tops.size)
    for reach in _REACHES:
        top, rows = tops[open_], np.arange(open_.size)
        places = top[:, None] + _SIDES * np.arange(reach + 2)
        flanks = cells.take(places, mode="clip")
        level = flanks[..., reach // 2 : reach].sum(axis=2).min(axis=0) / (reach // 2)
        base = np.minimum(0.9 * cells[top], level)
        half = (cells[top] + base) / 2
        stops = (flanks <= half[:, None]) | (places <= 0) | (places >= cells.size - 1)
        stops[..., -1] = True
        steps = stops[..., 1:].argmax(axis=2)
        inner, outer = (flanks[[[0], [1]], rows, steps + by] for by in (0, 1))
        away = steps + np.minimum((inner - half) / np.maximum(inner - outer, 1e-9), 1)
        found[:, open_] = top - away[0], top + away[1], base
        if not (open_ := open_[away.sum(axis=0) >= reach / 2]).size:
            break
    return found
