"""Turning one step of a scenario into an exposure's truth."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sim.course import plan_course
from sim.exposure import SimulatedExposure
from sim.lines import Lines
from sim.material import Material, find_material
from sim.raster import beam_shares
from sim.scenario_file import Layer, Raster, Sample, Step
from sim.spot import Spread, spot_lines
from tofcore import Calibration, InputError, Instrument, Position, ion_mz

_SAMPLE_BACKGROUND_PER_SHOT = 0.01
_LEAST_GRAIN = 0.1
"""A spot with less of the beam on grains counts as substrate."""


@dataclass(frozen=True, slots=True)
class Stage:
    """What the exposures of a scenario share."""

    instrument: Instrument
    materials: Mapping[str, Material]
    raster: Raster | None

    def check(self, step: Step) -> None:
        """Raise what exposing this step would raise."""
        if not (step.line or step.sample or step.background_per_shot is not None):
            raise InputError("nothing to simulate: give a line, a sample or background_per_shot")
        if self.raster and step.sample and step.sample.material:
            raise InputError("in a raster, materials belong to [[raster.grain]], not to [sample]")
        if self.raster and any(layer.material for layer in step.layer):
            raise InputError("in a raster, materials belong to [[raster.grain]], not to a layer")
        self.expose(step, np.random.SeedSequence(0), "", Position(0.0, 0.0))

    def expose(
        self, step: Step, seeds: np.random.SeedSequence, label: str, position: Position | None
    ) -> SimulatedExposure:
        """Return the exposure of one spot. Its layers share the spot's spread."""
        spot = seeds.spawn(1)[0]
        top = self._steady(step, seeds, spot, position)
        deeper = (self._steady(_bared(step, one), seeds, spot, position) for one in step.layer)
        layers = tuple(one.lines for one in deeper)
        course = plan_course(step)
        return replace(top, label=label, course=course, layers=layers, beam_na=step.beam_na)

    def _steady(
        self,
        step: Step,
        seeds: np.random.SeedSequence,
        spot: np.random.SeedSequence,
        position: Position | None,
    ) -> SimulatedExposure:
        calibration = self._calibration()
        lines = self._explicit_lines(step, calibration)
        background, main = step.background_per_shot, None
        fractions: dict[str, float] = {}
        if (sample := step.sample) is not None:
            spread = Spread(np.random.default_rng(spot), sample.spread)
            calibration = spread.calibration(calibration)
            main, fractions = self._surface(sample, spread, position)
            surface = [(self.materials[name], share) for name, share in fractions.items()]
            on_top = self._mixture(sample.material) if sample.material else {}
            substrate = self.materials[self._substrate(sample, on_top)]
            lines += spot_lines(
                surface, step.polarity, sample.ion_yield, sample.contamination, spread, substrate
            )
            background = _SAMPLE_BACKGROUND_PER_SHOT if background is None else background
        return SimulatedExposure(
            self.instrument,
            calibration,
            step.polarity,
            step.shots,
            lines,
            background or 0.0,
            key=int(seeds.generate_state(1, np.uint64)[0]) >> 1,
            paralysable=step.paralysable,
            yield_variation=step.yield_variation,
            position=position,
            material=main,
            fractions=fractions,
            shape=tuple(step.shape),
            raised=step.raised,
            recovery_ns=step.recovery_ns,
            echoes=tuple(step.echo),
            single_ions=step.single_ions,
        )

    def _calibration(self) -> Calibration:
        profile = self.instrument
        if profile.calibration is None or profile.fwhm_bins is None:
            raise InputError(
                f"to be simulated, instrument {profile.name!r} must state calibration_offset, "
                "calibration_slope and fwhm_bins"
            )
        if profile.dead_time_ns and profile.bin_ns is None:
            raise InputError(f"instrument {profile.name!r} states a dead time but no bin_ns")
        return profile.calibration

    def _explicit_lines(self, step: Step, calibration: Calibration) -> Lines:
        mz = np.array([line.mz or ion_mz(line.formula, step.polarity) for line in step.line])
        lowest, highest = calibration.mz(-0.5), calibration.mz(self.instrument.bins - 0.5)
        for index in np.flatnonzero((mz < lowest) | (mz > highest)):
            raise InputError(
                f"line.{index + 1}: m/z {mz[index]:g} lies outside the instrument's range, "
                f"{max(lowest, 0):g} to {highest:g}"
            )
        return Lines(
            mz,
            np.array([line.ions_per_shot for line in step.line]),
            tuple(line.formula or "" for line in step.line),
            np.array([line.width_factor for line in step.line]),
            np.array([line.on_grain for line in step.line], float),
        )

    def _surface(
        self, sample: Sample, spread: Spread, position: Position | None
    ) -> tuple[str, dict[str, float]]:
        """Return the main material, and every material's share of the beam."""
        if self.raster is not None and position is not None:
            grains = [self._mixture(grain.material) for grain in self.raster.grain]
            shares = beam_shares(
                self.raster.grain, position.x_um, position.y_um, self.raster.beam_um
            )
        else:
            grains = [self._mixture(sample.material)] if sample.material else []
            shares = [spread.coverage(sample.coverage) for _ in grains]
        fractions: dict[str, float] = {}
        for grain, share in zip(grains, shares, strict=True):
            for name, part in grain.items():
                fractions[name] = fractions.get(name, 0.0) + share * part
        substrate = self._substrate(sample, fractions)
        main = max(fractions, key=fractions.__getitem__) if sum(shares) >= _LEAST_GRAIN else None
        fractions[substrate] = fractions.get(substrate, 0.0) + max(1 - sum(shares), 0.0)
        return main or substrate, {name: share for name, share in fractions.items() if share > 0}

    def _substrate(self, sample: Sample, on_top: Mapping[str, float]) -> str:
        """Return the substrate named; else gold, unless the sample is itself a blank."""
        if sample.substrate is not None:
            return find_material(sample.substrate, self.materials)
        names = list(on_top)
        is_blank = not self.raster and len(names) == 1 and self.materials[names[0]].kind == "blank"
        return names[0] if is_blank else "gold"

    def _mixture(self, given: Mapping[str, float]) -> dict[str, float]:
        total = sum(given.values())
        if total == 0:
            raise InputError("a mixture needs a material with a share above 0")
        shares: dict[str, float] = {}
        for name, share in given.items():
            known = find_material(name, self.materials)
            shares[known] = shares.get(known, 0.0) + share / total
        return shares


def _bared(step: Step, layer: Layer) -> Step:
    """Return the step with a layer on top."""
    sample = step.sample
    if layer.material is not None:
        sample = (sample or Sample()).model_copy(update={"material": layer.material})
    lines = step.line if layer.line is None else layer.line
    return step.model_copy(update={"sample": sample, "line": lines})
