"""Alarms in words: what happened, when, and what to do."""

from processors.results.timeline import Alarm, AlarmKind, seconds_text
from tofcore.timeline import Tally

MOST_OF_A_KIND = 10
_SLACK = 0.05
_ADVICE: dict[AlarmKind, str] = {
    "signal_lost": "Check the beam, the extraction and the detector; yields count these shots too",
    "rate_change": "Check the beam current and charging; yields a shot are averages",
    "drift": "Check the voltages, the temperature and charging; the raw histogram is blurred",
    "composition_change": "Read the segments, since the sum mixes them",
    "bursts": "Steady the source: errors and corrections from the histogram alone are too small",
    "saturation": "Lower the beam current; ions there are poorly known, or only lower bounds",
    "limit": "Check the instrument before trusting these shots",
}


def alarm(
    kind: AlarmKind, what: str, tally: Tally, first: int, stop: int, name: str | None = None
) -> Alarm:
    """Return the alarm for the ticks from `first` up to `stop`."""
    message = f"{what} {when(tally, first, stop)}. {_ADVICE[kind]}"
    return Alarm.of_ticks(tally, first, stop, kind=kind, message=message, name=name)


def when(tally: Tally, first: int, stop: int, is_open: bool = True) -> str:
    """Return a stretch of ticks in words; one that reaches the present `is_open`."""
    goes_on = is_open and stop == len(tally)
    if (times_s := tally.times_s) is not None:
        begin_s, end_s = map(seconds_text, times_s[[first, stop]])
        return f"from {begin_s} s on" if goes_on else f"from {begin_s} to {end_s} s"
    begin, end = int(tally.clock[first]), int(tally.clock[stop])
    return f"from {tally.unit} {begin:,}" + (" on" if goes_on else f" to {end:,}")


def same_alarm(told: Alarm, alarms: list[Alarm], now: float) -> Alarm | None:
    """Return what an announced alarm has become by `now`: more counts move its ends."""
    begin, end = told.span
    kin = [
        one
        for one in alarms
        if (one.kind, one.name) == (told.kind, told.name)
        and one.span[0] <= end + _SLACK * now + (end - begin) * (told.kind != "signal_lost")
        and one.span[1] >= begin - _SLACK * now
    ]
    return min(kin, key=lambda one: abs(one.span[0] - begin), default=None)


def fewest(runs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Join the runs past the most that anyone would read."""
    if len(runs) <= MOST_OF_A_KIND:
        return runs
    return [*runs[: MOST_OF_A_KIND - 1], (runs[MOST_OF_A_KIND - 1][0], runs[-1][1])]
