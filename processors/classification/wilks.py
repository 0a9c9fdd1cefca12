"""Choosing features by Wilks' Λ = |W| / |W + B|, with McHenry's exchanges (Chen 2006, §5.4)."""

import numpy as np

from processors.classification.model import class_means

_MOST_PASSES = 5


def most_selectable(labels: np.ndarray) -> int:
    """Return how many features leave W far from singular: half its degrees of freedom."""
    return int(labels.size - labels.max() - 1) // 2


def select_features(values: np.ndarray, labels: np.ndarray, count: int) -> tuple[list[int], float]:
    """Return up to `count` columns such that no exchange of one lowers Λ, and their Λ."""
    within = values - class_means(values, labels)[labels]
    # A feature that never varies within a class would give Λ = 0, and leave nothing to choose by.
    ridge = 1e-6 * np.mean(within**2) * labels.size + 1e-18
    scatters = _Scatter(within, ridge), _Scatter(values - values.mean(axis=0), ridge)

    def best_beside(others: list[int]) -> int:
        ratios = scatters[0].left_by(others) / scatters[1].left_by(others)
        ratios[others] = np.inf
        return int(ratios.argmin())

    chosen: list[int] = []
    for _ in range(min(count, values.shape[1])):
        chosen.append(best_beside(chosen))
    for _ in range(_MOST_PASSES):
        before = list(chosen)
        for place in range(len(chosen)):
            chosen[place] = best_beside(chosen[:place] + chosen[place + 1 :])
        if chosen == before:
            break
    log_lambda = scatters[0].log_determinant(chosen) - scatters[1].log_determinant(chosen)
    return sorted(chosen), float(np.exp(log_lambda))


def permutation_test(
    values: np.ndarray, labels: np.ndarray, count: int, permutations: int, seed: int
) -> float:
    """Return the chance of so low a Λ if labels meant nothing.

    Each shuffle selects its features anew. With the features held fixed, as in Chen's test, even
    pure noise comes out significant, since they were picked to suit the true labels.
    """
    random, found = np.random.default_rng(seed), select_features(values, labels, count)[1]
    as_low = sum(
        select_features(values, random.permutation(labels), count)[1] <= found * (1 + 1e-9)
        for _ in range(permutations)
    )
    return (1 + as_low) / (1 + permutations)


class _Scatter:
    """The matrix XᵀX + ridge·I, of which only the rows of chosen features are ever formed."""

    def __init__(self, centred: np.ndarray, ridge: float) -> None:
        self._centred, self._ridge = centred, ridge
        self._diagonal = np.sum(centred**2, axis=0) + ridge
        self._rows: dict[int, np.ndarray] = {}

    def left_by(self, chosen: list[int]) -> np.ndarray:
        """Return the factor by which each further feature would multiply the determinant."""
        rows = self._rows_of(chosen)
        explained = np.vecdot(rows.T, rows.T @ np.linalg.inv(rows[:, chosen]))
        return np.maximum(self._diagonal - explained, self._ridge)

    def log_determinant(self, chosen: list[int]) -> float:
        return float(np.linalg.slogdet(self._rows_of(chosen)[:, chosen])[1])

    def _rows_of(self, chosen: list[int]) -> np.ndarray:
        for feature in set(chosen) - self._rows.keys():
            self._rows[feature] = self._centred[:, feature] @ self._centred
            self._rows[feature][feature] += self._ridge
        return np.reshape([self._rows[one] for one in chosen], (len(chosen), self._diagonal.size))
