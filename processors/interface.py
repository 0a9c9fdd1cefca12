"""The interface between a processor and whatever feeds it: a hub or a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from processors.analysis import Analysis
from processors.settings import Settings
from tofcore import Spectrum
from tofcore.measurement import Measurement, detached

if TYPE_CHECKING:
    from streamer import Exposure

_CORRECTED = ("signal_lost", "rate_change", "drift", "composition_change")
_UNSTEADY_GROWTH, _UNSTEADY_FRAMES = 1.05, 20
_DETECTOR_GROWTH = 1.5

Data = Mapping[str, Any]
"""Plain data that JSON can hold: text keys; numbers, text, lists and None; no NaN."""


def failure(kind: str, why: str) -> Data:
    """Return what is published in place of a final product that could not be made."""
    return {"failed": True, "warnings": [f"the {kind} processor failed: {why:.500}"]}


def has_failed(product: Data) -> bool:
    """Say whether a product is a `failure`."""
    if product.get("failed") is not True or product.keys() != {"failed", "warnings"}:
        return False
    return isinstance(product["warnings"], list) and bool(product["warnings"])


def filled_bins(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the bins that hold anything, and what they hold."""
    bins = np.flatnonzero(counts != 0)
    return bins, counts[bins]


def _no_bins() -> np.ndarray:
    return np.empty(0, dtype=np.int64)


@dataclass(slots=True)
class Context:
    """Everything a processor may know about one exposure, as of the current call."""

    spectrum: Spectrum
    """All counts so far. The array is read-only and grows in place: copy what you keep."""
    settings: Settings = field(default_factory=Settings)
    exposure_id: str = ""
    frame: int = 0
    """How many frames `spectrum` holds; 0 for a file."""
    planned_shots: int | None = None
    new_bins: np.ndarray = field(default_factory=_no_bins)
    """The bins that gained counts since the last call, each once and in rising order."""
    new_counts: np.ndarray = field(default_factory=_no_bins)
    """What they gained. A slow processor gets several frames at once, and misses no count."""
    previous: Data | None = None
    """After a restart, the last product of this kind that the hub holds for this exposure."""
    announced: dict[str, Data] = field(default_factory=dict)
    """The events of this kind so far, by key and in order, including those before a restart."""
    shared: dict[str, Any] = field(default_factory=dict)
    """Lives as long as the process, for state that outlasts one exposure."""
    finished: Analysis | None = None
    """The analysis of a finished measurement, which all its processors share."""
    exposure: "Exposure | None" = None
    """Live, the exposure itself, as in `exposure.slices`."""
    lead: float = field(default=1.0, init=False)
    """During `look_ahead`, the factor by which the exposure should grow with the next frame."""
    _unsteady: Analysis | None = field(default=None, init=False)
    _of_detector: tuple[float, Analysis] | None = field(default=None, init=False)
    _events_seen: int = field(default=0, init=False)
    _alarmed: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        if not self.frame and not self.new_bins.size:  # all of a file is new
            self.new_bins, self.new_counts = filled_bins(self.spectrum.counts)

    @property
    def analysis(self) -> Analysis:
        """The built-in analysis of the counts so far. Ask once a call, since it is made anew.

        While the exposure runs it is of the plain sum, until the monitor has raised an alarm.
        """
        if self.exposure and self.exposure.end is None and not self._is_alarmed():
            return Analysis(self.spectrum, self.settings)
        return self.analysis_in_time

    @property
    def analysis_in_time(self) -> Analysis:
        """The same, always with any slices and single ions."""
        measured = self.exposure.measurement if self.exposure else self.spectrum
        return self.finished or self._with_known_detector(Analysis(measured, self.settings))

    def snapshot(self, in_time: bool = False) -> Analysis:
        """Return an analysis that later counts leave as it is. Single ions put it `in_time`."""
        exposure = self.exposure
        if not (exposure and (in_time or exposure.has_ions)):
            return Analysis(detached(Measurement.of(self.spectrum)), self.settings)
        return self._with_known_detector(Analysis(detached(exposure.measurement), self.settings))

    def _with_known_detector(self, analysis: Analysis) -> Analysis:
        """Measuring the detector takes a second or so: live, only when the ions have grown."""
        if not (self.exposure and self.exposure.end is None and self.exposure.has_ions):
            return analysis
        due, last = self._of_detector or (0, None)
        if last and "response" in vars(last) and self.exposure.total_counts < due:
            analysis.response = last.response
        else:
            self._of_detector = _DETECTOR_GROWTH * self.exposure.total_counts, analysis
        return analysis

    @property
    def unsteady(self) -> Analysis | None:
        """Once the running sum is known to mislead, a recent analysis to go by in its place."""
        if not (self.exposure and self.settings.time_corrections and self._is_alarmed()):
            return None
        last = self._unsteady
        frames = last.course.slices.frames[-1] if last and last.course else 0
        if self.frame >= max(_UNSTEADY_GROWTH * frames, frames + _UNSTEADY_FRAMES) or not last:
            self._unsteady = self.snapshot(in_time=True)
        return self._unsteady

    def _is_alarmed(self) -> bool:
        if self.exposure is None:
            return False
        events, self._events_seen = (
            self.exposure.events[self._events_seen :],
            len(self.exposure.events),
        )
        self._alarmed |= any(
            one.kind == "monitor" and one.data.get("kind") in _CORRECTED for one in events
        )
        return self._alarmed

    def announce(self, key: str, data: Data) -> None:
        """Publish an event, unless one with this key was already announced for the exposure."""
        self.announced.setdefault(key, data)


class Processor:
    """Turns counts into a product. Each exposure gets a new instance.

    Subclass it and override what you need. `finish` should depend on the final counts alone:
    on a file, `start` and `finish` are called with no `update` between them,
    and all counts are new.
    """

    kind: ClassVar[str] = ""
    """The name that the product is published under; by default the class's name."""
    heeds: ClassVar[tuple[str, ...]] = ()
    """Kinds of event that call for a new product, even with no new counts or after the end."""

    @classmethod
    def prepare(cls, settings: Settings) -> None:
        """Check the settings and load what is slow to load, once, before a live process starts."""

    def start(self, context: Context) -> None:
        """Begin. Counts that `context.spectrum` already holds also come with the first update."""

    def update(self, context: Context) -> Data | None:
        """Take in new counts. Return the product, which replaces the last one, or None."""
        return None

    def look_ahead(self, context: Context) -> None:
        """Use a pause between frames for slow work that the next `update` would have to do.

        No count is new. It is not called on a processor that is behind, so nothing may rely on it.
        """

    def finish(self, context: Context) -> Data | None:
        """Return the final product."""
        return self.update(context)
