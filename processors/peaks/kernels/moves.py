"""The changes that a window's lines can undergo. Each returns new lines, as first guesses."""

import math

import numpy as np

from processors.peaks.kernels import allocating_part, part
from processors.peaks.kernels.model import Law, usual_fwhm
from processors.peaks.lines import (
    ANNOUNCED,
    BACKGROUND,
    BLEND_FWHM,
    COLUMNS,
    FREEDOM,
    HELD,
    IONS,
    LOG_FWHM,
    LOG_TAIL_FWHM,
    LORENTZIAN,
    TAIL,
    TIED,
    TIME,
)


@allocating_part
def copied(lines: np.ndarray, count: int) -> np.ndarray:
    """Return `count` rows that begin with the lines. Any further ones repeat the last."""
    copy = np.empty((count, COLUMNS))
    for k in range(count):
        for j in range(COLUMNS):
            copy[k, j] = lines[min(k, len(lines) - 1), j]
    return copy


@part
def distance_fwhm(lines: np.ndarray, k: int, time_bins: float) -> float:
    """Return how many of its own widths line k lies from a flight time."""
    distance: float = abs(lines[k, TIME] - time_bins) * math.exp(-lines[k, LOG_FWHM])
    return distance


@allocating_part
def without(lines: np.ndarray, gone: int) -> np.ndarray:
    """Return the other lines; one that was blended with the line that goes takes over its ions."""
    others = copied(lines, len(lines) - 1)
    heir, nearest = len(others), BLEND_FWHM
    for k in range(len(others)):
        for j in range(COLUMNS if k >= gone else 0):
            others[k, j] = lines[k + 1, j]
        if distance_fwhm(others, k, lines[gone, TIME]) < nearest:
            heir, nearest = k, distance_fwhm(others, k, lines[gone, TIME])
    if heir < len(others):
        others[heir, IONS] += lines[gone, IONS]
    return others


@part
def tie(lines: np.ndarray, k: int, law: Law) -> None:
    """Give line k the spectrum's shape, in place."""
    lines[k, LOG_FWHM], lines[k, FREEDOM] = math.log(usual_fwhm(law, lines[k, TIME])), TIED
    lines[k, LORENTZIAN], lines[k, TAIL] = law.lorentzian, law.tail
    lines[k, LOG_TAIL_FWHM] = law.log_tail_fwhm


@allocating_part
def with_new(lines: np.ndarray, parent: int, time_bins: float, ions: float, law: Law) -> np.ndarray:
    """Return the lines and one more, on the background of its parent."""
    new = len(lines)
    more = copied(lines, new + 1)
    more[new, TIME], more[new, IONS] = time_bins, ions
    more[new, BACKGROUND], more[new, ANNOUNCED], more[new, HELD] = lines[parent, BACKGROUND], 0, 0
    tie(more, new, law)
    return more
