"""Ions that come in bursts: more scatter from frame to frame than counting explains."""

import numpy as np

from processors.monitor.alarms import alarm, fewest
from processors.monitor.partition import partition, price_of, runs_of, x_log
from processors.monitor.rate import Levels
from processors.results.timeline import Alarm

LEAST_EXCESS = 1.2
LEAST_SHOT_VARIATION, LEAST_FRAME_VARIATION = 0.35, 0.02
"""The yield must vary by both, since millions of counts show the slightest flicker."""
_FREEDOM = 2 / 3
"""Of each squared step, since neighbouring steps share a tick."""


def burst_alarms(
    levels: Levels, lost: np.ndarray, expected: np.ndarray, false_alarm: float
) -> list[Alarm]:
    """`expected` is each tick's variance over its mean, which dead time makes less than 1."""
    tally = levels.tally
    used = np.flatnonzero((levels.scatter >= 0) & ~levels.by_tick(lost)[1:])
    if used.size < 2:
        return []
    ratios = levels.scatter[used] / expected[used]
    cells = _FREEDOM / 2 * np.column_stack([np.ones(used.size), ratios])
    price = price_of(used.size, false_alarm)
    edges = partition(cells, _score, price)
    half_freedom, summed = np.add.reduceat(cells, edges[:-1]).T
    ratio = summed / half_freedom
    evidence = half_freedom * (ratio - 1 - np.log(np.maximum(ratio, 1e-9)))
    # The whole is one test, looked at as it grows; a part is the best of many.
    needed = price if edges.size > 2 else price_of(used.size.bit_length(), false_alarm) - 2
    clock, frames, counts = (
        np.add.reduceat(np.diff(one)[used], edges[:-1])
        for one in (tally.clock, tally.frames, tally.counts)
    )
    excess = (ratio - 1) * expected[used].mean() / np.maximum(counts, 1)
    holds = (ratio > LEAST_EXCESS) & (evidence > needed)
    holds &= excess * frames > LEAST_FRAME_VARIATION**2
    holds &= (excess * clock > LEAST_SHOT_VARIATION**2) | (not tally.knows_shots)
    alarms = []
    for first, stop in fewest(runs_of(holds)):
        times = summed[first:stop].sum() / half_freedom[first:stop].sum()
        what = f"ions come in bursts, with {times:.1f} times the variance of Poisson arrivals,"
        begin = 0 if first == 0 else used[edges[first]]
        end = len(tally) if stop == holds.size else used[edges[stop] - 1] + 2
        alarms.append(alarm("bursts", what, tally, begin, end))
    return alarms


def _score(sums: np.ndarray) -> np.ndarray:
    """That of χ² values with an unknown scale. Less scatter than expected is no change."""
    half_freedom, summed = sums[..., 0], sums[..., 1]
    return np.where(summed > half_freedom, x_log(half_freedom, summed) - half_freedom, -summed)
