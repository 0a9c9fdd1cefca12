"""Looking for new lines, with a false-alarm rate that holds however often we look.

Given that an ion fell in a wide window, it fell in cell i with a chance qᵢ that does not depend on
the background's level. With a line that has odds ρ to the background and shares sᵢ, the chance is
(qᵢ + ρ·sᵢ)/(1 + ρ). The ratio of the two likelihoods, averaged over ρ and over all positions, is a
martingale. By Ville's inequality it ever reaches 1/α with a chance of at most α.
"""

import math
from dataclasses import dataclass

import numpy as np

from processors.peaks.fit_kernel import Cells, add_lines
from processors.peaks.lines import TIME, widths
from processors.peaks.shape_prior import ShapePrior
from processors.peaks.stretch import Stretch
from processors.peaks.windows import places
from tofcore.jit import kernel
from tofcore.line_shape import FWHM_PER_SIGMA

WINDOW_FWHM = 60.0
_STEP_FWHM, _CORE_FWHM, _FLANK_FWHM, _APART_FWHM = 0.2, 1.4, 4.0, 3.0
_LEAST_FLANK_SIGMAS = 2.5


@dataclass(frozen=True, slots=True, eq=False)
class Method:
    """A window's reach in widths, and the prior: rows of odds ρ and of their weights."""

    reach_fwhm: float
    prior: np.ndarray


