"""One value from many lines' own, when lines may truly differ and some are blends."""

import math
from typing import NamedTuple

import numpy as np

from processors.peaks.kernels.window_fit import LEAST_FWHM_BINS

_SCATTERS = np.array([0.0, 0.01, 0.02, 0.04, 0.07, 0.12, 0.2, 0.35, 0.6])[:, None]
_OUTLIER_DENSITY = 0.05
_SCATTER_PRICE = 2.0
_KNEES = np.array([np.inf, 4, 2.8, 2, 1.4, 1, 0.7, 0.5, 0.35, 0.25, 0.15, 0.05])
"""Where the growing part of the width equals the fixed part, in the sample's longest flight."""


class Pooled(NamedTuple):
    """`trend` says which of the offered trends fits best."""

    mean: float
    error: float
    scatter: float
    trend: int


def pool(
    values: np.ndarray,
    sigmas: np.ndarray,
    trends: np.ndarray | None = None,
    trend_price: float = 0.0,
) -> Pooled:
    """Return the likeliest mean and true scatter of the values, allowing for outliers.

    Each row of `trends` is tried as an offset to the mean; all but the first cost `trend_price`
    in log likelihood.

    >>> round(pool(np.array([0.99, 1.0, 1.01, 3.0]), np.full(4, 0.01)).mean, 3)
    1.0
    """
    offsets = values - (np.zeros((1, 1)) if trends is None else trends)
    variance = sigmas**2 + _SCATTERS**2 + 1e-6
    order = offsets.argsort(axis=1)
    so_far = np.cumsum((1 / (sigmas**2 + 0.03**2))[order], axis=1)
    middle = (so_far < so_far[:, -1:] / 2).sum(axis=1)
    rows = np.arange(len(offsets))
    mean, offsets = offsets[rows, order[rows, middle]][:, None, None], offsets[:, None]
    for _ in range(4):
        density = np.exp(-0.5 * (offsets - mean) ** 2 / variance) / np.sqrt(2 * np.pi * variance)
        weights = (density + 1e-12) / (density + _OUTLIER_DENSITY) / variance
        precision = weights.sum(axis=2, keepdims=True)
        mean = (weights * offsets).sum(axis=2, keepdims=True) / precision
    merit = np.log(density + _OUTLIER_DENSITY).sum(axis=2)
    merit[1:] -= trend_price
    merit[:, 1:] -= _SCATTER_PRICE
    trend, row = divmod(int(merit.argmax()), merit.shape[1])
    error = precision[trend, row, 0] ** -0.5
    return Pooled(float(mean[trend, row, 0]), float(error), float(_SCATTERS[row, 0]), trend)


def pool_widths(
    log_fwhm: np.ndarray, sigmas: np.ndarray, flight_bins: np.ndarray
) -> tuple[float, float, Pooled]:
    """Return the fixed and the growing part of the width law that lines' own widths give."""
    knees = _KNEES * (flight_bins.max() + 1)
    trends = 0.5 * np.log1p((flight_bins / knees[:, None]) ** 2)
    width = pool(log_fwhm, sigmas, trends, trend_price=4.0)
    fwhm_bins = max(math.exp(width.mean), LEAST_FWHM_BINS)
    return fwhm_bins, float(fwhm_bins / knees[width.trend]), width
