"""The errors of a table's measurements: their own, and those that replicates show."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from processors.mixture.signal import Signal

MODES = 12
"""This many directions of spread move a mixture's channels together; the rest count apart."""
_LEAST_UNSEEN = 0.04


@dataclass(frozen=True, slots=True, eq=False)
class Errors:
    """Normal errors of the pure components' shares, then of the mixtures'."""

    sigma: np.ndarray
    """(channels, measurements): those that each channel has to itself."""
    shared: np.ndarray
    """(channels, measurements, modes)"""

    @property
    def total_variance(self) -> np.ndarray:
        """Of each channel of each measurement."""
        variance: np.ndarray = self.sigma**2 + (self.shared**2).sum(axis=-1)
        return variance

    @property
    def flat_shared(self) -> np.ndarray | None:
        """The shared errors as a `Problem` takes them."""
        return self.shared.reshape(self.sigma.size, -1) if self.shared.size else None

    def draw(self, trials: int, rng: np.random.Generator) -> np.ndarray:
        """Return errors as they might fall, (trials, channels, measurements)."""
        together = self.shared @ rng.standard_normal((self.shared.shape[-1], trials))
        apart = self.sigma * rng.standard_normal((trials, *self.sigma.shape))
        return apart + np.moveaxis(together, -1, 0)


def errors_of(pure: Sequence[Signal], mixtures: Sequence[Signal], fractions: np.ndarray) -> Errors:
    """Return the errors for mixtures of about these fractions.

    A mixture is made of other spots than the replicates, so their spread is an error of the
    mixture. As an error of the pure patterns, it would draw every answer towards one component.
    """
    sigma = np.column_stack([one.share_sigma for one in (*pure, *mixtures)])
    replicated = [(column, one) for column, one in enumerate(pure) if len(one.strays) > 1]
    shared = [np.zeros((*sigma.shape, 0))]
    for column, own in enumerate(fractions if replicated else (), len(pure)):
        weights = np.sqrt(own**2 + 0.02 / own.size)  # an absent component might yet be there
        parts = [
            weights[k] * np.sqrt(1 + 1 / len(one.strays)) * one.strays for k, one in replicated
        ]
        # The fewer the replicates, the more of the next spot lies in directions that none took.
        unseen = sum(max(_LEAST_UNSEEN, 1 / (len(p) - 1)) * (p**2).sum(axis=0) for p in parts)
        apart = np.sqrt(sigma[:, column] ** 2 + unseen)
        _, sizes, directions = np.linalg.svd(np.vstack(parts) / apart, full_matrices=False)
        modes = apart[:, None] * directions.T * sizes
        sigma[:, column] = np.sqrt(apart**2 + (modes[:, MODES:] ** 2).sum(axis=1))
        shared.append(np.zeros((*sigma.shape, min(MODES, sizes.size))))
        shared[-1][:, column] = modes[:, :MODES]
    return Errors(sigma, np.concatenate(shared, axis=-1))
