"""The posterior density of lines on a background, and a Metropolis walk through it."""

import math
from typing import NamedTuple

import numpy as np

from processors.peaks.kernels import entry, part
from processors.peaks.kernels.shape import read_table, share_before, top_fwhm

# A point holds these; for an irregular shape its wings, tail and log tail length; then each line's
# ions; then the tops of the unnamed lines in rising order.
ROOT_BACKGROUND, LOG_WIDTH, SHIFT, SPILL, FIRST_SKIRT = range(5)
LEAST_IONS = 1e-12
PROPOSAL_DOF = 5.0


class Density(NamedTuple):
    """All that the density depends on. Times are in bins, and `edges` bound the cells."""

    edges: np.ndarray
    counts: np.ndarray
    live: np.ndarray
    spill: np.ndarray
    table: np.ndarray
    """The whole shape, or the core of an irregular one."""
    skirt_priors: np.ndarray
    """A row of mean and spread for each of an irregular shape's parameters."""
    misfit: float
    named_times: np.ndarray
    lines: int
    fwhm_bins: float
    width_scale: float
    shift_scale: float
    shift_dof: float
    log_prior: bool
    low: np.ndarray
    high: np.ndarray


@part
def _fill_ions(point: np.ndarray, density: Density, ions: np.ndarray) -> None:
    edges, table, named = density.edges, density.table, density.named_times.size
    background = point[ROOT_BACKGROUND] ** 2
    per_bin = math.exp(-point[LOG_WIDTH]) / density.fwhm_bins
    first_line = FIRST_SKIRT + len(density.skirt_priors)
    irregular, wings, tail, length, top = first_line > FIRST_SKIRT, 0.0, 0.0, 1.0, 0.0
    if irregular:
        wings, tail = point[FIRST_SKIRT], point[FIRST_SKIRT + 1]
        length = math.exp(point[FIRST_SKIRT + 2])
        top = top_fwhm(wings, tail, length, table)
    for cell in range(ions.size):
        ions[cell] = background * (edges[cell + 1] - edges[cell]) + LEAST_IONS
        ions[cell] += point[SPILL] * density.spill[cell]
    for line in range(density.lines):
        if line < named:
            time = density.named_times[line] + point[SHIFT]
        else:
            time = point[first_line + density.lines + line - named]
        amount, before = point[first_line + line], 0.0
        for edge in range(edges.size):
            u = (edges[edge] - time) * per_bin
            if irregular:
                share = share_before(u + top, wings, tail, length, table)[0]
            else:
                share = read_table(table, u)[0]
            if edge:
                ions[edge - 1] += amount * max(share - before, 0.0)
            before = share


@part
def _log_density(point: np.ndarray, density: Density, ions: np.ndarray) -> float:
    first_line = FIRST_SKIRT + len(density.skirt_priors)
    for index in range(point.size):
        if not density.low[index] <= point[index] <= density.high[index]:
            return -math.inf
        if index > first_line + density.lines and point[index] < point[index - 1]:
            return -math.inf
    _fill_ions(point, density, ions)
    total = -math.log1p((point[LOG_WIDTH] / density.width_scale) ** 2)
    dof = density.shift_dof
    total -= (dof + 1) / 2 * math.log1p((point[SHIFT] / density.shift_scale) ** 2 / dof)
    for skirt in range(len(density.skirt_priors)):
        mean, spread = density.skirt_priors[skirt, 0], density.skirt_priors[skirt, 1]
        total -= ((point[FIRST_SKIRT + skirt] - mean) / spread) ** 2 / 2
    for line in range(density.lines if density.log_prior else 0):
        total -= math.log1p(point[first_line + line])
    likelihood = 0.0
    for cell in range(ions.size):
        if ions[cell] <= 0:
            return -math.inf
        likelihood -= density.live[cell] * ions[cell]
        if density.counts[cell]:
            likelihood += density.counts[cell] * math.log(ions[cell])
    return total + likelihood / density.misfit


@entry
def evaluate(points: np.ndarray, density: Density) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's log density, but for a constant, and its ions in each cell.

    The likelihood is Σ counts·ln(ions) − live·ions, that of a counter which listens for the
    `live` share of the shots. The width's prior is that of Lehto et al. (2015), §3.1, with its
    pole rounded off; the shift's is Student's t.
    """
    logs = np.empty(points.shape[0])
    ions = np.zeros((points.shape[0], density.counts.size))
    for row in range(points.shape[0]):
        logs[row] = _log_density(points[row], density, ions[row])
    return logs, ions


@entry
def walk(
    density: Density,
    point: np.ndarray,
    moves: np.ndarray,
    log_chances: np.ndarray,
    whitener: np.ndarray,
    centre: np.ndarray,
    step_every: int,
) -> tuple[np.ndarray, int]:
    """Return a Metropolis chain from `point`, and how many of its moves were accepted.

    Every `step_every`th move is a step from where the chain is (Lehto et al. 2015, eq. 6). The
    others are fresh draws about `centre` from a Student's t, which `whitener` makes standard.
    """
    chain = np.empty(moves.shape)
    ions, here, there = np.empty(density.counts.size), point.copy(), point.copy()
    log_here, accepted = _log_density(here, density, ions), 0
    drawn_here = _log_proposal(here, whitener, centre)
    for step in range(moves.shape[0]):
        fresh = step % step_every != 0
        for index in range(there.size):
            there[index] = (centre[index] if fresh else here[index]) + moves[step, index]
        log_there = _log_density(there, density, ions)
        drawn_there = _log_proposal(there, whitener, centre)
        if log_chances[step] < log_there - log_here + fresh * (drawn_here - drawn_there):
            here, there, log_here, drawn_here = there, here, log_there, drawn_there
            accepted += 1
        for index in range(here.size):
            chain[step, index] = here[index]
    return chain, accepted


@part
def _log_proposal(point: np.ndarray, whitener: np.ndarray, centre: np.ndarray) -> float:
    square = 0.0
    for row in range(whitener.shape[0]):
        standard = 0.0
        for index in range(point.size):
            standard += whitener[row, index] * (point[index] - centre[index])
        square += standard * standard
    return -(PROPOSAL_DOF + whitener.shape[0]) / 2 * math.log1p(square / PROPOSAL_DOF)
