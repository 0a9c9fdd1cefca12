"""Bayesian fits of the lines at one mass, after Lehto et al. (2015)."""

from processors.posterior.fit import Posteriors, fit_posteriors
from processors.posterior.request import FitRequest

__all__ = ["FitRequest", "Posteriors", "fit_posteriors"]
