"""Fractions of known components in a spectrum, by generalised maximum entropy."""

from processors.mixture.processor import MixtureProcessor

__all__ = ["MixtureProcessor"]
