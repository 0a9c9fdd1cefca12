"""Which bins go into a format that other tools draw as a curve."""

import numpy as np

from tofcore.spectrum import Spectrum

_MOST_BINS_IN_FULL = 2**21


def listed_bins(spectrum: Spectrum) -> np.ndarray:
    """Return all bins; of a very long spectrum, the filled ones and the zeros beside them."""
    if spectrum.instrument.bins <= _MOST_BINS_IN_FULL:
        return np.arange(spectrum.instrument.bins)
    filled = spectrum.counts != 0
    return np.flatnonzero(filled | np.r_[filled[1:], True] | np.r_[True, filled[:-1]])
