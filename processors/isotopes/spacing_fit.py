"""Lines of one shape at known spacings, over several masses, with amounts that may be tied.

Amounts are not held above 0, so that their errors hold also where an interference is absent.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tofcore.line_shape import LineShape

_ROUNDS, _SETTLED = 12, 0.01
_NUDGE, _MORE_SHOTS = 1e-3, 100


class Cells(NamedTuple):
    """Runs of cells laid end to end; `run` numbers them, and each has its own background."""

    low: np.ndarray
    high: np.ndarray
    counts: np.ndarray
    live: np.ndarray
    run: np.ndarray


@dataclass(frozen=True, eq=False)
class Problem:
    """The lines, which all move and widen together, and what else the cells hold."""

    cells: Cells
    others: np.ndarray
    """A row of ions a cell for each further thing whose size is free, with about 1 expected."""
    known: np.ndarray
    """The ions a cell of what is not fitted."""
    shape: LineShape
    foreign_shape: LineShape
    foreign: np.ndarray
    """Which lines are of the other family: they have its shape, and stay where they are."""
    time_bins: np.ndarray
    prior: np.ndarray
    """Rows of mean and σ for each line's ions. For a tied line, they are not used."""
    room: np.ndarray
    """The ions of the report's peaks that each line stands in for."""
    tied_to: np.ndarray
    """The line of which each one is the hydride, or −1."""
    hydride_prior: tuple[float, float]
    move_sigmas: tuple[float, float, float]
    """Of the shift in bins, the relative stretch of the spacings, and the log of the width."""


class Solution(NamedTuple):
    """The lines' ions with their covariance, and what the fit leaves."""

    ions: np.ndarray
    covariance: np.ndarray
    floor: np.ndarray
    """The part of the covariance that stays, if a hundred times the shots leave the rest."""
    chi_square: float
    """The deviance, with the priors' share."""
    shares: np.ndarray
    """Of each line, in each cell."""
    pulls: np.ndarray
    """Each cell's residual over its σ."""
    precision: np.ndarray
    """Of each cell's ions."""


def solve(problem: Problem) -> Solution:
    """Return the best fit by Fisher scoring."""
    cells, lines, tied = problem.cells, problem.time_bins.size, problem.tied_to >= 0
    flats = cells.run == np.unique(cells.run)[:, None]
    linear = np.vstack([problem.others, flats])
    mean, sigma = np.array(
        [
            *problem.prior,
            problem.hydride_prior,
            *((0.0, one) for one in problem.move_sigmas),
            *[(1.0, 10.0)] * len(problem.others),
            *[(0.0, np.inf)] * len(flats),
        ]
    ).T
    x, weight, arrived = mean.copy(), sigma**-2.0, cells.counts / cells.live
    rate, covariance = np.convolve(arrived + 0.5, np.ones(3) / 3, "same"), np.zeros(0)
    for number in range(_ROUNDS):
        ions, by_x = _amounts(x, problem.tied_to, tied)
        shares, moves = _shares(problem, *x[lines + 1 : lines + 4])
        slopes = np.vstack([by_x.T @ shares, np.maximum(ions, 0) @ moves, linear])
        if number:
            beneath = np.maximum(x[lines + 4 :], 0) @ linear + problem.known
            rate = (
                np.maximum(np.maximum(ions, 0) @ shares + beneath, 0) + 0.5 / cells.counts.size**0.5
            )
        precision = cells.live / rate
        rest = arrived - ions @ shares - x[lines + 4 :] @ linear - problem.known
        curvature = (slopes * precision) @ slopes.T + np.diag(weight)
        covariance = _inverse(curvature)
        score = slopes @ (precision * rest) + weight * (mean - x)
        step = covariance @ score
        if number > 1 and step @ score < _SETTLED:
            break
        stride = np.abs(step[lines + 1 : lines + 4 : 2]) / (
            0.3 * problem.shape.fwhm_bins_at(problem.time_bins[0]),
            0.2,
        )
        x += step / max(1.0, *stride)
    pulls = rest * np.sqrt(precision)
    # Not the pulls: amounts below 0 widen their σ, and so would pass for a better fit.
    fitted = cells.live * (np.maximum(arrived - rest, 0) + 0.5 / cells.counts.size**0.5)
    deviance = fitted - cells.counts * (1 + np.log(fitted / np.maximum(cells.counts, 1e-9)))
    chi_square = float(2 * deviance.sum() + weight @ (x - mean) ** 2)
    later = _inverse(_MORE_SHOTS * curvature - (_MORE_SHOTS - 1) * np.diag(weight))
    now, later = (by_x @ one[: lines + 1, : lines + 1] @ by_x.T for one in (covariance, later))
    floor = (_MORE_SHOTS * later - now) / (_MORE_SHOTS - 1)
    return Solution(ions, now, floor, chi_square, shares, pulls, precision)


def _inverse(curvature: np.ndarray) -> np.ndarray:
    norms = np.outer(*[np.sqrt(curvature.diagonal())] * 2)
    inverse: np.ndarray = np.linalg.inv(curvature / norms + 1e-12 * np.eye(len(norms))) / norms
    return inverse


def _amounts(x: np.ndarray, tied_to: np.ndarray, tied: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each line's ions, and their slopes by the lines' own and by the hydride share."""
    lines, hydrides = tied.size, np.flatnonzero(tied)
    ions, by_x = x[:lines].copy(), np.eye(lines, lines + 1) * ~tied[:, None]
    ions[hydrides] = x[lines] * x[tied_to[hydrides]]
    by_x[hydrides, tied_to[hydrides]], by_x[hydrides, lines] = x[lines], x[tied_to[hydrides]]
    return ions, by_x


def _shares(
    problem: Problem, shift: float, stretch: float, log_width: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each line's share in each cell, and its slopes by the three."""
    spacing = (problem.time_bins - problem.time_bins[0])[:, None]
    centres = problem.time_bins[:, None] + shift + stretch * spacing
    fwhm = problem.shape.fwhm_bins_at(centres) * np.exp(log_width)
    widths = (np.array([problem.cells.low, problem.cells.high])[:, None] - centres) / fwhm
    before = problem.shape.share_before(widths)
    density = (problem.shape.share_before(widths + _NUDGE) - before) / _NUDGE
    by_shift, by_width = (density[0] - density[1]) / fwhm, -np.diff(density * widths, axis=0)[0]
    shares, moves = before[1] - before[0], np.array([by_shift, by_shift * spacing, by_width])
    edges = np.column_stack([problem.cells.low, problem.cells.high])
    for line in np.flatnonzero(problem.foreign):
        shares[line] = problem.foreign_shape.shares(edges, problem.time_bins[line])[:, 0]
        moves[:, line] = 0
    return shares, moves
