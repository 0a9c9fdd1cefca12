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
_WIDEST, _CORE_FWHM, _BLURS, _WING_DOUBT = 1.5, 1.45, (0.0, 0.7, 1.4, 2.1), 0.03
_FAR_MZ = 0.4
"""Further behind, a series of isotopes with their hydrides or oxides could pass for an echo."""


class _Sums:
    """The counts between any two flight times."""

    def __init__(self, counts: np.ndarray, stop: float) -> None:
        self._counts = counts[: max(int(stop), 1)]
        self._through = np.cumsum(self._counts)

    def __call__(self, middle: np.ndarray, width: np.ndarray) -> np.ndarray:
        ends = np.clip([middle + 0.5 - width / 2, middle + 0.5 + width / 2], 0, self._counts.size)
        bins = np.minimum(ends.astype(np.int64), self._counts.size - 1)
        low, high = self._through[bins] + (ends - bins - 1) * self._counts[bins]
        within: np.ndarray = np.maximum(high - low, 0)
        return within


def echoes_in_histogram(
    counts: np.ndarray, rough: RoughPeaks, scale: Calibration | None
) -> list[Echo]:
    """Return the echoes that three strong lines show and none lacks, the earliest first."""
    chosen = np.argsort(-rough.counts)[:_MOST_LINES]
    chosen = chosen[rough.counts[chosen] > _LEAST_COUNTS]
    if chosen.size >= _LEAST_LINES:  # a blend has no one delay
        chosen = chosen[rough.fwhm_bins[chosen] < _WIDEST * np.median(rough.fwhm_bins[chosen])]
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
    showing = shows.sum(axis=0)
    ordered, every = np.sort(np.where(shows, share, 1.0), axis=0), np.arange(delays.size)
    common = (ordered[(showing - 1) // 2, every] + ordered[showing // 2, every]) / 2  # a median
    agrees = np.abs(share - common) < 3 * sigma + _SHARE_DOUBT * common
    lacks = here + 3 * np.sqrt(here + 1) < (1 - _SHARE_DOUBT) * common * own
    witnesses, against = agrees & shows, (~agrees)[~may_be_echo].sum(axis=0)
    is_common = witnesses.sum(axis=0) >= np.maximum(_LEAST_LINES, against)
    is_common &= ~lacks[~may_be_echo].any(axis=0)
    scores = (share / sigma * witnesses).sum(axis=0) * is_common

    found = []
    for _ in range(_MOST_TRIED):
        if not scores[at := int(scores.argmax())]:
            break
        scores[np.abs(delays - delays[at]) < 2 * usual] = 0
        lines = time[witnesses[:, at]], fwhm[witnesses[:, at]]
        if _is_bump(sums, *lines, delays[at]) and not _is_mass_step(*lines, delays[at], scale):
            found.append(_measured(sums, lines[0], usual, delays[at]))
    found = [one for one in found if _CLEAR_SIGMAS * one.share_sigma < one.share < MOST_SHARE]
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


def _measured(sums: _Sums, time: np.ndarray, usual: float, near: float) -> Echo:
    """Fit a copy of each line, on its own wing and a floor, at one delay and with one blur."""
    step = usual / 4
    cells = near + step * np.arange(-8, 9)
    cells = cells[cells > _CORE_FWHM * usual]
    counts = sums(time + cells, np.array(step))
    weights = 1 / (counts.sum(axis=1, keepdims=True) * counts.sum(axis=0) / counts.sum() + 0.5)
    delays, blurs = (
        one.reshape(-1, 1, 1)
        for one in np.meshgrid(near + usual * np.linspace(-1, 1, 25), usual * np.array(_BLURS))
    )
    copies = sums(time + cells - delays, step + blurs) * step / (step + blurs)
    terms = np.stack(np.broadcast_arrays(copies, (near / cells) ** 2, 1.0), axis=-2)
    covariance = np.linalg.pinv((terms * weights[:, None]) @ terms.swapaxes(-1, -2))
    sizes = covariance @ (terms @ (weights * counts)[..., None])
    misfit = (((sizes * terms).sum(axis=-2) - counts) ** 2 * weights).sum(axis=-1)
    most = 3 * cells.size  # past this, a line has a neighbour there
    best = int(np.argmin(np.minimum(misfit, misfit.min(axis=0) + most).sum(axis=1)))
    shares = sizes[best, :, 0, 0]
    precision = 1 / (covariance[best, :, 0, 0] * np.maximum(misfit[best] / cells.size, 1) ** 2)
    share = float(np.average(shares, weights=precision))
    scatter = max(float(precision @ (shares - share) ** 2) / (shares.size - 1), 1)
    sigma = math.hypot(math.sqrt(scatter / precision.sum()), _WING_DOUBT * share)
    return Echo(delays[best].item(), share, sigma, math.hypot(blurs[best].item(), 1))
