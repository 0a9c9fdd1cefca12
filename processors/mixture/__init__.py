"""Fractions of known components in a spectrum, by generalised maximum entropy."""

from processors.mixture.decomposition import Decomposition, decompose
from processors.mixture.processor import MixtureProcessor
from processors.mixture.signal import Signal

__all__ = ["Decomposition", "MixtureProcessor", "Signal", "decompose"]
