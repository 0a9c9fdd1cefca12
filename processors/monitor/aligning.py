"""Moving each slice's counts back to where the lines began. They stay whole, and so Poisson."""

import numpy as np

from processors.monitor.drift import Drift, Template
from tofcore.timeline import Slices

_JUMP_CELLS, _ROUNDS = 1.0, 8


def align(slices: Slices, drift: Drift) -> Slices:
    """Return the aligned slices. Counts that leave the range of bins are left out."""
    axis, shifts, random = drift.axis, drift.by_slice, np.random.default_rng(0)
    owners, bins, counts = slices.owners, slices.bins, slices.counts
    moved = axis.shift_bins(shifts[owners], bins)
    template = Template(axis, bins - moved, counts.astype(float))
    counts, parts = counts.copy(), []
    for index in _beside_jumps(shifts, _JUMP_CELLS * axis.cell_bins):
        own = slice(*slices.starts[index : index + 2])
        choices = axis.shift_bins(shifts[max(index - 1, 0) : index + 2, None], bins[own])
        heights = template.at(template.level, bins[own] - choices) + template.floor
        dealt = random.multinomial(counts[own], _chances(heights, counts[own]).T).T
        parts += [(owners[own], bins[own], *one) for one in zip(choices, dealt, strict=True)]
        counts[own] = 0
    owners, bins, moved, counts = map(
        np.concatenate, zip((owners, bins, moved, counts), *parts, strict=True)
    )
    if shifts[:, 1].any():  # rounding would leave each line an error of its own
        further = random.binomial(counts, moved % 1)
        owners, counts = np.tile(owners, 2), np.concatenate([counts - further, further])
        bins = np.concatenate([bins - np.floor(moved), bins - np.floor(moved) - 1])
    else:
        bins = bins - np.rint(moved)
    kept = (counts > 0) & (bins >= 0) & (bins < axis.bins)
    return slices.refilled(owners[kept], bins[kept].astype(np.int64), counts[kept], slices.frames)


def _beside_jumps(shifts: np.ndarray, least_bins: float) -> np.ndarray:
    """Return the slices that may hold counts from both sides of a jump."""
    jumps = np.abs(np.diff(shifts, axis=0)).sum(axis=1) > least_bins
    return np.flatnonzero(np.append(jumps, False) | np.append(False, jumps))


def _chances(heights: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return each entry's chance of each shift, with the shifts' shares fitted by EM."""
    shares = np.ones(len(heights))
    for _ in range(_ROUNDS):
        chances: np.ndarray = shares[:, None] * heights
        chances /= chances.sum(axis=0)
        shares = chances @ counts + 1e-9
    return chances
