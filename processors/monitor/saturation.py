"""Stretches in which a line leaves hardly a shot live."""

import numpy as np

from processors.monitor.alarms import alarm, fewest
from processors.monitor.partition import mean_score, partition, price_of, runs_of
from processors.results.timeline import Alarm
from tofcore import Calibration
from tofcore.timeline import Slices

MOST_DEAD_SHARE = 0.92
"""That of some 2.5 ions a shot within one dead time."""


def saturation_alarms(
    slices: Slices, dead: np.ndarray, scale: Calibration | None, false_alarm: float
) -> list[Alarm]:
    """`dead` is the share of its slice's shots that are dead after each entry."""
    if dead.max(initial=0) <= MOST_DEAD_SHARE:
        return []
    deepest = np.zeros(len(slices))
    np.maximum.at(deepest, slices.owners, dead)
    precision = np.diff(slices.totals.clock) / (MOST_DEAD_SHARE * (1 - MOST_DEAD_SHARE))
    cells = np.column_stack([precision, precision * deepest])
    edges = partition(cells, mean_score, price_of(len(slices), false_alarm))
    weight, summed = np.add.reduceat(cells, edges[:-1]).T
    alarms = []
    for first, stop in fewest(runs_of(summed - MOST_DEAD_SHARE * weight > 4 * np.sqrt(weight))):
        own = slice(*slices.starts[edges[[first, stop]]])
        worst = slices.bins[own][(dead[own] * slices.counts[own]).argmax()]
        place = f"m/z {scale.mz(float(worst)):.1f}" if scale else f"bin {worst:,}"
        share = min((summed / np.maximum(weight, 1e-9))[first:stop].max(), 1)
        what = f"the line at {place} saturates the detector in {share:.0%} of the shots,"
        alarms.append(alarm("saturation", what, slices.totals, edges[first], edges[stop]))
    return alarms
