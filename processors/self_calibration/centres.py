"""Where exactly a spectrum's strongest peaks lie, in bins, with no mass scale or line shape.

A position is the centre of a peak's top, as a Gaussian window about as wide as the peak sees it.
A flat background does not move it, a neighbour hardly does, and tails are allowed for.
"""

from dataclasses import dataclass

import numpy as np

from processors.analysis import Analysis
from processors.detector import Detector
from processors.rough_peaks import countable, find_rough_peaks
from tofcore import Calibration, Spectrum
from tofcore.line_shape import FWHM_PER_SIGMA

_MAX_PEAKS, _TYPICAL_PEAKS = 250, 12
_WIDEST_OF_TYPICAL = 8
_USUAL_FWHM_PER_SLOPE = 1e-3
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
        return float(np.median(self.fwhm_bins[np.argsort(self.counts)[-_TYPICAL_PEAKS:]]))


def clear_peaks(analysis: Analysis, scale: Calibration, end_bin: float) -> ClearPeaks:
    """Return the strongest of the rough peaks before `end_bin`, with their exact centres."""
    spectrum, stop = analysis.spectrum, max(int(2 * end_bin), 0)
    is_far_longer = spectrum.counts.size > 4 * stop  # then the whole is not worth a search
    rough = find_rough_peaks(spectrum, stop) if is_far_longer else analysis.rough_peaks
    early = np.flatnonzero(rough.time_bins < end_bin)
    early = early[np.argsort(rough.counts[early] / rough.fwhm_bins[early])[-_MAX_PEAKS:]]
    if not early.size:
        return ClearPeaks(*np.empty((4, 0)))
    fwhm_bins = float(np.median(rough.fwhm_bins[early[-_TYPICAL_PEAKS:]]))
    tops = rough.time_bins[early[rough.fwhm_bins[early] < _WIDEST_OF_TYPICAL * fwhm_bins]]
    usual = spectrum.instrument.fwhm_bins or max(2.5, _USUAL_FWHM_PER_SLOPE * scale.slope)
    if 0.5 < fwhm_bins / usual < 2:  # a window that stays put makes scales repeatable
        fwhm_bins = usual
    window_sigma = max(1.0, fwhm_bins / FWHM_PER_SIGMA)
    reach = int(5 * window_sigma) + 1
    bins = np.rint(tops).astype(np.int64)[:, None] + np.arange(-reach, reach + 1)
    recorded = countable(spectrum).take(bins, mode="clip").astype(float)
    gain = _dead_time_gain(analysis.detector, spectrum.counts, bins)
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


def _dead_time_gain(detector: Detector, counts: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Return ions for each count in some bins, by the bin-by-bin formula of Stephan (1994)."""
    if not detector.dead_time_bins:
        return np.ones(bins.shape)
    if detector.gain is not None:
        return np.maximum(detector.gain.take(bins, mode="clip"), 1)
    cells = detector.cells(counts, 0, bins.max(initial=0) + 1)
    recorded, live = (one.take(bins, mode="clip") for one in cells)
    fired = np.maximum(recorded, 1) / detector.shots
    at_start = np.maximum(live + fired / 2, _LEAST_LIVE_SHARE)
    gain: np.ndarray = -np.log1p(-np.minimum(fired / at_start, 1 - _LEAST_LIVE_SHARE)) / fired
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
