"""How coarsely the numbers of a column were rounded when they were written."""

import numpy as np

_SAMPLE = 2000
_FEW = 16


def rounding_unit(values: np.ndarray) -> float:
    """Return the last decimal place that the values were written to, or 0 if it is tiny.

    >>> rounding_unit(np.array([1.25, 3.5, 7.0]))
    0.01
    """
    sample = _sample(values)
    tried = range(-2 if sample.size > _FEW else 0, 8)
    return next((10.0**-places for places in tried if _are_whole(sample * 10.0**places)), 0.0)


def rounding_error(values: np.ndarray) -> np.ndarray:
    """Return how far each value may be off, whether decimal places or digits were fixed.

    >>> rounding_error(np.array([1.234, 56.78, 901.2])).tolist()
    [0.0005, 0.005, 0.05]
    """
    sample, error = _sample(values), np.full(values.size, rounding_unit(values) / 2)
    mantissas = sample / _leading_place(sample)
    for places in range(2, 8):
        if _are_whole(mantissas * 10.0**places):
            return np.maximum(error, _leading_place(values) / (2 * 10.0**places))
    return error


def _sample(values: np.ndarray) -> np.ndarray:
    """Draw at random: every 64th multiple of 1.953125 would be a whole number."""
    if values.size <= _SAMPLE:
        return values
    return values[np.random.default_rng(0).integers(values.size, size=_SAMPLE)]


def _are_whole(values: np.ndarray) -> bool:
    return bool(np.abs(values - np.rint(values)).max(initial=0) < 1e-4)


def _leading_place(values: np.ndarray) -> np.ndarray:
    return 10.0 ** np.floor(np.log10(np.maximum(np.abs(values), 1e-30)))
