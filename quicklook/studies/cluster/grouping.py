"""Groups among points, by Ward's method. They are split only where that beats a single cloud."""

import numpy as np
from sklearn.cluster import AgglomerativeClustering
from sklearn.metrics import silhouette_score

OUTLIER = -1
_MOST_AT_ONCE = 24
_LEAST_TO_SPLIT, _MOST_TRIED = 4, 300
# A group is split again only if it is large enough, and its parts stand well apart.
_LEAST_TO_SPLIT_AGAIN, _CLEAR_SILHOUETTE = 8, 0.5
_CLOUDS = 99
# Parts are one if the square of their gap is under this multiple of what chance gives.
_CHANCE = 3.0
# An outlier lies this many times as far from its group's centre as is usual there.
_OUTLYING = 4.0


def find_groups(points: np.ndarray, noise: np.ndarray, count: int | None, seed: int) -> np.ndarray:
    """Return each point's group, from 0 for the largest, or `OUTLIER`.

    `noise` is the distance that counting alone puts each point from its centre. With a `count`
    there are that many groups, even of one point.
    """
    if count:
        labels = _ward(points, count)
        parts = [np.flatnonzero(labels == one) for one in range(count)]
    else:
        parts = _split(points, np.arange(len(points)), np.random.default_rng(seed))
        parts = [rows for rows in _rejoined(points, noise, parts) if rows.size > 1]
    groups = np.full(len(points), OUTLIER)
    parts = [rows[~_is_outlying(points[rows], noise[rows])] for rows in parts]
    for number, rows in enumerate(sorted(parts, key=lambda rows: (-rows.size, rows[0]))):
        groups[rows] = number
    return groups


def _split(points: np.ndarray, rows: np.ndarray, random: np.random.Generator) -> list[np.ndarray]:
    """Split into the number of parts with the best silhouette, and then each part again."""
    again = rows.size < len(points)
    if rows.size < (_LEAST_TO_SPLIT_AGAIN if again else _LEAST_TO_SPLIT):
        return [rows]
    tried = points[random.permutation(rows)[:_MOST_TRIED]]
    counts = range(2, min(_MOST_AT_ONCE, len(tried) // 2) + 1)
    best, count = max((_silhouette(tried, one), one) for one in counts)
    if (again and best < _CLEAR_SILHOUETTE) or not _beats_a_cloud(tried, count, best, random):
        return [rows]
    labels = _ward(points[rows], count)
    return [part for one in range(count) for part in _split(points, rows[labels == one], random)]


def _beats_a_cloud(
    points: np.ndarray, count: int, best: float, random: np.random.Generator
) -> bool:
    """Hold a split against those of even clouds of the same extent, as the gap statistic does.

    An even cloud splits more cleanly than a normal one, so a gradient is not taken for groups.
    """
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    clouds = (random.random((len(points), spread.size)) * spread for _ in range(_CLOUDS))
    return all(_silhouette(cloud, count) < best for cloud in clouds)


def _rejoined(points: np.ndarray, noise: np.ndarray, parts: list[np.ndarray]) -> list[np.ndarray]:
    """Join parts that chance could set apart: noise alone puts a weak spectrum far from all."""
    kept: list[np.ndarray] = []
    for rows in sorted(parts, key=lambda rows: (-rows.size, noise[rows].mean())):
        gaps = [_gap(points, noise, larger, rows) for larger in kept]
        if gaps and min(gaps) < _CHANCE:
            nearest = int(np.argmin(gaps))
            kept[nearest] = np.union1d(kept[nearest], rows)
        else:
            kept.append(rows)
    return kept


def _gap(points: np.ndarray, noise: np.ndarray, larger: np.ndarray, rows: np.ndarray) -> float:
    """Return the squared distance of two centres, over what it would be if they were one group."""
    centre = points[larger].mean(axis=0)
    spread = np.median(np.sum((points[larger] - centre) ** 2, axis=1))
    chance = sum((spread + np.mean(noise[one] ** 2)) / one.size for one in (larger, rows))
    return float(np.sum((points[rows].mean(axis=0) - centre) ** 2) / chance)


def _ward(points: np.ndarray, count: int) -> np.ndarray:
    labels: np.ndarray = AgglomerativeClustering(count).fit_predict(points)
    return labels


def _silhouette(points: np.ndarray, count: int) -> float:
    return float(silhouette_score(points, _ward(points, count)))


def _is_outlying(points: np.ndarray, noise: np.ndarray) -> np.ndarray:
    squares = np.sum((points - np.median(points, axis=0)) ** 2, axis=1)
    # A weak spectrum is allowed the counting noise that it has over the others.
    usual = np.median(squares) + np.maximum(noise**2 - np.median(noise) ** 2, 0)
    outlying: np.ndarray = squares > _OUTLYING**2 * np.maximum(usual, noise**2)
    return outlying
