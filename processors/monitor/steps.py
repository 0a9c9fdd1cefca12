"""Where one ion rises or falls."""

from itertools import pairwise

import numpy as np

from processors.monitor.alarms import MOST_OF_A_KIND, when
from processors.monitor.rate import find_levels
from processors.results.timeline import Change
from tofcore.timeline import Tally

LEAST_FACTOR = 2.0
_SIGMAS, _ENDS = 4.0, (0.1, 0.9)


def find_steps(
    ion: str,
    amounts: np.ndarray,
    unit: float,
    tally: Tally,
    is_lost: np.ndarray,
    false_alarm: float,
) -> list[Change]:
    """Return the runs of levels that go one way, by a factor of two or more.

    `amounts` has a value for each tick, with a variance of `unit` times that. A step spans the
    way from a tenth to nine tenths. Ticks without a signal say nothing of one ion.
    """
    if (kept := np.flatnonzero(~is_lost & (np.diff(tally.clock) > 0))).size < 2:
        return []
    own = Tally.of_ticks(np.diff(tally.clock)[kept], np.maximum(amounts[kept], 0))
    levels = find_levels(own, false_alarm, unit)
    rates, ways = levels.rates, np.sign(np.diff(levels.rates))
    turns = [0, *np.flatnonzero(np.diff(ways)) + 1, rates.size - 1]
    found = []
    for first, last in pairwise(turns):
        before, after = float(rates[first]), float(rates[last])
        durations = np.diff(own.clock[levels.edges])[[first, last]]
        sigma = np.sqrt(levels.dispersion * (rates[[first, last]] / durations).sum())
        if max(before, after) < LEAST_FACTOR * min(before, after) or (
            abs(after - before) <= _SIGMAS * sigma
        ):
            continue
        done = (rates[first : last + 1] - before) / (after - before)
        begin, end = (levels.edges[first + int(np.argmax(done > one))] for one in _ENDS)
        ticks = int(kept[begin - (begin == end)]), int(kept[end - (begin < end)]) + 1
        way = f"{'rises' if after > before else 'falls'} from {_figure(before)} to {_figure(after)}"
        message = f"{ion} {way} a {tally.unit}, {when(tally, *ticks, is_open=False)}"
        found.append(
            Change.of_ticks(tally, *ticks, ion=ion, before=before, after=after, message=message)
        )
    largest = sorted(found, key=lambda one: -abs(one.after - one.before))[:MOST_OF_A_KIND]
    return sorted(largest, key=lambda one: one.span)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.2g}"
