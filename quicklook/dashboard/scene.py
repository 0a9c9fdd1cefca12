"""What the panels draw: plain state, the same from a hub and from a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from processors.interface import Data
from processors.results.peaks import Peak
from processors.results.report import Findings
from processors.self_calibration import is_coarse
from processors.spot_map import Raster
from tofcore import Calibration, Spectrum
from tofcore.formats.registry import spectrum_in
from tofcore.measurement import Measurement
from tofcore.spectrum import Conditions


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Shown:
    """One exposure at one moment. A new object means that something changed."""

    id: str
    measurement: Measurement
    total_counts: float
    number: int = 0
    status: str = "ended"
    end_reason: str | None = None
    planned_shots: int | None = None
    products: Mapping[str, Data] = field(default_factory=dict)
    detections: tuple[Data, ...] = ()
    """The `detect` events since that processor's product, each with its `shots`."""
    fitted_shots: int | None = None
    """The shots that the `detect` product describes."""
    outdated: frozenset[str] = frozenset()
    """The kinds of product whose processors have fallen far behind, or stopped."""
    counts_per_shot: float | None = None
    """Over the last few seconds, while the exposure runs."""
    counts_per_s: float | None = None
    """As they arrive, for sources that do not count their shots."""
    _findings: dict[str, Findings] = field(default_factory=dict, init=False)

    @property
    def conditions(self) -> Conditions:
        """How it is measured."""
        return self.measurement.conditions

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
    shown: Shown | None = None
    held: tuple[Shown, ...] = ()
    """Every exposure at hand: those that run, the newest, and any that a tab has asked for."""
    overlays: tuple[Shown, ...] = ()
    rasters: tuple[Raster, ...] = ()
    link: Data | None = None
    """The newest `telemetry` product of any exposure."""
    health: Data | None = None
    history: tuple[Any, ...] | None = None
    """Summaries of the archive's exposures, newest first."""

    def product(self, kind: str) -> Data:
        """Return a product of the exposure shown; empty if there is none."""
        return self.shown.products.get(kind, {}) if self.shown else {}

    def findings(self, kind: str) -> Findings:
        """Return what a built-in processor has found in the exposure shown."""
        return self.shown.findings(kind) if self.shown else Findings()

    def lag(self, kind: str) -> str:
        """Return a caution for a product that leaves out many of the counts shown."""
        return "out of date" if self.shown and kind in self.shown.outdated else ""

    def why_missing(self, kind: str) -> str:
        """Return a sentence for a panel whose product is absent or holds nothing."""
        if self.shown is None:
            return "No exposure yet."
        if warnings := self.product(kind).get("warnings"):
            return f"{warnings[0][:1].upper()}{warnings[0][1:]}."
        if not self.live:
            return "Not available for this file."
        if kind in self.shown.products:
            return "Too few counts so far."
        return f"Waiting for the {kind} processor. If none runs: `quicklook process {kind}`"
