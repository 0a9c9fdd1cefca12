"""The test of `processors.peaks.scan`, compiled. Positions and widths are in cells."""

import math

import numpy as np

from processors.peaks.kernels import entry, part
from processors.peaks.kernels.model import Law, usual_fwhm
from tofcore.line_shape import FWHM_PER_SIGMA

WINDOW_FWHM, CORE_FWHM, STEP_FWHM = 60.0, 1.4, 0.2
LEAST_FWHM_CELLS = 1.0
APART, CORE = 1, 2
"""A cell's nearness to known lines: too near for a new one, or not even background."""
_FLANK_FWHM, _MOST_FLANKS, _LEAST_FLANK_SIGMAS = 2.6, 4, 2.5
_CELLS_A_WIDTH_HOLDS_FOR = 256


@entry
def scan_cells(
    counts: np.ndarray,
    live: np.ndarray,
    model: np.ndarray,
    nearness: np.ndarray,
    runs: np.ndarray,
    law: Law,
    reach_fwhm: float,
    prior: np.ndarray,
    threshold: float,
) -> np.ndarray:
    """Return rows of cell, ions and background. A box sum picks the few places worth the test.

    Each of the `runs` is a first cell and a stop.
    """
    sums, found, number = np.empty((counts.size + 1, 3)), np.empty((counts.size // 2 + 1, 3)), 0
    for run in range(len(runs)):
        start, stop = runs[run, 0], runs[run, 1]
        margin = int(2 * WINDOW_FWHM * max(_fwhm(law, start), _fwhm(law, stop))) + 4
        _add_up(counts, live, model, nearness, start - margin, stop + margin, sums)
        while start < stop:
            cell, start, ions, level = _next_candidate(sums, nearness, start, stop, law, threshold)
            fwhm = _fwhm(law, cell)
            if ions == 0 or not _tops_its_flanks(sums, cell, fwhm):
                continue
            total, nearest = 0.0, round(cell / (STEP_FWHM * fwhm))
            for shift in (0, 1, -1, 2, -2):
                if total < 1:
                    line = (nearest + shift) * STEP_FWHM * fwhm, fwhm, reach_fwhm
                    total += evidence(counts, live, model, sums, line, prior, threshold)
            if total >= 1 and number < len(found):
                found[number, 0] = _centroid(counts, live, cell, fwhm)
                found[number, 1], found[number, 2], number = ions, level, number + 1
    return found[:number]


@part
def _add_up(
    counts: np.ndarray,
    live: np.ndarray,
    model: np.ndarray,
    nearness: np.ndarray,
    first: int,
    stop: int,
    sums: np.ndarray,
) -> None:
    """Fill in the running sums that `_between` takes its differences from."""
    first = max(first, 0)
    seen = listening = explained = sums[first, 0] = sums[first, 1] = sums[first, 2] = 0.0
    for i in range(first, min(stop, counts.size)):
        if nearness[i] != CORE:
            seen, listening = seen + counts[i], listening + live[i]
            explained += model[i] * live[i]
        sums[i + 1, 0], sums[i + 1, 1], sums[i + 1, 2] = seen, listening, explained


@part
def _between(sums: np.ndarray, first: int, stop: int) -> tuple[float, float, float]:
    """Return the counts, the live share and the known lines' counts, outside those lines' cores."""
    a, b = min(max(first, 0), len(sums) - 1), min(max(stop, 0), len(sums) - 1)
    return sums[b, 0] - sums[a, 0], sums[b, 1] - sums[a, 1], sums[b, 2] - sums[a, 2]


@part
def _fwhm(law: Law, cell: int) -> float:
    return max(usual_fwhm(law, cell), LEAST_FWHM_CELLS)


@part
def _half_box(fwhm: float) -> int:
    return max(1, int(0.55 * fwhm))


@part
def _next_candidate(
    sums: np.ndarray, nearness: np.ndarray, start: int, end: int, law: Law, threshold: float
) -> tuple[int, int, float, float]:
    """Return the next box that tops its surroundings, where to go on, its ions and the level."""
    fwhm = _fwhm(law, start)
    half, wide, step = _half_box(fwhm), int(WINDOW_FWHM * fwhm) + 2, max(1, int(0.3 * fwhm))
    best, best_cell, ions, best_level = 0.4 * threshold, start, 0.0, 0.0
    i, stop = start, min(start + _CELLS_A_WIDTH_HOLDS_FOR, end)
    while i < stop:
        first, last = max(i - half, 0), min(i + half + 1, nearness.size)
        if sums[last, 0] - sums[first, 0] > 2.5 and nearness[i] == 0:
            box, box_live, box_model = _between(sums, first, last)
            around, around_live, around_model = _between(sums, i - wide, i + wide + 1)
            unexplained = max(around - box - around_model + box_model, 0.5)
            level = unexplained / max(around_live - box_live, 1e-9)
            expected = level * box_live + box_model
            if box > expected and (box - expected) ** 2 > 2 * best * expected:
                strength = box * math.log(box / expected) - box + expected
                if strength > best:
                    best, best_cell, best_level = strength, i, level
                    ions = 1.2 * (box - expected) * (last - first) / box_live
                    stop = min(i + int(1.2 * fwhm) + 2, end)
        i += step
    return best_cell, i, ions, best_level


@part
def _tops_its_flanks(sums: np.ndarray, cell: int, fwhm: float) -> bool:
    """Say whether the counts fall away on both sides, which they do not on a tail or a slope.

    In a crowd of lines they stay level for a while first.
    """
    box, box_live, box_model = _between(sums, cell - _half_box(fwhm), cell + _half_box(fwhm) + 1)
    near, length = int(CORE_FWHM * fwhm) + 1, int(_FLANK_FWHM * fwhm) + 1
    for side in (-1, 1):
        for away in range(_MOST_FLANKS):
            first = cell + side * (near + away * length) - (length - 1 if side < 0 else 0)
            flank, flank_live, flank_model = _between(sums, first, first + length)
            if flank_live <= 0:  # the spectrum's end, or the core of a known line
                if away > 0:
                    return False
                break
            fall = (box - box_model) / box_live - (flank - flank_model) / flank_live
            sigma = math.sqrt((box + flank) / (box_live * flank_live))
            if fall >= _LEAST_FLANK_SIGMAS * sigma:
                break
            if fall < -sigma or flank_model > 0.2 * flank or away == _MOST_FLANKS - 1:
                return False
    return True


@part
def _centroid(counts: np.ndarray, live: np.ndarray, cell: int, fwhm: float) -> float:
    ions = moment = 0.0
    for i in range(max(cell - int(fwhm), 0), min(cell + int(fwhm) + 1, counts.size)):
        ions, moment = ions + counts[i] / live[i], moment + (i - cell) * counts[i] / live[i]
    return cell + moment / max(ions, 1e-9)


@part
def evidence(
    counts: np.ndarray,
    live: np.ndarray,
    model: np.ndarray,
    sums: np.ndarray,
    line: tuple[float, float, float],
    prior: np.ndarray,
    threshold: float,
) -> float:
    """Return the likelihood ratio over the threshold, or else 1 or more.

    `line` is its centre, its width and its window's reach in widths.
    """
    centre, fwhm, reach_fwhm = line
    first = max(math.ceil(centre - CORE_FWHM * fwhm), 0)
    stop = min(int(centre + CORE_FWHM * fwhm) + 1, counts.size)
    reach = int((reach_fwhm - CORE_FWHM) * fwhm) + 1
    left, right = _between(sums, first - reach, first), _between(sums, stop, stop + reach)
    seen, flank_live, flank_model = left[0] + right[0], left[1] + right[1], left[2] + right[2]
    if flank_live <= 0 or stop <= first:
        return 0.0
    level = max(seen - flank_model, 0.5) / flank_live
    steepness = 0.5 / ((fwhm / FWHM_PER_SIGMA) ** 2 + 1 / 12)
    expected, area = level * flank_live + flank_model, 0.0
    for i in range(first, stop):
        seen, area = seen + counts[i], area + math.exp(-steepness * (i - centre) ** 2) * live[i]
        expected += live[i] * (level + model[i])
    total = 0.0
    for k in range(prior.shape[1]):
        log_ratio = -seen * math.log1p(prior[0, k])
        for i in range(first, stop):
            if counts[i] > 0:
                share = math.exp(-steepness * (i - centre) ** 2) / area
                log_ratio += counts[i] * math.log1p(
                    prior[0, k] * share * expected / (level + model[i])
                )
        total += prior[1, k] * math.exp(min(log_ratio - threshold, 50.0))
        if total >= 1:
            break
    return total
