"""How many shots were still listening in each bin, as the recorded counts tell."""

import numpy as np

from tofcore.jit import kernel


def live_share(counts: np.ndarray, shots: float, dead_time_bins: float) -> np.ndarray:
    """Return the share of shots that were live, averaged over each bin.

    Given this, a bin's counts have the likelihood of a Poisson variable with mean ions × live
    share, and it carries the binomial statistics of strong lines with it.

    >>> live_share(np.array([0, 50, 0, 0, 0]), 100, 2.0).tolist()
    [1.0, 0.75, 0.5, 0.75, 1.0]
    """
    share = counts_before(np.asarray(counts, dtype=float), float(dead_time_bins))
    share *= -1 / shots
    share += 1
    return np.maximum(share, 0.5 / shots, out=share)


@kernel()
def counts_before(counts: np.ndarray, dead_time_bins: float) -> np.ndarray:
    """Return the counts in the last dead time, averaged over each bin.

    Counts are taken to lie evenly within their bins, so a bin's own count half.
    """
    whole = int(dead_time_bins)
    part = dead_time_bins - whole
    oldest, older = part * part / 2, 1 - (1 - part) ** 2 / 2
    before = np.empty(counts.size)
    recent = 0.0  # this bin and the `whole - 1` before it
    for i in range(counts.size):
        leaving = counts[i - whole] if i >= whole else 0.0
        recent += counts[i] - leaving
        before[i] = recent - counts[i] / 2 + older * leaving
        if i > whole:
            before[i] += oldest * counts[i - whole - 1]
    return before
