"""What a paralysable detector loses beyond its counts' dead times, which lost ions prolong.

A *load* is the ions that are expected within one dead time. Such a detector is live with the chance
e^(−load); each function gives that over the chance that it seems live, going by its counts.
"""

import numpy as np

_NODES = 96
_MOST_LOAD = 30.0


def truly_live(load: np.ndarray) -> np.ndarray:
    """Return the share, under a steady load.

    >>> truly_live(np.array([0.0, 0.1, 1.0])).round(3).tolist()
    [1.0, 0.995, 0.582]
    """
    live = np.exp(-np.minimum(load, _MOST_LOAD))
    share: np.ndarray = live / (1 - np.minimum(load, _MOST_LOAD) * live)
    return share


def truly_live_soon(first_load: np.ndarray, load: np.ndarray, since: np.ndarray) -> np.ndarray:
    """Return the share in the second dead time after a count.

    `first_load` is the load as the count's own dead time ends, and `since` the ions from then on.
    """
    load, fall = np.minimum(load, _MOST_LOAD), np.clip(load - first_load, -_MOST_LOAD, _MOST_LOAD)
    live = np.exp(-load)
    mean_live = live * np.where(np.abs(fall) > 1e-6, np.expm1(fall) / (fall + (fall == 0)), 1)
    share: np.ndarray = live / np.maximum(1 - since * mean_live, live)
    return share


class _Nodes:
    """Values, each shared between the two nearest of a few nodes."""

    def __init__(self, values: np.ndarray) -> None:
        self._roots = np.sqrt(values)
        self.roots = np.linspace(0, max(self._roots.max(), 1e-9), _NODES)

    def gathered(self, weights: np.ndarray) -> np.ndarray:
        place = np.minimum(self._roots / self.roots[1], _NODES - 1.001)
        below, above = place.astype(np.int64), weights * (place % 1)
        return np.bincount(below, weights - above, _NODES) + np.bincount(below + 1, above, _NODES)

    def spread(self, at_nodes: np.ndarray) -> np.ndarray:
        return np.interp(self._roots, self.roots, at_nodes)


class LiveTable:
    """Sums of `truly_live` over shots of these yields and bins of these loads, by interpolation."""

    def __init__(self, yields: np.ndarray, loads: np.ndarray) -> None:
        self._yields, self._shots, self._bins = yields, _Nodes(yields), _Nodes(loads)
        self._loads = np.outer(self._shots.roots, self._bins.roots) ** 2

    def heard_in_shots(self, rates: np.ndarray) -> np.ndarray:
        """Return each shot's sum over the bins of rate × share."""
        return self._shots.spread(truly_live(self._loads) @ self._bins.gathered(rates))

    def lost_in_bins(self) -> np.ndarray:
        """Return each bin's sum over the shots of yield × (1 − share)."""
        return self._over_shots(1 - truly_live(self._loads))

    def felt_loads(self) -> np.ndarray:
        """Return each bin's mean load, over its counts. At 1, more ions give no more counts."""
        live = np.exp(-np.minimum(self._loads, _MOST_LOAD))
        loads: np.ndarray = self._over_shots(live * self._loads) / self._over_shots(live)
        return loads

    def _over_shots(self, table: np.ndarray) -> np.ndarray:
        return self._bins.spread(self._shots.gathered(self._yields) @ table)
