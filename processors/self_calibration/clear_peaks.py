"""Where a spectrum's clear peaks lie, in bins: quickly, and with no mass scale or line shape.

A position is the centre of a peak's top, as a Gaussian window about as wide as the peak sees it.
A flat background does not move it, a neighbour hardly does, and tails are allowed for.
"""

from dataclasses import dataclass

import numpy as np

from tofcore import Spectrum

FWHM_PER_SIGMA = 2.3548200450309493
_CELLS_PER_FWHM = 2.5
_MAX_PEAKS = 250
_BACKGROUND_CELLS = 64
_VALLEY_CELLS = 10
_LEAST_HEIGHT_SIGMAS, _LEAST_VALLEY_SIGMAS = 4.5, 2.5
_LEAST_LIVE_SHARE = 0.01
_SKEW_PEAKS, _NARROW_WINDOW = 24, 0.4
_SHIFT_FWHM_PER_YIELD = 0.12  # Lehto et al. (2015), eq. 9


@dataclass(frozen=True, slots=True, eq=False)
class ClearPeaks:
    """Peaks in order of flight time; `counts` are the recorded counts of their tops."""

    time_bins: np.ndarray
    sigma_bins: np.ndarray
    fwhm_bins: np.ndarray
    counts: np.ndarray

    def __len__(self) -> int:
        return self.time_bins.size

    @property
    def typical_fwhm_bins(self) -> float:
        """The median width of the strongest dozen."""
        return float(np.median(self.fwhm_bins[np.argsort(self.counts)[-12:]]))


def find_clear_peaks(spectrum: Spectrum, end_bin: int, guessed_fwhm_bins: float) -> ClearPeaks:
    """Return the strongest peaks before `end_bin`; the guessed width may be off severalfold."""
    fwhm_bins = guessed_fwhm_bins
    for _ in range(4):
        peaks = _peaks_at_width(spectrum, end_bin, fwhm_bins)
        if not peaks or 0.7 < peaks.typical_fwhm_bins / fwhm_bins < 1.5:
            break
        fwhm_bins = peaks.typical_fwhm_bins
    return peaks


def _peaks_at_width(spectrum: Spectrum, end_bin: int, fwhm_bins: float) -> ClearPeaks:
    cell_bins = max(1, round(fwhm_bins / _CELLS_PER_FWHM))
    counts = spectrum.counts[:end_bin]
    if spectrum.values == "scaled":  # no count is known, so let the usual value stand for one
        counts = np.maximum(counts, 0) / np.median(counts[counts > 0] if counts.max() > 0 else 1)
    cells = np.add.reduceat(counts, np.arange(0, counts.size, cell_bins), dtype=float)
    tops = (_clear_maxima(np.maximum(cells, 0)) + 0.5) * cell_bins - 0.5

    window_sigma = max(1.0, fwhm_bins / FWHM_PER_SIGMA)
    reach = int(5 * window_sigma) + 1
    bins = np.rint(tops).astype(np.int64)[:, None] + np.arange(-reach, reach + 1)
    recorded = counts.take(bins, mode="clip").astype(float)
    gain = _dead_time_gain(spectrum, bins, recorded)
    time_bins, variance, width = _centres(bins, recorded, gain, tops, window_sigma)

    in_top = np.abs(bins - time_bins[:, None]) < 1.2 * width[:, None] + 0.5
    top_counts = (recorded * in_top).sum(axis=1)
    variance += _dead_time_doubt(spectrum, top_counts, gain * in_top) ** 2 * width**2
    settled = np.flatnonzero(np.isfinite(variance) & (np.abs(time_bins - tops) < 2 * window_sigma))
    # Two maxima of one ragged peak settle on the same centre.
    settled = settled[np.argsort(time_bins[settled])]
    kept = settled[np.diff(time_bins[settled], prepend=-np.inf) > window_sigma]
    strongest = kept[np.argsort(top_counts[kept])[-_SKEW_PEAKS:]]
    time_bins -= _skew_bins(
        bins[strongest], recorded[strongest], gain[strongest], time_bins[strongest], window_sigma
    )
    return ClearPeaks(time_bins[kept], variance[kept] ** 0.5, width[kept], top_counts[kept])


def _skew_bins(
    bins: np.ndarray,
    recorded: np.ndarray,
    gain: np.ndarray,
    centres: np.ndarray,
    window_sigma: float,
) -> float:
    """Return how far tails have drawn the centres past the tops, if they clearly have.

    A narrower window sees less of a tail but more noise, so the peaks pool what it shows.
    """
    narrow = _NARROW_WINDOW * window_sigma
    if narrow < 1.5 or centres.size < 4:
        return 0.0
    lags = np.nan_to_num(centres - _centres(bins, recorded, gain, centres, narrow)[0])
    lag = float(np.median(lags))
    error = 1.86 * np.median(np.abs(lags - lag)) / np.sqrt(lags.size)  # of a median, from the MAD
    return lag if abs(lag) > 2 * error else 0.0


