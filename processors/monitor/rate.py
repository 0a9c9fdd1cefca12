"""The count rate: its steady levels, a lost signal, and changes that matter."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from processors.monitor.alarms import alarm, fewest
from processors.monitor.partition import departures, partition, poisson_score, price_of, runs_of
from processors.results.timeline import Alarm
from tofcore.timeline import Tally

LEAST_CHANGE = 1.15
LOST_AT_ONCE, LOST_AT_ALL = 0.2, 0.05
"""The signal is lost below these shares of the level just before, and of the highest."""
MEDIAN_SQUARE = 0.455

LineRate = Callable[[float, float], float | None]
"""The rate within the lines between two times, if there are any."""


@dataclass(frozen=True, eq=False)
class Levels:
    """Runs of ticks with a steady rate. `dispersion` is the ticks' variance over their mean."""

    tally: Tally
    edges: np.ndarray
    dispersion: float

    @cached_property
    def counts(self) -> np.ndarray:
        """The counts of each level."""
        return np.diff(self.tally.counts[self.edges])

    @cached_property
    def rates(self) -> np.ndarray:
        """The counts a shot of each level."""
        rates: np.ndarray = self.counts / np.diff(self.tally.clock[self.edges])
        return rates

    @property
    def peak_rates(self) -> np.ndarray:
        """The same, but in the tick in which the beam goes or comes, the rate while it is on."""
        around = np.pad(self.rates, 1, mode="edge")
        low, high = np.sort([around[:-2], around[2:]], axis=0)
        is_cut = (np.diff(self.edges) == 1) & (low < LOST_AT_ONCE * high)
        return np.where(is_cut, np.maximum(high, self.rates), self.rates)

    def by_tick(self, values: np.ndarray) -> np.ndarray:
        """Return a value of each level for each of its ticks."""
        return np.repeat(values, np.diff(self.edges))

    @cached_property
    def scatter(self) -> np.ndarray:
        """For each two neighbouring ticks, their squared difference over its Poisson variance.

        A slow change hardly adds to it. It is NaN across a step, unless that leads to a spike.
        """
        squares = _squared_steps(self.tally)
        is_short = np.diff(self.edges) <= 2
        around = np.pad(self.rates, 1, mode="edge")
        is_spike = is_short & (self.rates > np.maximum(around[:-2], around[2:]))
        squares[self.edges[1:-1][~(is_spike[1:] | is_spike[:-1])] - 1] = np.nan
        return squares


def find_levels(tally: Tally, false_alarm: float, least_dispersion: float = 1.0) -> Levels:
    """Return the levels, allowing for more scatter than Poisson's where the ticks show it."""
    has_shots = np.diff(tally.clock, prepend=-1) > 0
    has_shots[np.flatnonzero(has_shots)[-1]], has_shots[-1] = False, True
    tally = tally if has_shots.all() else tally.at(np.flatnonzero(has_shots))
    cells = np.column_stack([np.diff(tally.clock), np.diff(tally.counts)])
    price = price_of(len(tally), false_alarm)
    squares = _squared_steps(tally)
    usual = float(np.median(read)) if (read := squares[squares >= 0]).size > 4 else 0.0
    dispersion = max(usual / MEDIAN_SQUARE, least_dispersion)
    levels = Levels(tally, partition(cells, poisson_score, price * dispersion), dispersion)
    if levels.edges.size == 2 or not (read := levels.scatter[levels.scatter >= 0]).size:
        return levels
    dispersion = max(float(read.mean()), least_dispersion)
    return Levels(tally, partition(cells, poisson_score, price * dispersion), dispersion)


def find_lost(levels: Levels, line_rate: LineRate) -> np.ndarray:
    """Say of each level whether the signal is lost. A background may go on without it."""
    times, rates = levels.tally.clock[levels.edges].tolist(), levels.rates
    lasts = np.diff(levels.edges) > 2
    lost = rates < LOST_AT_ALL * rates[lasts].max(initial=0)
    before = 0
    for level in range(1, rates.size):
        share = rates[level] / max(rates[before], 1e-30)
        if share < 1 / LEAST_CHANGE:
            now, then = line_rate(*times[level : level + 2]), line_rate(*times[before : before + 2])
            lost[level] |= min(share, now / then if now is not None and then else 1) < LOST_AT_ONCE
        if lasts[level] and not lost[level]:
            before = level
    beside = np.pad(lost, 1)
    is_partly = (np.diff(levels.edges) == 1) & (beside[:-2] | beside[2:])
    return np.asarray(lost | (is_partly & (rates < rates[lasts].max(initial=0))))


def rate_alarms(levels: Levels, lost: np.ndarray) -> list[Alarm]:
    """Return the alarms of a lost signal and of a changed rate."""
    tally, edges = levels.tally, levels.edges.tolist()
    alarms = [
        alarm("signal_lost", "the signal is lost", tally, edges[first], edges[stop])
        for first, stop in fewest(runs_of(lost))
    ]
    kept = np.flatnonzero(~lost & (np.diff(levels.edges) > 1))
    if kept.size < 2:
        return alarms
    rates, counts = levels.rates[kept], levels.counts[kept] + 0.5 * min(levels.dispersion, 1)
    change = np.log(np.maximum(rates, 1e-12) / max(rates[0], 1e-12))
    sigma = np.sqrt(levels.dispersion * (1 / counts + 1 / counts[0]))
    least = math.log(LEAST_CHANGE)
    matter = np.abs(change) > np.maximum(least, 4 * sigma)
    times = tally.clock[levels.edges]
    for first, stop in fewest(departures(change / least, matter, times[kept], times[kept + 1])):
        far = rates[first:stop][matter[first:stop]]
        if far.min() < rates[0] < far.max():
            way = f"goes from {rates[0]:.3g} to between {far.min():.3g} and {far.max():.3g}"
        elif far.max() > rates[0]:
            way = f"rises from {rates[0]:.3g} to {far.max():.3g}"
        else:
            way = f"falls from {rates[0]:.3g} to {far.min():.3g}"
        what = f"the count rate {way} a {tally.unit},"
        ticks = edges[kept[first]], edges[kept[stop - 1] + 1]
        alarms.append(alarm("rate_change", what, tally, *ticks))
    return alarms


def _squared_steps(tally: Tally) -> np.ndarray:
    """NaN where neither tick has a count."""
    shots, counts = np.diff(tally.clock), np.diff(tally.counts)
    both, share = counts[1:] + counts[:-1], shots[1:] / (shots[1:] + shots[:-1])
    variance = np.where(both > 0, both * share * (1 - share), np.nan)
    squares: np.ndarray = (counts[1:] - both * share) ** 2 / variance
    return squares
