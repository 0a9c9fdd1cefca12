"""What happened as the exposure ran. A stretch has `first_shot` shots before it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

from processors.results.record import Record
from processors.results.sample import Classification
from tofcore.caveat import Caveat
from tofcore.timeline import Tally

AlarmKind = Literal[
    "signal_lost", "rate_change", "drift", "composition_change", "bursts", "saturation", "limit"
]


def seconds_text(time_s: float) -> str:
    """Return a time of a trace, to be read."""
    return f"{time_s:.3g}" if abs(time_s) < 10 else f"{time_s:,.1f}"


@dataclass(kw_only=True)
class Stretch(Record):
    """Where the shots are unknown, frames stand in for them."""

    first_shot: int | None = None
    last_shot: int | None = None
    first_frame: int | None = None
    last_frame: int | None = None
    first_s: float | None = None
    """Of a trace that states its times; its frames are its scans."""
    last_s: float | None = None

    _only_with: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "first_frame": ("last_frame",),
        "first_s": ("last_s",),
    }

    @classmethod
    def of_ticks(cls, tally: Tally, first: int, stop: int, **more: Any) -> Self:
        """Return the stretch of the ticks from `first` up to `stop`."""
        begin, end = int(tally.clock[first]), int(tally.clock[stop])
        if tally.knows_shots:
            return cls(first_shot=begin, last_shot=end, **more)
        if (times_s := tally.times_s) is not None:
            more |= {"first_s": float(times_s[first]), "last_s": float(times_s[stop])}
        return cls(first_frame=begin, last_frame=end, **more)

    @property
    def span(self) -> tuple[int, int]:
        """The begin and the end, in shots or else in frames."""
        return self.first_shot or self.first_frame or 0, self.last_shot or self.last_frame or 0


@dataclass(kw_only=True)
class Alarm(Stretch):
    """Something that went wrong, and what to do. Programs go by its kind; new kinds may appear."""

    kind: str
    message: str
    name: str | None = None
    """The housekeeping value that is past its limit."""

    _only_with: ClassVar = {**Stretch._only_with, "name": ()}

    @property
    def caveat(self) -> Caveat:
        """The alarm as a warning, of the same kind."""
        return Caveat(self.kind, self.message)  # type: ignore[arg-type]


@dataclass(kw_only=True)
class Segment(Stretch):
    """A stretch of one composition."""

    total_counts: int
    classification: Classification | None = None


@dataclass(kw_only=True)
class Change(Stretch):
    """A rise or a fall of one ion, from one amount a shot or scan to another."""

    ion: str
    before: float
    after: float
    message: str


@dataclass
class Correction(Record):
    """What was done before fitting: such as `alignment` or `dead_time_by_shot`."""

    kind: str
    message: str


@dataclass
class Housekeeping(Record):
    """A value that frames carried, over the whole exposure."""

    mean: float
    lowest: float
    highest: float
