"""Scatter within the strongest lines, for sums that have no stray ions between them."""

import numpy as np

_REACH_BINS = 2048
_LEAST_ROOT_DROP, _MOST_KEPT = 2.0, 0.8
"""A spike falls to both sides by nearly 3 σ, and by more than odd and even bins differ."""
_CLOSE_BINS, _LEAST_CLOSE, _LEAST_CLOSE_SHARE = 3, 3, 0.3
_LEAST_ODD_SHARE = 0.15


def ragged_dispersion(counts: np.ndarray, clear: float) -> float | None:
    """Return the variance over the mean where spikes above `clear` crowd closer than lines can."""
    top = int(counts.argmax())
    part = np.maximum(counts[max(top - _REACH_BINS, 0) : top + _REACH_BINS], 0)
    (at,) = (part[1:-1] > max(clear, _LEAST_ROOT_DROP**2)).nonzero()
    own, beside = part[at + 1], np.maximum(part[at], part[at + 2])
    at = at[(beside < _MOST_KEPT * own) & (np.sqrt(own) - np.sqrt(beside) > _LEAST_ROOT_DROP)]
    gaps = np.diff(at)
    (close,) = (gaps <= _CLOSE_BINS).nonzero()
    if close.size < max(_LEAST_CLOSE, _LEAST_CLOSE_SHARE * at.size):
        return None
    if (gaps[close] % 2).mean() < _LEAST_ODD_SHARE:  # every other bin is wide
        return None
    triples = part[at[close, None] + np.arange(1, 4)].astype(float)
    return float((np.diff(triples, 2) ** 2).sum() / (2 * triples.sum()))
