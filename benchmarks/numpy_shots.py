"""The shot kernel's baseline: the same physics in vectorised numpy, for Gaussian lines."""

import numpy as np

from sim import SimulatedExposure

_IONS_AT_ONCE = 100_000
"""The fastest size: smaller batches pay for the bins, larger ones leave the cache."""


def numpy_histogram(exposure: SimulatedExposure, seed: int = 0) -> np.ndarray:
    """Draw, sort, apply dead time and bincount, for many shots at once."""
    random, profile, lines = np.random.default_rng(seed), exposure.instrument, exposure.lines
    centres = exposure.calibration.time_bins(lines.mz)
    sigmas = profile.fwhm_bins_at(centres) * lines.width_factor / np.sqrt(8 * np.log(2))
    shot_bins = 2 << profile.bins.bit_length()  # all shots on one clock, so one sort will do
    batch = int(_IONS_AT_ONCE / (lines.ions_per_shot.sum() + exposure.background_per_shot))
    histogram = np.zeros(profile.bins, np.int64)
    for first in range(0, exposure.shots, batch):
        shots = min(batch, exposure.shots - first)
        ions = random.poisson(lines.ions_per_shot * shots)
        times = random.standard_normal(ions.sum())
        times *= np.repeat(sigmas, ions)
        times += np.repeat(centres + 0.5, ions)
        background = random.poisson(exposure.background_per_shot * shots)
        times = np.concatenate([times, random.uniform(0, profile.bins, background)])
        times += random.integers(shots, size=len(times)) * shot_bins
        times.sort()
        recorded = times[find_live(times, profile.dead_time_bins or 0.0)].astype(np.int64)
        histogram += np.bincount(recorded & (shot_bins - 1), minlength=profile.bins)[: profile.bins]
    return histogram


def find_live(times: np.ndarray, dead_time: float) -> np.ndarray:
    """Return which of these sorted times a non-paralysable detector records.

    An ion long after the one before is live. Each round then settles the next ion of every
    burst, so there are only as many rounds as the longest burst has ions.
    """
    live = np.diff(times, prepend=-np.inf, append=np.inf) >= dead_time
    settled = live.copy()
    at = np.flatnonzero(live[:-1] & ~live[1:])
    last_count = times[at]
    while len(at):
        at += 1
        live[at] = times[at] - last_count >= dead_time
        last_count = np.where(live[at], times[at], last_count)
        goes_on = ~settled[at + 1]
        at, last_count = at[goes_on], last_count[goes_on]
    return live[:-1]
