"""How far a line's ions may be off because the detector is not known exactly.

The lines for which it may matter are fitted again with each of the detector's rivals.
"""

import math
from dataclasses import replace

import numpy as np

from processors.detector import Detector
from processors.peaks.echoes import ECHO
from processors.peaks.fit import Fit, fit_through_dead_time
from processors.peaks.lines import IONS, MISFIT, SIGMA, TIME, widths
from processors.peaks.stretch import cut_stretch
from processors.peaks.windows import cut_windows, windows_with
from processors.results.peaks import Peak
from processors.shape.prior import ShapePrior

_NOTABLE_DOUBT, _MOST_FACTOR = 0.02, 10.0
_NEGLIGIBLE_SIGMAS, _MARGIN_FWHM = 0.3, 30


def rival_factors(
    detector: Detector, counts: np.ndarray, prior: ShapePrior, lines: np.ndarray
) -> list[np.ndarray]:
    """Return for each group of rivals what each would multiply the ions of each line by."""
    if not detector.rivals or not len(lines):
        return []
    if detector.rivals[0][0].gain is None:  # a rival is held against its like
        detector = replace(detector, gain=None, is_supplied=False)
    factors = _of_sums(detector, counts, lines)
    matters = relative_doubt(factors) * lines[:, IONS] > _NEGLIGIBLE_SIGMAS * lines[:, SIGMA + IONS]
    matters &= ~detector.saturated(lines[:, IONS], widths(lines), lines[:, TIME])
    if not matters.any():
        return factors
    due = windows_with(lines, matters, prior.shape)
    margin = _MARGIN_FWHM * widths(lines[due]).max() + 4
    first, stop = int(lines[due, TIME][0] - margin), math.ceil(lines[due, TIME][-1] + margin)

    def fitted(one: Detector) -> Fit:
        stretch = cut_stretch(counts, one, prior.shape.fwhm_bins, first, stop)
        windows = cut_windows(stretch, lines[due], prior.shape, lines[~due])
        return fit_through_dead_time(windows, lines[due], prior)

    own = fitted(detector)
    for group, rivals in zip(factors, detector.rivals, strict=True):
        for row, rival in zip(group, rivals, strict=True):
            other = fitted(rival)
            if len(other.lines) == len(own.lines) == due.sum():
                change = np.minimum(other.lines[:, IONS] / own.lines[:, IONS], _MOST_FACTOR) - 1
                is_open = rival.gain is None and not detector.is_contradicted
                row[due] = 1 + change * (_credence(own, other) if is_open else 1)
    return factors


def _credence(own: Fit, rival: Fit) -> np.ndarray:
    """Return how much of the way to a rival is credible, once a window's counts have a say.

    A strong line's shape shows the dead time. The rival's prior costs a deviance of 9.
    """
    worse = np.maximum(rival.cost - own.cost, 0).repeat(np.diff(own.first_lines))
    credence: np.ndarray = (1 + worse / np.maximum(own.lines[:, MISFIT], 1) ** 2 / 9) ** -0.5
    return credence


def _of_sums(detector: Detector, counts: np.ndarray, lines: np.ndarray) -> list[np.ndarray]:
    """Return the factors of the bins around each line, which are quick and rather too large."""
    time, fwhm = lines[:, TIME], widths(lines)
    ends = np.clip([time - fwhm, time + fwhm + 1.5], 0, counts.size)
    first, stop = int(ends.min()), int(ends.max())
    low, high = ends.astype(np.int64) - first

    def ions_by(one: Detector) -> np.ndarray:
        so_far = np.append(0, np.divide(*one.cells(counts, first, stop)).cumsum())
        ions: np.ndarray = so_far[high] - so_far[low] + 1e-9
        return ions

    own = ions_by(detector)
    return [
        np.minimum([ions_by(one) / own for one in group], _MOST_FACTOR) for group in detector.rivals
    ]


def relative_doubt(factors: list[np.ndarray]) -> np.ndarray:
    """Return the relative error, with the groups added in quadrature.

    It is a third of a change that goes both ways alike, since those rivals are three errors off.
    It is half of one that goes one way, as at a shadow's edge, where the error has a long tail.
    """
    squares = np.zeros(())
    for group in factors:
        up, down = np.maximum(group.max(axis=0) - 1, 0), np.maximum(1 - group.min(axis=0), 0)
        larger = np.maximum(up, down)
        squares = squares + ((up + down) / 6 + (up - down) ** 2 / (3 * larger + 1e-300)) ** 2
    doubt: np.ndarray = np.sqrt(squares)
    return doubt


def add_doubt(peaks: list[Peak], doubts: np.ndarray) -> list[Peak]:
    """Widen each peak's `ions_sigma` by a relative error, and flag those where that sets it."""
    for peak, doubt in zip(peaks, np.broadcast_to(doubts, len(peaks)).tolist(), strict=True):
        if doubt and peak.ions and peak.ions_sigma and ECHO not in peak.flags:
            if doubt > _NOTABLE_DOUBT and doubt * peak.ions > peak.ions_sigma:
                peak.flags.append("dead_time_error")
            peak.ions_sigma = math.hypot(peak.ions_sigma, doubt * peak.ions)
    return peaks


def of_nearest(known: np.ndarray, lines: np.ndarray, time_bins: np.ndarray) -> np.ndarray:
    """Return which of some `known` values of lines holds at each flight time; 0 far from all."""
    if not len(lines) or not known.shape:
        return np.zeros(time_bins.size)
    nearest = ((lines[1:, TIME] + lines[:-1, TIME]) / 2).searchsorted(time_bins)
    is_near = np.abs(lines[nearest, TIME] - time_bins) < widths(lines[nearest])
    values: np.ndarray = known[..., nearest] * is_near
    return values
