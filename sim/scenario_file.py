"""The keys of a scenario file, with their defaults and limits."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from sim.material import Material
from sim.table import Table
from tofcore.ions import ion_name
from tofcore.spectrum import Polarity

MAX_SHOTS = 10**12
MAX_LINES = 20_000
MAX_EXPOSURES = 100_000
MAX_MATERIALS = 20
MAX_CHANGES = 50
MAX_PARTS = 8


def _as_mixture(given: Any) -> Any:
    return {given: 1.0} if isinstance(given, str) else given


Mixture = Annotated[
    dict[str, Annotated[float, Field(ge=0, le=1e12)]],
    Field(max_length=MAX_MATERIALS),
    BeforeValidator(_as_mixture),
]
"""A name, or names with their shares of the area."""
_Micrometres = Annotated[float, Field(ge=-1e6, le=1e6)]
_Time = Annotated[float, Field(ge=0, le=1)]
"""A share of the exposure."""
_Bins = Annotated[float, Field(ge=-1e5, le=1e5)]
_Length = Annotated[float, Field(ge=1e-3, le=1e6)]


class Line(Table):
    """One line at exactly one mass: a formula here brings no other isotopes."""

    mz: float | None = Field(None, gt=0)
    formula: str | None = Field(None, max_length=200)
    ions_per_shot: float = Field(ge=0, le=1e9)
    width_factor: float = Field(1.0, ge=0.01, le=1000)
    on_grain: bool = False

    @model_validator(mode="after")
    def _has_one_mass(self) -> Self:
        if (self.mz is None) == (self.formula is None):
            raise ValueError("a line needs either mz or formula, and not both")
        return self

    @field_validator("formula")
    @classmethod
    def _is_ion(cls, formula: str | None) -> str | None:
        return None if formula is None else ion_name(formula)


class Part(Table):
    """A share of a line that is moved, widened, or drawn out into an exponential tail."""

    share: float = Field(ge=0, le=1)
    shift_bins: _Bins = 0.0
    width_factor: float = Field(1.0, ge=0.01, le=1000)
    tail_bins: _Bins = 0.0
    """Below 0, the tail comes early."""


def _within_one(parts: list[Part]) -> list[Part]:
    if sum(part.share for part in parts) > 1 + 1e-9:
        raise ValueError("the shares add up to more than 1")
    return parts


Parts = Annotated[list[Part], Field(max_length=MAX_PARTS), AfterValidator(_within_one)]
"""What is left of a line has the profile's shape."""


class Raised(Table):
    """How the lines of a grain differ, which stands above its substrate and may charge."""

    offset_bins: _Bins = 0.0
    ppm: _Bins = 0.0
    shape: Parts | None = None


class Sample(Table):
    """A grain on a substrate. With no material, the blank substrate."""

    material: Mixture = Field(default_factory=dict)
    substrate: str | None = None
    coverage: float = Field(0.7, ge=0, le=1)
    contamination: float = Field(1.0, ge=0, le=1000)
    ion_yield: float = Field(1.0, ge=0, le=1000)
    spread: float = Field(1.0, ge=0, le=3)


class Grain(Table):
    """A disc on the substrate, placed from the raster's first spot."""

    material: Mixture
    x_um: _Micrometres
    y_um: _Micrometres
    radius_um: _Length


class Raster(Table):
    """A grid of spots, taken row by row."""

    rows: int = Field(5, ge=1, le=300)
    columns: int = Field(5, ge=1, le=300)
    pitch_um: _Length = 50.0
    beam_um: _Length = 50.0
    grain: list[Grain] = Field([], max_length=MAX_MATERIALS)


class Ramp(Table):
    """A change that runs evenly from `start` to `end`."""

    start: _Time = 0.0
    end: _Time = 1.0

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.end < self.start:
            raise ValueError("end must not come before start")
        return self

    def done(self, at: float) -> float:
        """Return how much of the change has happened by a time."""
        return 1.0 if at >= self.end else max(at - self.start, 0) / (self.end - self.start or 1)


class Drift(Ramp):
    """All lines move, by `bins` and by `ppm` of their flight time, and stay there."""

    bins: _Bins = 0.0
    ppm: _Bins = 0.0