def _prior(odds: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.array([odds, weights / weights.sum()])


_ODDS = np.geomspace(10, 1e-4, 20)
_SHARES = np.linspace(0.975, 0.025, 20)
METHODS = {
    # Most of the weight is on the odds of a barely visible line on up to 100 counts a bin.
    "sequential": Method(WINDOW_FWHM, _prior(_ODDS, np.where(_ODDS > 0.005, 4.0, 1.0))),
    # Chen (2006), eq. 3.14 over 3.12: a narrow window, with flat priors on line and background.
    "odds-ratio": Method(3.0, _prior(_SHARES / (1 - _SHARES), np.ones(20))),
}


def log_threshold(prior: ShapePrior, bins: int, false_alarm: float) -> float:
    """Return the logarithm of the number of positions over the chance of any false line."""
    fwhm_bins = prior.shape.fwhm_bins_at(np.linspace(0, bins, 32))
    return math.log(bins * np.mean(1 / (_STEP_FWHM * fwhm_bins)) / false_alarm)


def scan(
    stretch: Stretch, known: np.ndarray, prior: ShapePrior, method: Method, threshold: float
) -> np.ndarray:
    """Return first guesses at the lines that stand apart from the known ones."""
    size, cell_bins = stretch.counts.size, stretch.cell_bins
    model, nearness = np.zeros(size), np.zeros(size, np.int8)
    if len(known):
        whole = Cells(np.array([0, size]), np.array([stretch.first_edge]), cell_bins)
        add_lines(model, whole, known, np.full(len(known), -1), prior.shape.chen)
        for level, reach in enumerate((_APART_FWHM, _CORE_FWHM), start=1):
            first = stretch.cells(known[:, TIME] - reach * widths(known))
            stop = stretch.cells(known[:, TIME] + reach * widths(known))
            nearness[places(first, stop - first)] = level
    shape = prior.shape
    origin = (shape.origin_bins - stretch.first_edge) / cell_bins - 0.5
    law = np.array([shape.fwhm_bins / cell_bins, shape.fwhm_growth, origin])
    data = stretch.counts, stretch.live, model
    found = _scan(*data, nearness, law, method.reach_fwhm, method.prior, threshold)
    time_bins = stretch.first_edge + (found[:, 0] + 0.5) * cell_bins
    return prior.guess(time_bins, found[:, 1], found[:, 2] / cell_bins)


@kernel()
def _scan(
    counts: np.ndarray,
    live: np.ndarray,
    model: np.ndarray,
    nearness: np.ndarray,
    law: np.ndarray,
    reach_fwhm: float,
    prior: np.ndarray,
    threshold: float,
) -> np.ndarray:
    """Return rows of cell, ions and background. A box sum picks the few places worth the test."""
    size = counts.size
    sums = np.empty((size + 1, 3))
    seen = exposed = explained = 0.0
    for i in range(size + 1):
        sums[i, 0], sums[i, 1], sums[i, 2] = seen, exposed, explained
        if i < size and nearness[i] < 2:
            seen, exposed, explained = (
                seen + counts[i],
                exposed + live[i],
                explained + model[i] * live[i],
            )

    found, number = np.empty((size // 2 + 1, 3)), 0
    best, best_cell, best_ions, best_level = 0.0, 0, 0.0, 0.0
    i, fwhm, half, wide, step, next_width = 0, 1.0, 1, 1, 1, 0
    while i < size or best > 0:
        if i >= next_width:
            fwhm, next_width = math.hypot(law[0], law[1] * (i - law[2])), i + 64
            half, wide, step = (
                max(1, int(0.55 * fwhm)),
                int(WINDOW_FWHM * fwhm) + 2,
                max(1, int(0.3 * fwhm)),
            )
        if best > 0 and i > best_cell + 1.2 * fwhm + 1:
            evidence, nearest = 0.0, round(best_cell / (_STEP_FWHM * fwhm))
            if _tops_its_flanks(sums, best_cell, half, fwhm):
                for shift in (0, 1, -1, 2, -2):
                    if evidence < 1:
                        centre = (nearest + shift) * _STEP_FWHM * fwhm
                        evidence += _evidence(
                            counts, live, model, sums, centre, fwhm, reach_fwhm, prior, threshold
                        )
            if evidence >= 1:
                found[number, 0], found[number, 1], found[number, 2] = (
                    best_cell,
                    best_ions,
                    best_level,
                )
                number += 1
            best = 0.0
        if i < size and nearness[i] == 0:
            first, stop = max(i - half, 0), min(i + half + 1, size)
            if sums[stop, 0] - sums[first, 0] > 2.5:
                box, box_live, box_model = _between(sums, first, stop)
                around, around_live, around_model = _between(sums, i - wide, i + wide + 1)
                level = max(around - box - around_model + box_model, 0.5) / max(
                    around_live - box_live, 1e-9
                )
                expected = level * box_live + box_model
                if box > expected and (box - expected) ** 2 > 0.8 * threshold * expected:
                    strength = box * math.log(box / expected) - box + expected
                    if strength > max(best, 0.4 * threshold):
                        best, best_cell, best_level = strength, i, level
                        best_ions = 1.25 * (box - expected) * (stop - first) / box_live
        i += step
    return found[:number]


@kernel(inline="always")
def _between(sums: np.ndarray, first: int, stop: int) -> tuple[float, float, float]:
    """Return the counts, the live share and the known lines' counts, outside those lines' cores."""
    first, stop = min(max(first, 0), len(sums) - 1), min(max(stop, 0), len(sums) - 1)
    return (
        sums[stop, 0] - sums[first, 0],
        sums[stop, 1] - sums[first, 1],
        sums[stop, 2] - sums[first, 2],
    )


@kernel()
def _tops_its_flanks(sums: np.ndarray, cell: int, half: int, fwhm: float) -> bool:
    """Say whether the counts fall away on both sides, which they do not on a tail or a slope."""
    box, box_live, box_model = _between(sums, cell - half, cell + half + 1)
    near, far = int(_CORE_FWHM * fwhm) + 1, int(_FLANK_FWHM * fwhm) + 2
    for first in (cell - far + 1, cell + near):
        flank, flank_live, flank_model = _between(sums, first, first + far - near)
        if flank_live > 0:
            rise = (box - box_model) / box_live - (flank - flank_model) / flank_live
            if rise < _LEAST_FLANK_SIGMAS * math.sqrt((box + flank) / (box_live * flank_live)):
                return False
    return True


@kernel()
def _evidence(
    counts: np.ndarray,
    live: np.ndarray,
    model: np.ndarray,
    sums: np.ndarray,
    centre: float,
    fwhm: float,
    reach_fwhm: float,
    prior: np.ndarray,
    threshold: float,
) -> float:
    """Return the likelihood ratio for a line at `centre` over the threshold, or else 1 or more."""
    first = max(math.ceil(centre - _CORE_FWHM * fwhm), 0)
    stop = min(int(centre + _CORE_FWHM * fwhm) + 1, counts.size)
    reach = int((reach_fwhm - _CORE_FWHM) * fwhm) + 1
    left, right = _between(sums, first - reach, first), _between(sums, stop, stop + reach)
    seen, flank_live, flank_model = left[0] + right[0], left[1] + right[1], left[2] + right[2]
    if flank_live <= 0 or stop <= first:
        return 0.0
    level = max(seen - flank_model, 0.5) / flank_live
    variance = (fwhm / FWHM_PER_SIGMA) ** 2 + 1 / 12
    contrast = np.empty(stop - first)
    expected, line = level * flank_live + flank_model, 0.0
    for i in range(first, stop):
        bell = math.exp(-0.5 * (i - centre) ** 2 / variance)
        contrast[i - first] = bell / (level + model[i])
        seen, line = seen + counts[i], line + bell * live[i]
        expected += live[i] * (level + model[i])
    total = 0.0
    for k in range(prior.shape[1]):
        log_ratio = -seen * math.log1p(prior[0, k])
        for i in range(first, stop):
            if counts[i] > 0:
                log_ratio += counts[i] * math.log1p(
                    prior[0, k] * contrast[i - first] * expected / line
                )
        total += prior[1, k] * math.exp(min(log_ratio - threshold, 50.0))
        if total >= 1:
            break
    return total
