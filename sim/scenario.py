"""Scenarios: one exposure, a sequence or a raster, from a file and a seed."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sim.exposure import SimulatedExposure
from sim.material import Material, MaterialFile, built_in
from sim.scenario_file import MAX_EXPOSURES, Sample, ScenarioFile, Step
from sim.staging import Stage
from tofcore import InputError, Instrument, Position, load_instrument
from tofcore.errors import suggest
from tofcore.files.reading import read_text
from tofcore.files.toml import MAX_TOML_BYTES, read_toml, validate

BUILT_IN = {path.stem: path for path in (Path(__file__).parent / "scenarios").glob("*.toml")}
_SCENARIO_KEY = re.compile(
    r"^\s*((shots|line|background_per_shot|sample(\.\w+)?)\s*=|\[+(line|sample|raster|exposure)\])",
    re.MULTILINE,
)


@dataclass(frozen=True, slots=True)
class Scenario:
    """Exposures in order. Each has its own random numbers, from the seed and its place."""

    name: str
    seed: int
    _steps: list[Step]
    _stage: Stage

    def __len__(self) -> int:
        raster = self._stage.raster
        spots = raster.rows * raster.columns if raster else 1
        return spots * sum(step.repeat for step in self._steps)

    @property
    def is_raster(self) -> bool:
        """Whether the exposures have positions on a grid."""
        return self._stage.raster is not None

    def exposures(self) -> Iterator[SimulatedExposure]:
        """Yield the exposures; in a sequence of rasters, each step covers the whole grid."""
        passes = [step for step in self._steps for _ in range(step.repeat)]
        index = 0
        for number, step in enumerate(passes, 1):
            name = step.label or self.name
            if len(passes) > 1 and (step.repeat > 1 or not step.label or self.is_raster):
                name = f"{name} {number}"
            for label, position in self._spots(name):
                seeds = np.random.SeedSequence(self.seed, spawn_key=(index,))
                yield self._stage.expose(step, seeds, label, position)
                index += 1

    def _spots(self, name: str) -> Iterator[tuple[str, Position | None]]:
        if (raster := self._stage.raster) is None:
            yield name, None
            return
        for row, column in np.ndindex(raster.rows, raster.columns):
            position = Position(column * raster.pitch_um, row * raster.pitch_um, name, row, column)
            yield f"{name}, row {row}, column {column}", position


def is_scenario(name_or_path: str | Path) -> bool:
    """Say whether this names a built-in scenario, or a file that is meant as one."""
    path = Path(name_or_path)
    if not path.is_file():
        return str(name_or_path) in BUILT_IN or path.suffix.lower() == ".toml"
    try:
        text = read_text(path, MAX_TOML_BYTES)
    except InputError:
        text = ""
    return path.suffix.lower() == ".toml" or bool(_SCENARIO_KEY.search(text[: 2**16]))


def check_exists(name: str) -> None:
    """Refuse what is neither a file, a folder nor a built-in scenario."""
    if not (Path(name).exists() or name in BUILT_IN):
        known = ", ".join(sorted(BUILT_IN))
        raise InputError(f"no such file; the built-in scenarios are {known}", name)


def load_scenario(
    name_or_path: str | Path,
    instrument: Instrument | str | None = None,
    shots: int | None = None,
    seed: int | None = None,
) -> Scenario:
    """Read a TOML file, or take a built-in scenario by name. The arguments override the file.

    >>> len(load_scenario("raster"))
    25
    """
    path = Path(name_or_path)
    if not path.is_file():
        if not path.suffix and len(path.parts) == 1 and path.name not in BUILT_IN:
            raise InputError(f"unknown scenario {path.name!r}: {suggest(path.name, BUILT_IN)}")
        path = BUILT_IN.get(str(name_or_path), path)
    return build_scenario(read_toml(path), path, instrument, shots, seed)


def build_scenario(
    keys: Mapping[str, Any],
    path: Path | None,
    instrument: Instrument | str | None,
    shots: int | None,
    seed: int | None,
) -> Scenario:
    """Check a scenario's keys, so that no mistake waits until its exposure's turn."""
    file = validate(ScenarioFile, keys, path)
    given = {key: value for key, value in (("shots", shots), ("seed", seed)) if value is not None}
    overrides = validate(ScenarioFile, given)
    steps = file.steps()
    if shots is not None:
        steps = [step.model_copy(update={"shots": overrides.shots}) for step in steps]
    if file.raster is not None:
        steps = [step.model_copy(update={"sample": step.sample or Sample()}) for step in steps]
    folder = path.parent if path else Path()
    try:
        if not isinstance(instrument, Instrument):
            instrument = (
                load_instrument(instrument)
                if instrument
                else load_instrument(file.instrument, folder)
            )
        stage = Stage(instrument, _known_materials(file, folder), file.raster)
        scenario = Scenario(path.stem if path else "", given.get("seed", file.seed), steps, stage)
        if len(scenario) > MAX_EXPOSURES:
            raise InputError(f"{len(scenario):,} exposures are past the limit of {MAX_EXPOSURES:,}")
        if path is not None:
            for step in steps:
                stage.check(step)
    except InputError as error:
        raise InputError(str(error), path) from error
    return scenario


def _known_materials(file: ScenarioFile, folder: Path) -> dict[str, Material]:
    known = dict(built_in().materials)
    for name in file.material_files:
        known |= validate(MaterialFile, read_toml(folder / name), folder / name).materials
    return known | file.materials
