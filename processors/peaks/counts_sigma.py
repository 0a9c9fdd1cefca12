"""The error of a line's recorded counts, which dead time makes less than Poisson."""

import math

import numpy as np

from processors.dead_time.forward import recorded_variance
from processors.detector import Detector
from processors.peaks.lines import BACKGROUND, COUNTS, GAP_FWHM, IONS, LOG_FWHM, widths
from processors.peaks.windows import reach_fwhm
from tofcore.line_shape import LineShape

_STRONG_PER_SHOT, _ALONE_FWHM = 0.7, 3.0
_EDGES_FWHM = np.linspace(-8, 8, 801)


def counts_sigma(
    lines: np.ndarray, ions_sigma: np.ndarray, shape: LineShape, detector: Detector
) -> np.ndarray:
    """Return binomial noise and what the neighbours add; for strong, lone lines the exact noise."""
    counts, recorded_share = lines[:, COUNTS], lines[:, COUNTS] / lines[:, IONS]
    own_dead = detector.own_dead_share(widths(lines)) / detector.shots
    fano = np.maximum(1 - counts * own_dead, recorded_share**2)
    alone = counts / fano  # the variance of the ions of a lone line, times the share squared
    variance = fano * (counts + np.maximum((ions_sigma * recorded_share) ** 2 - alone, 0))
    if detector.dead_time_bins:
        strong = lines[:, IONS] > _STRONG_PER_SHOT * detector.shots
        for k in np.flatnonzero(strong & (lines[:, GAP_FWHM] > _ALONE_FWHM)):
            variance[k] = _exact_variance(lines[k], shape, detector)
    sigma: np.ndarray = np.sqrt(variance)
    return sigma


def _exact_variance(line: np.ndarray, shape: LineShape, detector: Detector) -> float:
    """The far wings and the background are Poisson, and the wings blur the background's fit."""
    fwhm_bins, ions = math.exp(line[LOG_FWHM]), line[IONS]
    shares = shape.shares(shape.fwhm_bins_at(0.0) * _EDGES_FWHM, 0.0)
    cell_fwhm = _EDGES_FWHM[1] - _EDGES_FWHM[0]
    dead_time_cells = detector.dead_time_bins / fwhm_bins / cell_fwhm
    core = recorded_variance(shares * ions / detector.shots, min(dead_time_cells, shares.size))
    around = ions * (1 - shares.sum()) + 2 * fwhm_bins * line[BACKGROUND]
    blur = ions * shares[0] / cell_fwhm * 2 * reach_fwhm(shape)
    return float(detector.shots * core + around + blur + 1)
