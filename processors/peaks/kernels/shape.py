"""A line's shape with its slopes. `LineShape.shares` is the plain version."""

import math

import numpy as np

from processors.peaks.kernels import entry, part
from processors.peaks.kernels.model import Cells
from processors.peaks.lines import IONS, LOG_FWHM, LOG_TAIL_FWHM, LORENTZIAN, TAIL, TIME
from tofcore.line_shape import CHEN_FWHM, FWHM_PER_SIGMA

_REACH_SIGMAS, _NODES_PER_SIGMA = 10, 64
_NODES = np.linspace(-_REACH_SIGMAS, _REACH_SIGMAS, 2 * _REACH_SIGMAS * _NODES_PER_SIGMA + 1)
_NORMAL = np.array(
    [(math.erfc(-z / 2**0.5) / 2, math.exp(-z * z / 2) / math.tau**0.5) for z in _NODES]
)


@part
def normal(z: float) -> tuple[float, float]:
    """Return the normal distribution and its density, by Taylor series from a table's nodes."""
    if not abs(z) < _REACH_SIGMAS:
        return (1.0 if z > 0 else 0.0), 0.0
    node = int((z + _REACH_SIGMAS) * _NODES_PER_SIGMA + 0.5)
    near = node / _NODES_PER_SIGMA - _REACH_SIGMAS
    step, bell = z - near, _NORMAL[node, 1]
    first, second = -near * step, (near * near - 1) * step * step / 2
    return _NORMAL[node, 0] + bell * step * (1 + first / 2 + second / 3), bell * (
        1 + first + second
    )


@part
def share_before(
    u: float, lorentzian: float, tail: float, length: float, chen: bool
) -> tuple[float, float, float, float, float]:
    """Return a line's share before `u` widths, and its slopes by u and by the next three."""
    z = u * FWHM_PER_SIGMA
    gaussian, bell = normal(z)
    share, density = gaussian, bell * FWHM_PER_SIGMA
    if chen:
        speed = 1 / max(1 + CHEN_FWHM * u, 0.1)
        share, density = normal(-math.sqrt(2) * speed)
        share, density = 2 * share, density * math.sqrt(8) * CHEN_FWHM * speed * speed
    by_lorentzian = by_tail = by_length = 0.0
    if lorentzian > 0:
        by_lorentzian = 0.5 + math.atan(2 * u) / math.pi - share
        share += lorentzian * by_lorentzian
        density += lorentzian * (2 / math.pi / (1 + 4 * u * u) - density)
    if tail > 0:
        decay = 1 / (length * FWHM_PER_SIGMA)
        late = normal(z - decay)[0]
        if late > 0:
            late *= math.exp(decay * (decay / 2 - z))
        by_tail, by_length = gaussian - late - share, -tail * decay * (late * (z - decay) + bell)
        share += tail * by_tail
        density += tail * (late / length - density)
    return share, density, by_lorentzian * (1 - tail), by_tail, by_length


@entry
def add_lines(
    ions: np.ndarray, cells: Cells, lines: np.ndarray, owners: np.ndarray, chen: bool
) -> None:
    """Add each line's ions to the cells of every window but its owner, as far as they curve.

    What is left of the wings there counts as background, and is taken off all the way in, since a
    step in the model would look like a line.
    """
    starts, first_edge, cell_bins = cells
    window = 0
    for k in range(len(lines)):
        area, time, fwhm = lines[k, IONS], lines[k, TIME], math.exp(lines[k, LOG_FWHM])
        shape = lines[k, LORENTZIAN], lines[k, TAIL], math.exp(lines[k, LOG_TAIL_FWHM]), chen
        early = 6 + 2 * math.sqrt(math.sqrt(area)) if chen or shape[0] > 0 else 3.0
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
def top_fwhm(lorentzian: float, tail: float, length: float, chen: bool) -> float:
    """Return how many widths a tail moves a line's top behind the centre of its core."""
    low, high = 0.0, 1.5 if tail > 0 else 0.0
    while high - low > 1e-4:
        u = (low + high) / 2
        before = share_before(u - 1e-3, lorentzian, tail, length, chen)[1]
        rises = share_before(u + 1e-3, lorentzian, tail, length, chen)[1] > before
        low, high = (u, high) if rises else (low, u)
    return low
