"""Echoes in a histogram alone: a bump of one share, at one delay, behind every strong line."""

import math

import numpy as np

from processors.results.detector import Echo
from processors.rough_peaks import RoughPeaks
from tofcore import Calibration

NEAREST_FWHM, REACH_FWHM, MOST_SHARE = 1.8, 100.0, 0.1
"""What is nearer or larger is taken for a part of the line's shape."""
_MOST_LINES, _LEAST_LINES, _LEAST_COUNTS = 12, 3, 100
_CLEAR_SIGMAS, _SHARE_DOUBT, _MOST_TRIED = 3.5, 0.3, 8
_FAR_MZ = 0.4
"""Further behind, a series of isotopes with their hydrides or oxides could pass for an echo."""


class _Sums:
    """The counts between any two flight times."""

    def __init__(self, counts: np.ndarray, stop: float) -> None:
        self._counts = counts[: max(int(stop), 1)]
        self._before = np.cumsum(self._counts) - self._counts

    def __call__(self, middle: np.ndarray, width: np.ndarray) -> np.ndarray:
        ends = np.clip([middle + 0.5 - width / 2, middle + 0.5 + width / 2], 0, self._counts.size)
        bins = np.minimum(ends.astype(np.int64), self._counts.size - 1)
        low, high = self._before[bins] + (ends - bins) * self._counts[bins]
        within: np.ndarray = np.maximum(high - low, 0)
        return within


def echoes_in_histogram(
    counts: np.ndarray, rough: RoughPeaks, scale: Calibration | None
) -> list[Echo]:
    """Return the echoes that three strong lines show and none lacks, the earliest first."""
    chosen = np.argsort(-rough.counts)[:_MOST_LINES]
    chosen = chosen[rough.counts[chosen] > _LEAST_COUNTS]
    if chosen.size < _LEAST_LINES:
        return []
    time, fwhm = rough.time_bins[chosen, None], np.maximum(rough.fwhm_bins[chosen, None], 1.5)
    usual = float(np.median(fwhm))
    sums = _Sums(counts, time.max() + (REACH_FWHM + 4) * fwhm.max())
    delays = usual * np.arange(NEAREST_FWHM, REACH_FWHM, 0.25)
    own = sums(time, fwhm) + 1e-9
    here, before, after = (sums(time + delays + side * fwhm, fwhm) for side in (0, -1.5, 1.5))
    beside = np.minimum(before, after)
    share, sigma = (here - beside) / own, np.sqrt(here + beside + 1) / own
    shows = (share > _CLEAR_SIGMAS * sigma) & (share < MOST_SHARE)

    behind = time - time.T
    may_be_echo = ((behind > 0) & (behind < delays[-1]) & (own < MOST_SHARE * own.T)).any(axis=1)
    scores = np.zeros(delays.size)
    witnesses = {}
    for at in np.flatnonzero(shows.sum(axis=0) >= _LEAST_LINES).tolist():
        common = np.median(share[shows[:, at], at])
        agrees = np.abs(share[:, at] - common) < 3 * sigma[:, at] + _SHARE_DOUBT * common
        lacks = here[:, at] + 3 * np.sqrt(here[:, at] + 1) < (1 - _SHARE_DOUBT) * common * own[:, 0]
        witnesses[at] = agrees & shows[:, at]
        is_common = witnesses[at].sum() >= max(_LEAST_LINES, 2 * np.sum(~agrees & ~may_be_echo))
        if is_common and not (lacks & ~may_be_echo).any():
            scores[at] = np.sum((share / sigma)[witnesses[at], at])

    found = []
    for _ in range(_MOST_TRIED):
        if not scores[at := int(scores.argmax())]:
            break
        scores[np.abs(delays - delays[at]) < 2 * usual] = 0
        lines = time[witnesses[at]], fwhm[witnesses[at]]
        if _is_bump(sums, *lines, delays[at]) and not _is_mass_step(*lines, delays[at], scale):
            found.append(_measured(sums, *lines, delays[at]))
    return sorted(found, key=lambda one: one.delay_bins)


def _is_bump(sums: _Sums, time: np.ndarray, fwhm: np.ndarray, delay: float) -> bool:
    """Say whether the lines' summed counts dip on both sides, as those of a tail do not."""
    steps = np.array([-1.5, -1.0, -0.8, -0.6, 0, 1.5])
    *early, top, late = sums(time + delay + steps * fwhm, fwhm / 2).sum(axis=0)
    dip = max(min(early), late)
    return bool(top - dip > max(_CLEAR_SIGMAS * math.sqrt(top + dip), 0.2 * top))


def _is_mass_step(
    time: np.ndarray, fwhm: np.ndarray, delay: float, scale: Calibration | None
) -> bool:
    """Say whether one difference in mass would put the bumps in the same places."""
    if scale is None or (steps := delay * scale.mz_per_bin(time)).max() < _FAR_MZ:
        return False
    return bool(delay * (1 - steps.min() / steps.max()) < 2 * np.median(fwhm))


def _measured(sums: _Sums, time: np.ndarray, fwhm: np.ndarray, delay: float) -> Echo:
    """Hold the area, the mean and the variance of the summed bumps against the lines' own."""
    usual = float(np.median(fwhm))
    reach = min(1.5 * usual, delay / 3)
    wide, own_wide = (sums(time + shift, np.array(2 * reach)) for shift in (delay, 0))
    due = np.quantile(wide / own_wide, 0.5, method="lower") * own_wide
    is_alone = (wide < 1.1 * due + 3 * np.sqrt(due))[:, 0]  # with no other line in reach
    time = time[is_alone]
    offsets, step = np.linspace(-reach, reach, 13, retstep=True)

    def moments(shift: float, floor: float) -> tuple[float, float, float]:
        profile = np.maximum(sums(time + shift + offsets, np.array(step)).sum(axis=0) - floor, 1e-9)
        mean = float(np.average(offsets, weights=profile))
        return float(profile.sum()), mean, float(np.average((offsets - mean) ** 2, weights=profile))

    beside = sums(time + delay + np.array([-2.5, 2.5]) * usual, np.array(usual)).sum(axis=0)
    floor = float(beside[1] if delay < 5 * usual else beside.min()) * step / usual
    own, own_mean, own_variance = moments(0, floor)
    delay += moments(delay, floor)[1] - own_mean
    area, mean, variance = moments(delay, floor)
    width = math.sqrt(12 * max(variance - own_variance, 0) + 1)
    sigma = math.sqrt(area + 4 * floor * offsets.size) / own
    return Echo(float(delay + mean - own_mean), area / own, sigma, width)
