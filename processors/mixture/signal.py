"""A measured or assumed pattern, with its errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tofcore import InputError


@dataclass(frozen=True, eq=False)
class Signal:
    """Values in channels, on any scale: one row, or a row for each replicate."""

    name: str
    values: np.ndarray
    sigma: np.ndarray
    """The standard deviation of each value, on the same scale."""

    def __post_init__(self) -> None:
        totals = np.atleast_2d(self.values).sum(axis=1)
        if not (np.isfinite(totals).all() and totals.min() > 0):
            raise InputError(
                f"{self.name!r} holds no signal: its values must add up to more than 0"
            )

    @cached_property
    def shares(self) -> np.ndarray:
        """The mean share of the signal in each channel."""
        mean: np.ndarray = self._rows.mean(axis=0)
        return mean

    @cached_property
    def share_sigma(self) -> np.ndarray:
        """How far one more measurement may lie from `shares`: its error, or replicates' spread."""
        if len(self._rows) == 1:
            return self._own_sigma
        spread: np.ndarray = np.maximum(self._own_sigma, self._rows.std(axis=0, ddof=1))
        return spread

    def resample(self, trials: int, rng: np.random.Generator, scale: float = 1.0) -> np.ndarray:
        """Return shares as they might have been measured, with errors `scale` times as stated.

        Replicates are drawn whole, which keeps channels that move together doing so.
        """
        rows = len(self._rows)
        strays = (self._rows - self.shares) * np.sqrt(rows / max(rows - 1, 1))
        rest = np.maximum((scale * self.share_sigma) ** 2 - (strays**2).mean(axis=0), 0)
        noise = np.sqrt(rest) * rng.standard_normal((trials, self.shares.size))
        drawn = self.shares + strays[rng.integers(rows, size=trials)] + noise
        drawn[drawn.sum(axis=1) < 0.1] = self.shares  # errors that swamp the signal
        shares: np.ndarray = drawn / drawn.sum(axis=1, keepdims=True)
        return shares

    @cached_property
    def _rows(self) -> np.ndarray:
        values = np.atleast_2d(self.values)
        shares: np.ndarray = values / values.sum(axis=1, keepdims=True)
        return shares

    @cached_property
    def _own_sigma(self) -> np.ndarray:
        sigma = np.atleast_2d(self.sigma) / np.atleast_2d(self.values).sum(axis=1, keepdims=True)
        own: np.ndarray = np.sqrt((sigma**2).mean(axis=0))
        return own
