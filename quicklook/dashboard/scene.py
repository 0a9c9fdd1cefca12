"""What the panels draw: plain state, the same from a hub and from a file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from processors.interface import Data
from processors.results.peaks import Peak
from processors.results.report import Findings
from processors.self_calibration import is_coarse
from processors.spot_map import Raster, Spots
from quicklook.dashboard.markup import sentence
from tofcore import Calibration, Spectrum
from tofcore.formats.registry import spectrum_in
from tofcore.measurement import Measurement
from tofcore.spectrum import Conditions
from tofcore.timeline import Tally

if TYPE_CHECKING:
    from quicklook.dashboard.inspection import Inspection, Stretch


@dataclass(frozen=True, slots=True, kw_only=True)
class Trouble:
    """Something that went wrong. It asks to be acknowledged again if its `level` rises."""

    id: str
    title: str
    text: str
    level: int = 1
    is_lasting: bool = False
    """Whether it still goes on, and so stays in sight when acknowledged."""
    exposure: str = ""
    about: str = ""
    time: float = 0.0


class Digest(NamedTuple):
    """An exposure's class, and the kind of each alarm unless it was not monitored."""

    label: str = ""
    alarms: tuple[str, ...] | None = None


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Shown:
    """One exposure at one moment. A new object means that something changed."""

    id: str
    measurement: Measurement
    total_counts: float
    number: int = 0
    began: float | None = None
    """In seconds since 1970."""
    frame: int = 0
    tally: Tally | None = None
    """None where the order of the counts in time is unknown."""
    status: str = "ended"
    end_reason: str | None = None
    is_quiet: bool = False
    """Whether frames are long overdue, though the hub may still hear the source."""
    is_asked_to_stop: bool = False
    planned_shots: int | None = None
    products: Mapping[str, Data] = field(default_factory=dict)
    detections: tuple[Data, ...] = ()
    """The `detect` events since that processor's product, each with its `shots`."""
    added_ions: tuple[str, ...] = ()
    """The entries that were put on the watch list by hand."""
    fitted_shots: int | None = None
    """The shots that the `detect` product describes."""
    outdated: frozenset[str] = frozenset()
    """The kinds of product whose processors have fallen far behind, or stopped."""
    counts_per_shot: float | None = None
    """Over the last few seconds, while the exposure runs."""
    counts_per_s: float | None = None
    """As they arrive, for sources that do not count their shots."""
    shots_per_s: float | None = None
    _findings: dict[str, Findings] = field(default_factory=dict, init=False)

    @property
    def conditions(self) -> Conditions:
        """How it is measured."""
        return self.measurement.conditions

    @property
    def shots(self) -> int | None:
        """Those so far: 0 before the first frame, and None if they are not counted."""
        return self.conditions.shots or (None if self.frame or self.end_reason else 0)

    @property
    def shot_rate_hz(self) -> float | None:
        """The instrument's, or else that at which shots arrive."""
        return self.conditions.instrument.shot_rate_hz or self.shots_per_s

    @property
    def growth(self) -> float:
        """By what factor the exposure has grown since its peaks were fitted."""
        shots, then = self.conditions.shots, self.fitted_shots
        return shots / then if shots and then else 1.0

    @property
    def spectrum(self) -> Spectrum:
        """The counts, which a file of sums by mass lacks."""
        return spectrum_in(self.measurement, None)

    def findings(self, kind: str) -> Findings:
        """Return what a built-in processor has found so far."""
        if kind not in self._findings:
            self._findings[kind] = Findings.from_dict(self.products.get(kind, {}))
        return self._findings[kind]

    @property
    def name(self) -> str:
        """The label, or else the start of the id."""
        return self.conditions.label or self.id[:8]

    @property
    def calibration(self) -> Calibration | None:
        """The refitted mass scale if a processor has published one, else the profile's."""
        if scale := self.findings("peak-list").calibration:
            return scale.calibration
        return self.conditions.instrument.calibration

    @property
    def is_coarse(self) -> bool:
        """Whether the bins are too wide for the organic/inorganic split to mean anything."""
        return self.calibration is not None and bool(is_coarse(self.calibration))

    @property
    def peaks(self) -> list[Peak]:
        """The peaks as last fitted, with what was announced or withdrawn since."""
        peaks = {peak.id: peak for peak in self.findings("detect").peaks or ()}
        for event in self.detections:
            if event["event"] == "withdrawn":
                peaks.pop(event["id"], None)
            elif event["event"] in ("appeared", "split"):
                best = {"formula": event.get("species"), "score": event.get("score")}
                species = [best] if best["formula"] else []
                row = {**event, "species": species, "first_seen_shots": event["shots"]}
                peaks.setdefault(event["id"], Peak.from_dict(row))
        return list(peaks.values())


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Scene:
    """Everything that one browser tab can show."""

    live: bool = True
    """False on a self-contained page, which has no server to ask."""
    hub: str = ""
    connected: bool = True
    may_act: bool = False
    troubles: tuple[Trouble, ...] = ()
    shown: Shown | None = None
    held: tuple[Shown, ...] = ()
    """Every exposure at hand: those that run, the newest, and any that a tab has asked for."""
    overlays: tuple[Shown, ...] = ()
    inspections: Mapping[str, "Inspection"] = field(default_factory=dict)
    """By the exposure's id. Live, they are a second or so behind."""
    rasters: tuple[Raster, ...] = ()
    spot_exposures: Mapping[Spots, str] = field(default_factory=dict)
    link: Data | None = None
    """The newest `telemetry` product of any exposure."""
    health: Data | None = None
    """The hub's status, with the `time` at which it came."""
    history: tuple[Any, ...] | None = None
    """Summaries of the archive's exposures, newest first."""
    digests: Mapping[str, Digest] = field(default_factory=dict)

    @property
    def inspection(self) -> "Inspection | None":
        """That of the exposure shown."""
        return self.inspections.get(self.shown.id) if self.shown else None

    def stretch(self, shots: Sequence[float]) -> "Stretch | None":
        """Return the part of the exposure shown that lies between two ends, if there are two."""
        is_asked = len(shots) == 2 and all(map(math.isfinite, shots))
        return self.inspection.stretch(*shots) if is_asked and self.inspection else None

    def product(self, kind: str) -> Data:
        """Return a product of the exposure shown; empty if there is none."""
        return self.shown.products.get(kind, {}) if self.shown else {}

    def findings(self, kind: str) -> Findings:
        """Return what a built-in processor has found in the exposure shown."""
        return self.shown.findings(kind) if self.shown else Findings()

    def lag(self, kind: str) -> str:
        """Return a caution for a product that leaves out many of the counts shown."""
        if (shown := self.shown) is None:
            return ""
        is_cut_off = not (self.connected or shown.end_reason)
        return "out of date" if is_cut_off or kind in shown.outdated else ""

    def why_missing(self, kind: str) -> str:
        """Return a sentence for a panel whose product is absent or holds nothing."""
        if self.shown is None:
            return "No exposure yet."
        if warnings := self.product(kind).get("warnings"):
            return sentence(str(warnings[0]))
        if not self.live:
            return "Not available for this file."
        if kind in self.shown.products:
            return "Too few counts so far."
        command = f"quicklook process {kind} --hub {self.hub}"
        return f"Waiting for the {kind} processor. If none runs: `{command}`"
