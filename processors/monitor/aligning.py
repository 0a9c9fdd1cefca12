"""Moving each slice's counts back to where the lines began. They stay whole, and so Poisson."""

from itertools import pairwise

import numpy as np

from processors.monitor.drift import Drift
from processors.monitor.template import Template
from tofcore.shifting import later_share
from tofcore.timeline import Slices

_JUMP_CELLS, _MOST_STEPS, _ROUNDS = 1.0, 24, 20


def align(slices: Slices, drift: Drift) -> Slices:
    """Return the aligned slices. Counts that leave the range of bins are left out."""
    axis, shifts, random = drift.axis, drift.by_slice, np.random.default_rng(0)
    owners, bins, counts = slices.owners, slices.bins, slices.counts
    moved = axis.shift_bins(shifts[owners], bins)
    unsure = _beside_jumps(shifts, _JUMP_CELLS * axis.cell_bins)
    template = Template(axis, bins - moved, counts * np.where(np.isin(owners, unsure), 0.01, 1))
    counts, parts = counts.copy(), []
    for index in unsure:
        own = slice(*slices.starts[index : index + 2])
        passed = _on_the_way(shifts[max(index - 1, 0) : index + 2], axis.cell_bins)
        choices = axis.shift_bins(passed[:, None], bins[own])
        heights = template.at(template.level, bins[own] - choices) + template.floor
        dealt = random.multinomial(counts[own], _chances(heights, counts[own]).T).T
        parts += [(owners[own], bins[own], *one) for one in zip(choices, dealt, strict=True)]
        counts[own] = 0
    owners, bins, moved, counts = map(
        np.concatenate, zip((owners, bins, moved, counts), *parts, strict=True)
    )
    time_bins = bins - moved
    later = random.binomial(counts, later_share(time_bins, counts, axis.bins))
    owners, counts = np.tile(owners, 2), np.concatenate([counts - later, later])
    bins = np.concatenate([np.floor(time_bins), np.floor(time_bins) + 1])
    kept = (counts > 0) & (bins >= 0) & (bins < axis.bins)
    return slices.refilled(owners[kept], bins[kept].astype(np.int64), counts[kept], slices.frames)


def _beside_jumps(shifts: np.ndarray, least_bins: float) -> np.ndarray:
    """Return the slices that may hold counts from both sides of a jump."""
    jumps = np.abs(np.diff(shifts, axis=0)).sum(axis=1) > least_bins
    return np.flatnonzero(np.append(jumps, False) | np.append(False, jumps))


def _on_the_way(shifts: np.ndarray, cell_bins: int) -> np.ndarray:
    """Return the shifts that a slice may have passed through, between its neighbours'."""
    legs = [shifts[:1]]
    for start, end in pairwise(shifts):
        steps = min(int(np.abs(end - start).sum() / cell_bins), _MOST_STEPS) + 1
        legs.append(np.linspace(start, end, steps + 1)[1:])
    return np.concatenate(legs)


def _chances(heights: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return each entry's chance of each shift, with the shifts' shares fitted by EM."""
    shares = np.ones(len(heights))
    for _ in range(_ROUNDS):
        chances: np.ndarray = shares[:, None] * heights
        chances /= chances.sum(axis=0)
        shares = chances @ counts + 1e-9
    return chances
