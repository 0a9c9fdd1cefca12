"""The scatter of a filled background, which for counted ions has the variance of its mean."""

from typing import NamedTuple

import numpy as np

_CELL_BINS, _BLOCK_CELLS = 16, 16
_MOST_BLOCKS, _LEAST_BLOCKS = 32, 4
_LEAST_FILLED_SHARE, _STRAY_SHARE = 0.75, 0.7
_POISSON_RATIO, _SIGMAS = 1.25, 5.0
_MOST_VARIANCE, _LEAST_VARIANCE = 1.5, 0.4
"""Over the mean. Between these, errors are right to about a quarter, or too large."""
_ROUNDING_VARIANCE = 0.3
_WHITE, _ALIKE = (0.8, 1.6), 3.0
_LEAST_COMB_BINS, _EVEN_STEPS = 6, 0.8
_CLEAR_SIGMAS, _CLEAR_COUNTS = 5.0, 3.0
"""The counts allow for the long upper tail of a small Poisson number."""


class Floor(NamedTuple):
    """What most bins hold, how far they stray, and the value that their noise does not pass."""

    level: float = 0.0
    sigma: float = 0.0
    clear: float = 0.0


STRAY_COUNTS = Floor(0.0, 1.0, 8.0)
"""Of any background of single counts that leaves most bins empty."""


class Scatter(NamedTuple):
    """A background's variance over its mean, and the noise of a sum that holds whole pulses."""

    dispersion: float
    cell_sigma: float


def sample_blocks(counts: np.ndarray) -> np.ndarray:
    """Return a few runs of bins from all over the spectrum, leaving out those that are empty."""
    size = _CELL_BINS * _BLOCK_CELLS
    blocks = counts[: counts.size // size * size].reshape(-1, size)
    (held,) = blocks.sum(axis=1).nonzero()
    return blocks[held[:: held.size // _MOST_BLOCKS + 1]].astype(float)


def floor_of(blocks: np.ndarray) -> Floor:
    """Return the floor by quantiles, which lines hardly move."""
    if np.count_nonzero(blocks) <= 0.16 * blocks.size:
        starts = (blocks[:, 1:-1] > 0) & (blocks[:, :-2] == 0)
        singles = starts & (blocks[:, 1:-1] == 1) & (blocks[:, 2:] == 0)
        is_stray = np.count_nonzero(singles) > _STRAY_SHARE * np.count_nonzero(starts)
        return STRAY_COUNTS if is_stray else Floor()
    ordered = np.sort(blocks[:, ::3], axis=None)
    below, level, above = ordered[(np.array([0.16, 0.5, 0.84]) * ordered.size).astype(int)].tolist()
    if level > 1 and (above - below) ** 2 < level:  # a baseline, with under half of Poisson's noise
        sigma = (above - below) / 2 + 0.2
        return Floor(level, sigma, level + _CLEAR_SIGMAS * sigma)
    sigma = above - level + 0.5  # whole numbers hide up to a count
    return Floor(level, sigma, level + _CLEAR_SIGMAS * sigma + _CLEAR_COUNTS)


def odd_scatter(blocks: np.ndarray) -> Scatter | None:
    """Return the scatter of a filled background, if in wide cells it is not Poisson."""
    cells = _cells(blocks)
    is_filled = (cells > 0).mean(axis=1) >= _LEAST_FILLED_SHARE
    if is_filled.sum() < max(_LEAST_BLOCKS, len(blocks) / 2):
        return None
    cells = cells[is_filled]
    variances = _variance(cells)
    dispersion = float(np.median(variances / cells.mean(axis=1)))
    if _LEAST_VARIANCE < dispersion < _MOST_VARIANCE or _is_comb(blocks):
        return None
    variance = float(np.median(variances))
    if variance < _ROUNDING_VARIANCE * _CELL_BINS:  # a curve without noise makes no false line
        return None
    return Scatter(dispersion, variance**0.5)


def could_be_lines(scatter: Scatter, blocks: np.ndarray, lineless: np.ndarray) -> bool:
    """Say whether counted ions could scatter so: a forest of lines does, as long pulses do.

    But it is Poisson from bin to bin, or absent from the `lineless` bins, or at least smooth.
    """
    if _is_poisson(blocks) and _is_poisson(blocks[:, ::2] + blocks[:, 1::2]):
        return True
    if scatter.dispersion < 1:
        return False
    cells = _cells(lineless[: lineless.size // _CELL_BINS * _CELL_BINS])
    if cells.size >= _BLOCK_CELLS and cells.any():
        least = max(scatter.dispersion / _ALIKE, _MOST_VARIANCE)
        return bool(_variance(cells) < least * cells.mean())
    by_lag = np.median([_variance(blocks), _variance(blocks[:, ::2])], axis=1)
    whiteness = _CELL_BINS * by_lag / scatter.cell_sigma**2
    is_white = _WHITE[0] < whiteness.min() and whiteness.max() < _WHITE[1]
    return len(blocks) < 2 * _LEAST_BLOCKS or not is_white


def _is_comb(blocks: np.ndarray) -> bool:
    """Say whether the counts rise from nothing at even steps, as pulses at random times do not."""
    steps = np.diff(np.flatnonzero((blocks[:, 1:] > 0) & (blocks[:, :-1] == 0)))
    if steps.size < _BLOCK_CELLS * len(blocks) / 2:
        return False
    low, usual = np.quantile(steps, (0.1, 0.5))
    return bool(usual >= _LEAST_COMB_BINS and low > _EVEN_STEPS * usual)


def _cells(bins: np.ndarray) -> np.ndarray:
    cells: np.ndarray = bins.reshape(
        *bins.shape[:-1], bins.shape[-1] // _CELL_BINS, _CELL_BINS
    ).sum(axis=-1, dtype=float)
    return cells


def _variance(values: np.ndarray) -> np.ndarray:
    """By second differences, which a slope does not move."""
    variance: np.ndarray = (np.diff(values, 2) ** 2).mean(axis=-1) / 6
    return variance


def _is_poisson(blocks: np.ndarray) -> bool:
    """Test the emptier half of all triples of every other bin, since odd and even ones may differ.

    Given their sum n, a − 2b + c has a variance of 2n on any straight Poisson background.
    """
    outer, middle = blocks[:, :-4] + blocks[:, 4:], blocks[:, 2:-2]
    sums = outer + middle
    quiet = (sums > 0) & (sums <= np.median(sums[sums > 0]))
    ratios = (outer[quiet] - 2 * middle[quiet]) ** 2 / (2 * sums[quiet])
    allowed = max(np.log(_POISSON_RATIO), _SIGMAS * np.sqrt(4 / ratios.size))
    return bool(abs(np.log(ratios.mean() + 1e-9)) < allowed)
