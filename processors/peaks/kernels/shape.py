"""A line's shape with its slopes. `LineShape.share_before` is the plain version."""

import math

import numpy as np

from processors.peaks.kernels import entry, part
from processors.peaks.kernels.model import Cells
from processors.peaks.lines import IONS, LOG_FWHM, LOG_TAIL_FWHM, LORENTZIAN, TAIL, TIME
from tofcore.line_shape import FWHM_PER_SIGMA, TABLE_WIDTHS, LineShape

_GAUSSIAN = LineShape(1.0).core
GAUSSIAN_REACH_FWHM = 3.0
_SECOND_COLUMN = 4


@part
def read_table(table: np.ndarray, u: float, first: int = 0) -> tuple[float, float]:
    """Return a tabulated shape's share before `u` widths, and its density there.

    Its cubics begin in column `first`.
    """
    if not abs(u) < 1e9:
        return (1.0 if u > 0 else 0.0), 0.0
    half, squeeze = len(table) / 2, 1 / (TABLE_WIDTHS + abs(u))
    place = half + half * u * squeeze
    row = np.uint32(place)
    along, a, b = place - row, table[row, first], table[row, first + 1]
    c, d = table[row, first + 2], table[row, first + 3]
    slope = (b + along * (2 * c + along * 3 * d)) * half * TABLE_WIDTHS * squeeze * squeeze
    return a + along * (b + along * (c + along * d)), slope


@part
def is_compact(core: np.ndarray) -> bool:
    """Say whether a core ends as soon as a Gaussian does."""
    reach = GAUSSIAN_REACH_FWHM
    return read_table(core, reach)[0] - read_table(core, -reach)[0] > 1 - 1e-9


@part
def share_before(
    u: float, lorentzian: float, tail: float, length: float, core: np.ndarray
) -> tuple[float, float, float, float, float]:
    """Return a line's share before `u` widths, and its slopes by u and by the next three."""
    share, density = read_table(core, u)
    by_lorentzian = by_tail = by_length = 0.0
    if lorentzian > 0:
        other, other_density = read_table(core, u, _SECOND_COLUMN)
        by_lorentzian = other - share
        share += lorentzian * by_lorentzian
        density += lorentzian * (other_density - density)
    if tail > 0:
        z, decay = u * FWHM_PER_SIGMA, 1 / (length * FWHM_PER_SIGMA)
        gaussian, bell = read_table(_GAUSSIAN, u)
        late = read_table(_GAUSSIAN, u - decay / FWHM_PER_SIGMA)[0]
        late = late * math.exp(decay * (decay / 2 - z)) if late > 0 else 0.0
        by_tail = gaussian - late - share
        by_length = -tail * decay * (late * (z - decay) + bell / FWHM_PER_SIGMA)
        share += tail * by_tail
        density += tail * (late / length - density)
    return share, density, by_lorentzian * (1 - tail), by_tail, by_length


@entry
def add_lines(
    ions: np.ndarray, cells: Cells, lines: np.ndarray, owners: np.ndarray, core: np.ndarray
) -> None:
    """Add each line's ions to the cells of every window but its owner, as far as they curve.

    What is left of the wings there counts as background, and is taken off all the way in, since a
    step in the model would look like a line.
    """
    starts, first_edge, cell_bins = cells
    window, compact = 0, is_compact(core)
    for k in range(len(lines)):
        area, time, fwhm = lines[k, IONS], lines[k, TIME], math.exp(lines[k, LOG_FWHM])
        shape = lines[k, LORENTZIAN], lines[k, TAIL], math.exp(lines[k, LOG_TAIL_FWHM]), core
        early = GAUSSIAN_REACH_FWHM if compact and shape[0] <= 0 else 6 + 2 * area**0.25
        late = max(early, 3 + 8 * shape[2]) if shape[1] > 0 else early
        low, high = time - early * fwhm, time + late * fwhm
        early_floor = share_before(-early, *shape)[1] * cell_bins / fwhm
        late_floor = share_before(late, *shape)[1] * cell_bins / fwhm
        while window > 0 and first_edge[window] > low:
            window -= 1
        while window + 1 < first_edge.size and first_edge[window + 1] <= low:
            window += 1
        for w in range(window, first_edge.size):
            if first_edge[w] > high:
                break
            first = max(int((low - first_edge[w]) / cell_bins), 0)
            stop = min(int((high - first_edge[w]) / cell_bins) + 1, starts[w + 1] - starts[w])
            earlier = 0.0
            for edge in range(first, stop + 1 if w != owners[k] else first):
                u = (first_edge[w] + edge * cell_bins - time) / fwhm
                share = share_before(u, *shape)[0]
                if edge > first:
                    floor = late_floor if u > 0 else early_floor
                    ions[starts[w] + edge - 1] += area * max(share - earlier - floor, 0.0)
                earlier = share


@part
def top_fwhm(lorentzian: float, tail: float, length: float, core: np.ndarray) -> float:
    """Return how many widths a tail moves a line's top behind the centre of its core."""
    if tail <= 0:
        return 0.0
    low, high, low_rise, high_rise = -0.1, 1.5, 1.0, -1.0
    for _ in range(12):
        u = (low + high) / 2
        rise = share_before(u + 1e-2, lorentzian, tail, length, core)[1]
        rise -= share_before(u - 1e-2, lorentzian, tail, length, core)[1]
        if rise > 0:
            low, low_rise = u, rise
        else:
            high, high_rise = u, rise
    return low + (high - low) * low_rise / (low_rise - high_rise)  # smooth, for the sampler
