"""A decomposition to be found by generalised maximum entropy, and its answer.

The method is that of von Toussaint, Dose and Golan, "Maximum entropy decomposition of quadrupole
mass spectra". Measurements are fractions times patterns plus errors, and of all that fit, the
answer is the one with the least cross entropy to the priors (their eq. 5, with every s = 1).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

_LOOSENING = 0.003


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """Measurements of components, in channels. Each spectrum, pattern and mixture sums to 1.

    The errors of a measurement are the sum of whichever of the three kinds are given.
    """

    spectra: np.ndarray
    """(trials, channels, measurements). The trials, such as resamples, are solved side by side."""
    pattern_prior: np.ndarray
    """(channels, components), or one such for each trial. A zero stays zero."""
    fraction_prior: np.ndarray
    """(measurements, components). A zero stays zero."""
    known: int = 0
    """This many of the first measurements are calibrations, whose fractions are their prior."""
    pattern_weight: np.ndarray | float = 1.0
    """How many ions' worth of evidence each pattern's prior is; 1 in the paper."""
    support: np.ndarray | None = None
    """(channels, measurements): the paper's errors, each a mean over −support, 0 and +support."""
    sigma: np.ndarray | float = 0.0
    """(channels, measurements): normal errors, which are the limit of a wide and fine support."""
    shared_errors: np.ndarray | None = None
    """(channels × measurements, modes): normal errors that move many channels together."""

    @cached_property
    def priors(self) -> np.ndarray:
        """The patterns' priors as the kernel takes them."""
        priors = self.pattern_prior.reshape(-1, *self.pattern_prior.shape[-2:]).mT
        return filled(priors, priors.shape)

    @cached_property
    def weights(self) -> np.ndarray:
        """Of each pattern's prior."""
        return filled(self.pattern_weight, self.fraction_prior.shape[1:])

    @cached_property
    def tie_signs(self) -> np.ndarray:
        """Diagonal: a pattern's sum takes curvature away, and a shared error adds some."""
        modes = 0 if self.shared_errors is None else self.shared_errors.shape[-1]
        return np.diag(np.repeat([-1.0, 1.0], [self.fraction_prior.shape[1], modes]))

    @property
    def error_covariance(self) -> np.ndarray:
        """Of the normal errors, over channels × measurements."""
        own = np.diag(self.measured[1].ravel())
        return own if (shared := self.shared_errors) is None else own + shared @ shared.T

    @cached_property
    def measured(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The spectra, the variance of each channel's own normal error, and its support."""
        shape, support = self.spectra.shape, 0.0 if self.support is None else self.support
        return (
            filled(self.spectra, shape),
            filled(self.sigma**2, shape[1:]),
            filled(support, shape[1:]),
        )


@dataclass(frozen=True, slots=True)
class Solution:
    """The answer to each trial of a problem; the first axis of every array is the trial."""

    fractions: np.ndarray
    """(trials, measurements, components)"""
    patterns: np.ndarray
    """(trials, channels, components)"""
    multipliers: np.ndarray
    """(trials, channels, measurements): the Lagrange multipliers λ."""
    cross_entropy: np.ndarray
    """The objective, summed over fractions, patterns and errors."""
    converged: np.ndarray

    @property
    def fitted(self) -> np.ndarray:
        """The spectra that the fractions and patterns make, without errors."""
        return self.patterns @ self.fractions.mT

    def loosened(self, problem: Problem) -> np.ndarray:
        """Return the first trial as a start for other data, with no fraction too small to grow."""
        start: np.ndarray = (1 - _LOOSENING) * self.fractions[0]
        return start + _LOOSENING * problem.fraction_prior


def filled(values: np.ndarray | float, shape: tuple[int, ...]) -> np.ndarray:
    """Return the values spread over a new array, of the one kind that the kernels are made for."""
    array = np.empty(shape)
    array[...] = values
    return array


def cross_entropy(posterior: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Return the terms p·log(p/q), which are 0 where p is."""
    present = posterior > 0
    return posterior * np.log(np.where(present, posterior, 1.0) / np.where(present, prior, 1.0))