class Jump(Table):
    """A drift that takes no time."""

    at: _Time
    bins: _Bins = 0.0
    ppm: _Bins = 0.0

    def as_drift(self) -> Drift:
        """Return the same as a drift."""
        return Drift(start=self.at, end=self.at, bins=self.bins, ppm=self.ppm)


class Fade(Ramp):
    """The yield of all lines changes exponentially by `factor`, and stays there."""

    factor: float = Field(ge=1e-6, le=1e6)


class Layer(Table):
    """Another material, other lines or both, which the beam lays bare over a `width`."""

    at: _Time
    width: _Time = 0.0
    material: Mixture | None = None
    line: list[Line] | None = Field(None, max_length=MAX_LINES)

    @model_validator(mode="after")
    def _is_of_something(self) -> Self:
        if self.material is None and self.line is None:
            raise ValueError("a layer needs a material or lines")
        return self

    @property
    def ramp(self) -> Ramp:
        """When it is laid bare."""
        return Ramp(start=max(self.at - self.width / 2, 0), end=min(self.at + self.width / 2, 1))


class Echo(Table):
    """A second count that follows a share of all counts, as a reflection in a cable does."""

    delay_bins: float = Field(gt=0, le=1e6)
    share: float = Field(ge=0, le=1)


class Step(Table):
    """What may differ between the exposures of a sequence."""

    shots: int = Field(360_000, ge=1, le=MAX_SHOTS)
    polarity: Polarity = "positive"
    label: str = Field("", max_length=200)
    repeat: int = Field(1, ge=1, le=MAX_EXPOSURES)
    background_per_shot: float | None = Field(None, ge=0, le=1e9)
    line: list[Line] = Field([], max_length=MAX_LINES)
    sample: Sample | None = None
    shape: Parts = Field([])
    raised: Raised | None = None
    paralysable: bool = False
    yield_variation: float = Field(0.0, ge=0, le=3)
    drift: list[Drift] = Field([], max_length=MAX_CHANGES)
    jump: list[Jump] = Field([], max_length=MAX_CHANGES)
    fade: list[Fade] = Field([], max_length=MAX_CHANGES)
    gap: list[Ramp] = Field([], max_length=MAX_CHANGES)
    layer: list[Layer] = Field([], max_length=MAX_CHANGES)
    beam_na: float | None = Field(None, gt=0, le=1e9)
    """The beam current at the start, which frames then carry as a housekeeping value."""
    recovery_ns: float = Field(0.0, ge=0, le=1e9)
    echo: list[Echo] = Field([], max_length=MAX_PARTS)
    single_ions: bool = False

    @field_validator("layer")
    @classmethod
    def _from_the_top(cls, layers: list[Layer]) -> list[Layer]:
        return sorted(layers, key=lambda layer: layer.at)

    @field_validator("polarity", mode="before")
    @classmethod
    def _in_any_case(cls, polarity: Any) -> Any:
        return polarity.strip().lower() if isinstance(polarity, str) else polarity

    @field_validator("yield_variation")
    @classmethod
    def _none_if_too_small_to_square(cls, variation: float) -> float:
        return variation if variation > 1e-6 else 0.0


class ScenarioFile(Step):
    """Keys at the top hold for every `[[exposure]]` that does not set them itself."""

    instrument: str = "cosima"
    seed: int = Field(0, ge=0)
    materials: dict[str, Material] = Field({}, max_length=1000)
    material_files: list[str] = Field([], max_length=100)
    exposure: list[Step] = Field([], max_length=1000)
    raster: Raster | None = None

    def steps(self) -> list[Step]:
        """Return the sequence, with the keys at the top filled in."""
        return [_overlay(self, step) for step in self.exposure] or [self]


def _overlay(top: Step, step: Step) -> Step:
    changes = {key: getattr(step, key) for key in step.model_fields_set}
    if top.sample is not None and step.sample is not None:
        own = {key: getattr(step.sample, key) for key in step.sample.model_fields_set}
        changes["sample"] = top.sample.model_copy(update=own)
    return top.model_copy(update=changes)