def _clear_maxima(cells: np.ndarray) -> np.ndarray:
    """Return the cells of the strongest maxima above the background and the valleys beside them."""
    sums = np.pad(cells[:-2] + cells[1:-1] + cells[2:], 1)
    # Twice the root of a Poisson count has unit variance.
    level = 2 * np.sqrt(sums + 0.375)
    blocks = np.pad(level, (0, -level.size % _BACKGROUND_CELLS), mode="edge")
    background = np.sort(blocks.reshape(-1, _BACKGROUND_CELLS))[:, _BACKGROUND_CELLS // 2]
    tops = 1 + np.flatnonzero((sums[1:-1] > sums[:-2]) & (sums[1:-1] >= sums[2:]))
    tops = tops[level[tops] - background[tops // _BACKGROUND_CELLS] > _LEAST_HEIGHT_SIGMAS]
    for side in (-1, 1):
        flank = level.take(tops[:, None] + side * np.arange(1, _VALLEY_CELLS + 1), mode="clip")
        past_a_higher_top = np.maximum.accumulate(flank, axis=1) > level[tops, None]
        valley = np.where(past_a_higher_top, np.inf, flank).min(axis=1)
        tops = tops[level[tops] - valley > _LEAST_VALLEY_SIGMAS]
    return tops[np.argsort(sums[tops], kind="stable")[-_MAX_PEAKS:]]


def _dead_time_gain(spectrum: Spectrum, bins: np.ndarray, recorded: np.ndarray) -> np.ndarray:
    """Return ions for each count in the windows, by the bin-by-bin formula of Stephan (1994)."""
    dead_time_bins, shots = spectrum.instrument.dead_time_bins, spectrum.shots
    if not (dead_time_bins and shots and spectrum.values == "counts"):
        return np.ones_like(recorded)
    so_far = np.cumsum(spectrum.counts[: bins.max(initial=0) + 1])
    whole, part = divmod(max(dead_time_bins - 0.5, 0), 1)
    last, oldest, older = (
        so_far.take(bins - 1 - int(by), mode="clip") for by in (0, whole, whole + 1)
    )
    live = np.maximum(shots - (last - oldest) - part * (oldest - older), _LEAST_LIVE_SHARE * shots)
    fired = np.minimum(recorded / live, 1 - _LEAST_LIVE_SHARE)
    gain: np.ndarray = -shots * np.log1p(-fired) / np.maximum(recorded, 1)
    return gain


def _dead_time_doubt(spectrum: Spectrum, top_counts: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Return the shift, in widths, that dead time may have left in each position."""
    if spectrum.instrument.dead_time_bins is None and spectrum.shots:
        return _SHIFT_FWHM_PER_YIELD * top_counts / spectrum.shots
    # The formula errs with the square of the ions a shot, which is the logarithm of the gain.
    doubt: np.ndarray = 0.003 * np.log(gain.max(axis=1, initial=1.0)) ** 2
    return doubt


def _centres(
    bins: np.ndarray, recorded: np.ndarray, gain: np.ndarray, tops: np.ndarray, window_sigma: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Move each window until it balances; return its centre, the centre's variance and the FWHM."""
    ions = recorded * gain
    ions = ions - np.minimum(ions[:, :3].mean(axis=1), ions[:, -3:].mean(axis=1))[:, None]
    centres = tops.astype(float)
    with np.errstate(divide="ignore", invalid="ignore"):
        for _ in range(5):
            z = (bins - centres[:, None]) / window_sigma
            window = np.exp(-0.5 * z * z)
            seen = ions * window
            total = seen.sum(axis=1)
            # A Gaussian of σ gives σ² / (σ² + window²) here, and 1 less that as the slope.
            spread = np.clip((seen * z * z).sum(axis=1) / total, 0.05, 0.9)
            step = (seen * z).sum(axis=1) / (total * (1 - spread))
            centres = centres + window_sigma * np.clip(step, -0.7, 0.7)
        noise = (recorded * (gain * z * window) ** 2).sum(axis=1)
        variance = window_sigma**2 * np.maximum(noise, 0.2 * total) / (total * (1 - spread)) ** 2
    return centres, variance, FWHM_PER_SIGMA * window_sigma * np.sqrt(spread / (1 - spread))
