"""Echoes in single ions: a gap that far too many counts have to the next."""

import math
from dataclasses import dataclass

import numpy as np

from processors.response.gaps import Gaps, Probes
from processors.results.detector import Echo

_REACH_DEAD_TIMES, _LEAST_REACH_TICKS, _CELLS_A_DEAD_TIME = 200, 2000, 16
_WIDTHS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_LEAST_EVIDENCE = 18.0
"""A log likelihood ratio of 6 σ, since some 10⁴ windows are tried."""
_LEVEL_DOUBT, _MOST_LEVEL, _LEAST_EXPECTED = 1.25, 1.5, 0.5
_PEAK_DOUBT = 1.7
"""How far off the probes may be at the spacing of two lines, whose ions can come together."""
_MOST_TRIED = 12
_PAST_EDGE = 1.3
"""In dead times: an echo's foot must leave the gaps that show the recovery."""


@dataclass(frozen=True, slots=True)
class EchoGaps:
    """An echo, its gaps from `first` up to `stop` in ticks, and the share of those that it is."""

    echo: Echo
    first: int
    stop: int
    purity: float


def find_echoes(gaps: Gaps, probes: Probes, dead_ticks: float) -> list[EchoGaps]:
    """Return the echoes, the clearest first."""
    cell = max(int(dead_ticks / _CELLS_A_DEAD_TIME), 1)
    cells = int(max(_REACH_DEAD_TIMES * dead_ticks, _LEAST_REACH_TICKS) / cell)
    own = gaps.to_next[gaps.to_next >= 0]
    seen = np.bincount(np.minimum(own // cell, cells), minlength=cells)[:cells].astype(float)
    expected = np.bincount(np.minimum(probes.gap // cell, cells), probes.weight, cells)[:cells]
    # Lines that move hide how uneven the yield is, and so leave all gaps fuller than expected.
    is_far = probes.gap > dead_ticks
    level = np.sum(own > dead_ticks) / max(probes.weight @ is_far, 1)
    expected = expected * np.clip(level, 1, _MOST_LEVEL)
    found, earliest = [], math.ceil((_PAST_EDGE * dead_ticks + 1) / cell)
    for _ in range(_MOST_TRIED):
        if not (window := _fullest(seen, expected)):
            break
        first, stop = _whole_bump(gaps, probes, seen, cell, earliest, *window)
        if echo := _echo_in(gaps, probes, first * cell, stop * cell):
            found.append(echo)
        seen[first:stop], expected[first:stop] = 0, own.size
    return found


def _fullest(seen: np.ndarray, expected: np.ndarray) -> tuple[int, int] | None:
    """Return the cells that most exceed what is expected, if that is beyond chance."""
    sums = np.pad(np.cumsum([seen, expected], axis=1), ((0, 0), (1, 0)))
    best, window = _LEAST_EVIDENCE, None
    for width in _WIDTHS:
        counts, mean = sums[:, width:] - sums[:, :-width]
        later, later_mean = (np.append(one, [0] * 2 * width)[2 * width :] for one in (counts, mean))
        doubt = np.where(mean > 2 * later_mean, _PEAK_DOUBT, _LEVEL_DOUBT)
        mean = np.maximum(doubt * mean, _LEVEL_DOUBT * later) + _LEAST_EXPECTED
        counts = np.maximum(counts, mean)
        evidence = counts * np.log(counts / mean) - counts + mean
        if evidence[first := int(evidence.argmax())] > best:
            best, window = evidence[first], (first, first + width)
    return window


def _whole_bump(
    gaps: Gaps, probes: Probes, seen: np.ndarray, cell: int, earliest: int, first: int, stop: int
) -> tuple[int, int]:
    """Widen a window to the bump's feet, against probes that are not such echoes themselves."""
    reach = 2 * (stop - first) + 1
    low, high = max(first - reach, min(earliest, first)), min(stop + reach, seen.size)
    to_last = np.roll(gaps.to_next, 1)[probes.ion] // cell
    plain = (to_last < low) | (to_last >= high)
    plain &= (probes.gap >= low * cell) & (probes.gap < high * cell)
    expected = np.bincount(probes.gap[plain] // cell, probes.weight[plain], high)
    is_over = seen[:high] > expected + np.sqrt(expected + 1)
    while first > low and is_over[first - 1]:
        first -= 1
    while stop < high and is_over[stop]:
        stop += 1
    return first, stop


def _echo_in(gaps: Gaps, probes: Probes, first: int, stop: int) -> EchoGaps | None:
    """Return the echo that these gaps hold, unless they are only two lines that come together."""
    is_followed = (gaps.to_next >= first) & (gaps.to_next < stop)
    is_open = (gaps.to_next >= first) | (gaps.to_next < 0)
    inside = (probes.gap >= first) & (probes.gap < stop)
    after, weight = probes.after[inside], probes.weight[inside]
    seen = int(is_followed.sum())
    # Probes that follow a count of their own shot alike are echoes as often as these are.
    alike = float(weight @ np.roll(is_followed, 1)[probes.ion[inside]])
    if (surplus := seen - weight.sum()) <= 0:
        return None
    echoes = surplus / (1 - alike / seen)
    share = float(echoes / is_open.sum())

    ticks = gaps.ticks[is_followed]
    middle = np.median(ticks)
    elsewhere = np.abs(gaps.ticks - middle) > 5 * np.median(np.abs(ticks - middle)) + 2
    due, usual = share / 2 * (is_open & elsewhere).sum(), weight @ elsewhere[after]
    if (is_followed & elsewhere).sum() < due + usual / 2 - 4 * math.sqrt(due + usual):
        return None

    summed = gaps.to_next[is_followed].sum() - (weight @ probes.gap[inside]) * (
        (seen - echoes) / max(weight.sum(), 1e-12)
    )
    delay = float(np.clip(summed / echoes, first, stop - 1)) * gaps.tick_bins
    width = math.sqrt(12 * gaps.to_next[is_followed].var() + 1) * gaps.tick_bins
    echo = Echo(delay, share, share * math.sqrt(seen) / surplus, width)
    return EchoGaps(echo, first, stop, min(float(echoes / seen), 1 - 1e-4))
