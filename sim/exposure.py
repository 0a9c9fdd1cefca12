"""One simulated exposure: its truth, and the counts that it gives."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sim.lines import Lines
from tofcore import Calibration, InputError, Instrument, Position, Spectrum
from tofcore.spectrum import Conditions, Frame, Polarity

if TYPE_CHECKING:
    from sim.arrivals import ArrivalTable
    from sim.counting import ShotSeries

MAX_BINS = 2**22
MAX_IONS_PER_SHOT = 10_000
MAX_IONS = 10**11
MAX_SUMMED_WIDTH_BINS = 2**22


@dataclass(frozen=True, eq=False)
class SimulatedExposure:
    """Nothing is simulated until `spectrum` or `frames` asks, and both give the same counts."""

    instrument: Instrument
    """The profile, as analysis is told it."""
    calibration: Calibration
    """The true mass scale, which on a sample differs a little from the profile's."""
    polarity: Polarity
    shots: int
    lines: Lines
    background_per_shot: float
    key: int
    """Picks the random numbers of the shots."""
    paralysable: bool = False
    yield_variation: float = 0.0
    """The relative standard deviation of the yield from shot to shot."""
    label: str = ""
    position: Position | None = None
    material: str | None = None
    """The main material: of the grain, or else the substrate."""
    fractions: Mapping[str, float] = field(default_factory=dict)
    """The share of the beam's area on each material, the substrate included."""

    def __post_init__(self) -> None:
        ions_per_shot = float(self.lines.ions_per_shot.sum()) + self.background_per_shot
        for size, what, limit in (
            (self.instrument.bins, "bins", MAX_BINS),
            (ions_per_shot, "ions a shot", MAX_IONS_PER_SHOT),
            (ions_per_shot * self.shots, "ions in an exposure", MAX_IONS),
            (self._fwhm_bins.sum(), "bins of line width in all", MAX_SUMMED_WIDTH_BINS),
        ):
            if size > limit:
                raise InputError(f"{size:,.0f} {what} are past the simulator's limit of {limit:,}")

    @property
    def conditions(self) -> Conditions:
        """What analysis is told."""
        facts = self.instrument, self.shots, self.polarity
        return Conditions(*facts, origin="simulated", label=self.label, position=self.position)

    def spectrum(self, threads: int = 1, dead_time: bool = True) -> Spectrum:
        """Return the final histogram; without dead time, that of the same ions as they arrived."""
        facts = self.conditions.as_keywords()
        if not dead_time:
            facts["instrument"] = self.instrument.replace(dead_time_ns=0.0)
        return Spectrum(self._series(dead_time).histogram(0, self.shots, threads), **facts)

    def frames(self, frame_shots: int, threads: int = 1) -> Iterator[Frame]:
        """Yield `(shots, bins, counts)` for every `frame_shots`; the last frame may be shorter."""
        if frame_shots < 1:
            raise InputError(f"a frame needs at least 1 shot, not {frame_shots}")
        return self._series(dead_time=True).frames(self.shots, frame_shots, threads)

    @cached_property
    def _fwhm_bins(self) -> np.ndarray:
        centres = self.calibration.time_bins(self.lines.mz)
        return self.instrument.fwhm_bins_at(centres) * self.lines.width_factor

    @cached_property
    def _table(self) -> "ArrivalTable":
        from sim.arrivals import tabulate_arrivals

        return tabulate_arrivals(
            self.instrument.bins,
            self.calibration.time_bins(self.lines.mz),
            self._fwhm_bins,
            self.lines.ions_per_shot,
            self.instrument.lorentzian_fraction,
            self.background_per_shot,
        )

    def _series(self, dead_time: bool) -> "ShotSeries":
        from sim.counting import ShotSeries
        from sim.shot_kernel import Detector

        dead_bins = (self.instrument.dead_time_bins or 0.0) if dead_time else 0.0
        detector = Detector(min(dead_bins, float(self.instrument.bins)), self.paralysable)
        return ShotSeries(self.key, self._table, detector, self.yield_variation)
