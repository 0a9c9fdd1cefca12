"""Which features the model sees."""

import numpy as np

from processors.classification.model import class_means, root_shares
from processors.classification.wilks import most_selectable, select_features
from tofcore import InputError

_COMMON_SHARE = 2 / 3


def common_peaks(found: np.ndarray | None, labels: np.ndarray, width: int) -> np.ndarray:
    """Return the peaks found in two thirds of some class's spectra; of other kinds, everything."""
    if found is None:
        return np.arange(width)
    return np.flatnonzero(class_means(found, labels).max(axis=0) >= _COMMON_SHARE - 1e-9)


def choose_columns(
    counts: np.ndarray, labels: np.ndarray, found: np.ndarray | None, select: int | None
) -> np.ndarray:
    """Return the features to use: the common ones, or the best `select` of them by Wilks' Λ."""
    columns = common_peaks(found, labels, counts.shape[1])
    if not columns.size:
        raise InputError("no peak is common to the spectra of any class; try --features integer")
    if select is None:
        return columns
    count = max(1, min(select, most_selectable(labels)))
    return columns[select_features(root_shares(counts)[:, columns], labels, count)[0]]


def reduce_to(counts: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return some features, then the sum of all others, so that shares keep their meaning."""
    if columns.size == counts.shape[-1]:
        return counts
    kept = counts[..., columns]
    rest = counts.sum(axis=-1, keepdims=True) - kept.sum(axis=-1, keepdims=True)
    return np.concatenate([kept, np.maximum(rest, 0)], axis=-1)
