"""Single ions that a digitiser has recorded as pulses of many counts.

They are told from lines by being many, alike in size, and at random times, and by one of three
signs: they come before any ion can, keep to one bin, or lack the counting noise of a line.
"""

from typing import NamedTuple

import numpy as np

from processors.noise.scatter import STRAY_COUNTS, Floor

_LEAST_PULSES, _MOST_PULSES = 12, 200
_REACH_BINS, _APART_BINS = 16, 4
_LEAST_EARLY = 4
_BRIDGED_BINS = 4
"""A pulse that is hardly clear of a noisy floor shows in pieces."""
_ALIKE, _LEAST_SHARE = 4.0, 0.5
_MOST_GAP_RATIO = 0.75
"""The gaps' lower quartile over their median: 0.42 at random times, and near 1 in a comb."""
_SPIKE_SHARE = 0.9
_OFFSETS = np.arange(-_REACH_BINS, _REACH_BINS + 1)


class Pulses(NamedTuple):
    """`dispersion` is ⟨area²⟩/⟨area⟩: the variance over the mean of a sum of such pulses."""

    area: float
    dispersion: float
    length_bins: int


def find_pulses(counts: np.ndarray, floor: Floor, before_lines: int) -> Pulses | None:
    """Return the pulses, if most of what stands above the floor is pulses.

    No line can lie in the first `before_lines` bins.
    """
    found = _above(counts, floor, before_lines)
    return found if found or floor.clear else _above(counts, STRAY_COUNTS, before_lines)


def _above(counts: np.ndarray, floor: Floor, before_lines: int) -> Pulses | None:
    (bins,) = (counts > counts.dtype.type(floor.clear)).nonzero()
    if bins.size < _LEAST_PULSES:
        return None
    (breaks,) = (np.diff(bins) > (_BRIDGED_BINS if floor.clear else 1)).nonzero()
    firsts, lasts = bins[np.append(0, breaks + 1)], bins[np.append(breaks, -1)]
    gaps = firsts[1:] - lasts[:-1]
    is_lone = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)) > _APART_BINS
    (lone,) = (is_lone & (lasts - firsts < 1.5 * _REACH_BINS)).nonzero()
    if lone.size < max(_LEAST_PULSES, _LEAST_SHARE * firsts.size):
        return None
    steps = np.sort(np.diff(firsts))
    if steps[steps.size // 4] > _MOST_GAP_RATIO * steps[steps.size // 2]:
        return None

    lone = lone[:: lone.size // _MOST_PULSES + 1]
    first, last = firsts[lone, None], lasts[lone, None]
    places = (first + last) // 2 + _OFFSETS
    net = counts.take(places, mode="clip") - floor.level
    around = counts.take(places[:, :1] + 4 * np.arange(-4, 13), mode="clip")
    on_floor = np.sort(around)[:, 8] <= floor.level + 2 * floor.sigma
    net *= (first - 2 <= places) & (places <= last + 2)
    areas = net.sum(axis=1)
    usual = np.sort(areas)[areas.size // 2]
    alike = on_floor & (areas > max(usual / _ALIKE, 1)) & (areas < usual * _ALIKE)
    if alike.sum() < max(_LEAST_PULSES, _LEAST_SHARE * lone.size):
        return None
    early, by_rate = (last[alike] < before_lines).sum(), alike.sum() * before_lines / bins[-1]
    are_early = early >= max(_LEAST_EARLY, by_rate / 3)
    if not (are_early or _are_spikes(net[alike]) or _lack_noise(net[alike], floor)):
        return None
    areas = areas[on_floor & (areas > 0) & (areas < 2 * _ALIKE * usual)]
    length_bins = int(np.median((last - first)[alike])) + 1
    return Pulses(float(areas.mean()), float(areas @ areas / areas.sum()), length_bins)


def _are_spikes(net: np.ndarray) -> bool:
    """Say whether they keep to one bin. Even the narrowest lines often straddle two."""
    rows, tops = np.arange(len(net)), net.argmax(axis=1)
    beside = net[rows, tops - 1] + net[rows, (tops + 1) % _OFFSETS.size]
    return bool(beside.sum() < (1 - _SPIKE_SHARE) * net[rows, tops].sum())


def _lack_noise(net: np.ndarray, floor: Floor) -> bool:
    """Hold each against the next in time, and then against the next in its place within a bin."""
    centres = net @ _OFFSETS / net.sum(axis=1)
    nearest = np.floor(centres + 0.4).astype(np.int64)  # even lengths centre on a half
    columns = (np.arange(_OFFSETS.size) + nearest[:, None]) % _OFFSETS.size
    net = np.take_along_axis(net, columns, axis=1)
    return _agree(net, floor, 1) or _agree(net[np.argsort(centres - nearest)], floor, 2)


def _agree(net: np.ndarray, floor: Floor, matched: int) -> bool:
    """Say whether pairs of rows are more alike than Poisson errors allow, by χ²."""
    one, other = net[:-1:2], net[1::2]
    area, other_area = one.sum(axis=1, keepdims=True), other.sum(axis=1, keepdims=True)
    both = one + other
    used = both >= max(2, 4 * floor.sigma)
    variance = both / (area * other_area) + floor.level * (area**-2.0 + other_area**-2.0)
    squares = (one / area - other / other_area) ** 2 / np.where(used, variance, np.inf)
    freedom = used.sum(axis=1) - matched
    chi_square, freedom = squares.sum(axis=1)[freedom > 0], freedom[freedom > 0]
    # Wilson and Hilferty's normal scores, capped so that a few pile-ups cannot outvote the rest.
    spread = 2 / (9 * freedom)
    scores = np.minimum((np.cbrt(chi_square / freedom) - 1 + spread) / np.sqrt(spread), 2)
    return bool(scores.sum() < -max(0.9 * scores.size, 5 * scores.size**0.5))
