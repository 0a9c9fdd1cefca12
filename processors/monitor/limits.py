"""Housekeeping values, and the user's limits on them."""

import math
from collections.abc import Sequence

import numpy as np

from processors.monitor.alarms import alarm, fewest
from processors.monitor.partition import runs_of
from processors.results.timeline import Alarm, Housekeeping
from tofcore import InputError
from tofcore.caveat import Caveat
from tofcore.errors import suggest
from tofcore.timeline import Tally

Limits = dict[str, tuple[float, float]]
_BRIDGED_TICKS = 10
"""A value that hovers at its limit raises one alarm, not one at each crossing."""


def parse_limits(entries: Sequence[str]) -> Limits:
    """Return the lowest and highest value allowed for each name.

    >>> parse_limits(["beam_na:0.1..0.3", "pressure:..1e-8"])
    {'beam_na': (0.1, 0.3), 'pressure': (-inf, 1e-08)}
    """
    limits = {}
    for entry in entries:
        name, _, span = (part.strip() for part in entry.rpartition(":"))
        low, dots, high = (part.strip() for part in span.partition(".."))
        try:
            bounds = float(low or -math.inf), float(high or math.inf)
        except ValueError:
            bounds = math.nan, math.nan
        if not (name and dots and (low or high) and bounds[0] <= bounds[1]):
            raise InputError(
                f"--limit takes a name and a range, as in beam_na:0.1..0.3 or beam_na:..0.3, "
                f"not {entry!r}"
            )
        if name in limits:
            raise InputError(f"--limit names {name!r} twice")
        limits[name] = bounds
    return limits


def limit_alarms(tally: Tally, limits: Limits) -> list[Alarm]:
    """Return an alarm for each stretch in which a value lies past its limit."""
    alarms = []
    for name in (one for one in limits if one in tally.names):
        (least, most), series = limits[name], tally.series(name)
        read = np.flatnonzero(~np.isnan(series.low))
        low, high = series.low[read], series.high[read]
        runs: list[tuple[int, int]] = []
        for first, stop in runs_of((low < least) | (high > most)):
            is_near = runs and first - runs[-1][1] <= _BRIDGED_TICKS
            runs.append((runs.pop()[0] if is_near else first, stop))
        for first, stop in fewest(runs):
            lowest, highest = low[first:stop].min(), high[first:stop].max()
            if least - lowest > highest - most:
                what = f"{name} falls to {lowest:.4g}, below its limit of {least:g},"
            else:
                what = f"{name} rises to {highest:.4g}, above its limit of {most:g},"
            end = len(tally) if stop == read.size else read[stop - 1] + 1
            alarms.append(alarm("limit", what, tally, read[first], end, name))
    return alarms


def unread_limits(names: Sequence[str], limits: Limits) -> list[Caveat]:
    """Return a caveat for each limit on a value that no frame has carried."""
    return [
        Caveat(
            "option_unused",
            f"--limit watches nothing: no frame carries {name!r}"
            + (f"; {suggest(name, names)}" if names else ""),
        )
        for name in limits
        if name not in names
    ]


def summarise(tally: Tally) -> dict[str, Housekeeping]:
    """Return each value's mean and range over the whole exposure."""
    whole = tally.at(np.array([0, len(tally)]))
    return {
        name: Housekeeping(*(float(one[0]) for one in whole.series(name))) for name in tally.names
    }
