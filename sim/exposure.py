"""One simulated exposure: its truth, and the counts that it gives."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import add
from typing import TYPE_CHECKING

import numpy as np

from sim.course import Stretch
from sim.lines import Lines
from sim.scenario_file import Echo, Part, Raised
from sim.shapes import Pieces, cut_lines, grain_scale
from tofcore import Calibration, InputError, Instrument, Position, Spectrum
from tofcore.measurement import MAX_SINGLE_IONS, Measurement, SingleIons
from tofcore.spectrum import Conditions, Frame, Polarity
from tofcore.timeline import slice_frames
from tofcore.timeline.framing import shots_per_frame
from tofcore.timeline.ion_list import IonList, joined_ions
from tofcore.timeline.slices import sum_by_key

if TYPE_CHECKING:
    from sim.arrivals import ArrivalTable
    from sim.counting import ShotSeries

MAX_BINS = 2**22
MAX_IONS_PER_SHOT = 10_000
MAX_IONS = 10**11
MAX_SUMMED_WIDTH_BINS = 2**22
_GOLDEN = 0x9E3779B97F4A7C15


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
    """At the start."""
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
    course: tuple[Stretch, ...] = ()
    """How the exposure changes, if it does."""
    layers: tuple[Lines, ...] = ()
    """The lines of each deeper layer."""
    beam_na: float | None = None
    shape: tuple[Part, ...] = ()
    """How lines depart from the profile's shape."""
    raised: Raised | None = None
    recovery_ns: float = 0.0
    """How long the detector takes to go from dead to live, centred on the dead time."""
    echoes: tuple[Echo, ...] = ()
    single_ions: bool = False
    """Whether frames and the measurement list each count's shot and bin."""

    def __post_init__(self) -> None:
        every = self.lines, *self.layers
        ions_per_shot = max(float(lines.ions_per_shot.sum()) for lines in every)
        ions_per_shot *= max(stretch.beam for stretch in self._stretches)
        ions_per_shot += self.background_per_shot
        width_bins = max(
            (pieces.fwhm_bins + 3 * np.abs(pieces.tail_bins)).sum()
            for pieces in (self._pieces(lines, self.calibration) for lines in every)
        )
        for size, what, limit in (
            (self.instrument.bins, "bins", MAX_BINS),
            (ions_per_shot, "ions a shot", MAX_IONS_PER_SHOT),
            (ions_per_shot * self.shots, "ions in an exposure", MAX_IONS),
            (ions_per_shot * self.shots * self.single_ions, "single ions", MAX_SINGLE_IONS),
            (width_bins, "bins of line width in all", MAX_SUMMED_WIDTH_BINS),
        ):
            if size > limit:
                raise InputError(f"{size:,.0f} {what} are past the simulator's limit of {limit:,}")
        if self.recovery_ns > 2 * (self.instrument.dead_time_ns or 0):
            raise InputError("recovery_ns is centred on the dead time, so is at most twice that")

    @property
    def conditions(self) -> Conditions:
        """What analysis is told."""
        facts = self.instrument, self.shots, self.polarity
        return Conditions(*facts, origin="simulated", label=self.label, position=self.position)

    @property
    def grain_calibration(self) -> Calibration:
        """The true mass scale of the grain's ions."""
        return grain_scale(self.calibration, self.raised)

    def spectrum(self, threads: int = 1, dead_time: bool = True) -> Spectrum:
        """Return the final histogram; without dead time, that of the same ions as they arrived."""
        facts = self.conditions.as_keywords()
        if not dead_time:
            facts["instrument"] = self.instrument.replace(dead_time_ns=0.0)
        histograms = (
            self._series(one, dead_time).histogram(one.first, one.last, threads)
            for one in self._stretches
        )
        return Spectrum(reduce(np.add, histograms), **facts)

    def frames(self, frame_shots: int, threads: int = 1) -> Iterator[Frame]:
        """Yield `(shots, bins, counts)` for every `frame_shots`; the last frame may be shorter."""
        if frame_shots < 1:
            raise InputError(f"a frame needs at least 1 shot, not {frame_shots}")
        return self._frames(frame_shots, threads)

    def measurement(self, frame_shots: int | None = None) -> Measurement:
        """Return the spectrum with its slices, by default of the frames that are published."""
        frames = self.frames(frame_shots or shots_per_frame(self.instrument, self.shots))
        kept = list(frames) if self.single_ions else []
        slices = slice_frames(kept or frames)
        spectrum = Spectrum(slices.histogram(self.instrument.bins), **self.conditions.as_keywords())
        ions = SingleIons.listed(spectrum, _ions_in(kept)) if kept else None
        return Measurement.of(spectrum, ions, slices)

    def ions_of(self, formula: str) -> float:
        """Return the ions of one isotopologue that are expected over the whole exposure."""
        return sum(
            (one.last - one.first) * self._lines_in(one).ions_per_shot_of(formula)
            for one in self._stretches
        )

    @property
    def _stretches(self) -> tuple[Stretch, ...]:
        return self.course or (Stretch(0, self.shots),)

    def _frames(self, frame_shots: int, threads: int) -> Iterator[Frame]:
        """Join the parts that a frame has in each stretch."""
        parts: list[Frame] = []
        shots, charge = 0, 0.0
        for one in self._stretches:
            series = self._series(one, dead_time=True)
            for part in series.frames(one.first, one.last, frame_shots, threads):
                parts.append(part)
                shots, charge = shots + (part.shots or 0), charge + (part.shots or 0) * one.beam
                if shots % frame_shots == 0 or shots == self.shots:
                    frame = _joined(parts)
                    if self.beam_na:
                        frame = frame.beside(
                            {"beam_na": self.beam_na * charge / (frame.shots or 1)}
                        )
                    yield frame
                    parts, charge = [], 0.0

    def _pieces(self, lines: Lines, scale: Calibration) -> Pieces:
        fwhm_bins = self.instrument.fwhm_bins_at(self.calibration.time_bins(lines.mz))
        return cut_lines(lines, fwhm_bins * lines.width_factor, scale, self.shape, self.raised)

    def _lines_in(self, stretch: Stretch) -> Lines:
        shares = zip((self.lines, *self.layers), stretch.layers, strict=False)
        return reduce(add, (lines.times(stretch.beam * share) for lines, share in shares if share))

    @cached_property
    def _steady_table(self) -> "ArrivalTable":
        return self._table(Stretch(0, self.shots))

    def _table(self, stretch: Stretch) -> "ArrivalTable":
        from sim.arrivals import tabulate_arrivals

        lines, scale = self._lines_in(stretch), self.calibration
        moved = Calibration(
            scale.offset + stretch.shift_bins, scale.slope * (1 + 1e-6 * stretch.shift_ppm)
        )
        pieces = self._pieces(lines, moved)
        return tabulate_arrivals(
            self.instrument.bins,
            pieces.centres,
            pieces.fwhm_bins,
            pieces.ions_per_shot,
            self.instrument.lorentzian_fraction,
            self.background_per_shot,
            pieces.tail_bins,
        )

    def _series(self, stretch: Stretch, dead_time: bool) -> "ShotSeries":
        from sim.counting import ShotSeries
        from sim.flaws import Flaws
        from sim.shot_kernel import Detector

        dead_bins = (self.instrument.dead_time_bins or 0.0) if dead_time else 0.0
        detector = Detector(min(dead_bins, float(self.instrument.bins)), self.paralysable)
        table = self._table(stretch) if self.course else self._steady_table
        key = self.key ^ (stretch.first * _GOLDEN) % 2**63  # each stretch has its own numbers
        flaws = None
        if dead_time and (self.recovery_ns or self.echoes):
            echoes = tuple((one.delay_bins, one.share) for one in self.echoes)
            flaws = Flaws(self.recovery_ns / (self.instrument.bin_ns or 1), echoes)
        return ShotSeries(key, table, detector, self.yield_variation, flaws, self.single_ions)


def _ions_in(frames: list[Frame]) -> IonList:
    lists = [one.ions for one in frames if one.ions is not None]
    return joined_ions(lists, [one.shots or 0 for one in frames])


def _joined(parts: list[Frame]) -> Frame:
    if len(parts) == 1:
        return parts[0]
    shots, bins, counts = zip(*parts, strict=True)
    if parts[0].ions is not None:
        return Frame.of_ions(sum(shots), _ions_in(parts))
    return Frame(sum(shots), *sum_by_key(np.concatenate(bins), np.concatenate(counts)))
