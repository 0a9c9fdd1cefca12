"""A measured or assumed pattern, with its errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tofcore import InputError

_LEAST_SIGMA = 1e-7


@dataclass(frozen=True, eq=False)
class Signal:
    """Values in channels, on any scale: one row, or a row for each replicate."""

    name: str
    values: np.ndarray
    sigma: np.ndarray
    """The standard deviation of each value, on the same scale."""

    def __post_init__(self) -> None:
        if not (np.isfinite(self._totals).all() and self._totals.min() > 0):
            raise InputError(f"{self.name!r} holds no signal: its values must sum to more than 0")

    @cached_property
    def shares(self) -> np.ndarray:
        """The mean share of the signal in each channel."""
        mean: np.ndarray = (self.values / self._totals).mean(axis=0)
        return mean

    @cached_property
    def share_sigma(self) -> np.ndarray:
        """The error of `shares` that follows from `sigma`."""
        rows = self.sigma / self._totals
        sigma: np.ndarray = np.sqrt((rows**2).sum(axis=0)) / len(rows)
        return np.maximum(sigma, _LEAST_SIGMA)

    @cached_property
    def strays(self) -> np.ndarray:
        """How the replicates' shares differ; strays.T @ strays is their covariance."""
        rows = self.values / self._totals
        strays: np.ndarray = (rows - self.shares) / np.sqrt(max(len(rows) - 1, 1))
        return strays

    @cached_property
    def _totals(self) -> np.ndarray:
        totals: np.ndarray = np.atleast_2d(self.values).sum(axis=1, keepdims=True)
        return totals
