"""Posteriors of the lines at chosen masses, in short."""

from dataclasses import dataclass, field

from processors.results.peaks import Candidate, MassScale
from processors.results.record import Record, WithCaveats
from processors.species.labels import label
from tofcore.spectrum import Origin


@dataclass(kw_only=True)
class Estimate(Record):
    """A posterior, with its equal-tailed `intervals` of "68", "90" and "99" per cent."""

    median: float
    mean: float
    sigma: float
    intervals: dict[str, list[float]]


@dataclass(kw_only=True)
class Ratio(Estimate):
    """The posterior of the ratio that `of` names."""

    of: str
    interferences: list[str] = field(default_factory=list)
    """The ions that were fitted along unasked."""


@dataclass(kw_only=True)
class Line(Record):
    """A line that was fitted as the ion `formula`, or else at a free mass."""

    formula: str | None
    species: list[Candidate]
    mz: Estimate
    ions: Estimate

    @property
    def name(self) -> str:
        """The ion that it was fitted as, or else the name or guess of the report's peak."""
        return self.formula or label(self.species)


@dataclass(kw_only=True)
class ComparedModel(Record):
    """A model's evidence against the chosen one's."""

    model: str
    lines: int
    log_bayes_factor: float
    log_evidence_sigma: float
    probability: float
    chosen: bool


@dataclass(kw_only=True)
class Diagnostics(Record):
    """Whether the chains have converged, and whether the model fits."""

    converged: bool
    r_hat: float
    effective_samples: float
    acceptance: float
    chains: int
    steps: int
    p_value: float


@dataclass(kw_only=True)
class FittedWindow(Record):
    """The lines around one mass."""

    mass: float
    mz_range: list[float]
    counts: float
    lines: list[Line]
    line_shape: str
    fwhm_bins: Estimate
    skirt_fraction: Estimate | None
    background_per_bin: Estimate
    models: list[ComparedModel]
    diagnostics: Diagnostics


@dataclass(kw_only=True)
class FitSummary(WithCaveats):
    """All windows of a fit, and the ratio if one was asked for."""

    label: str
    origin: Origin
    shots: int | None
    calibration: MassScale | None
    dead_time_corrected: bool
    windows: list[FittedWindow]
    ratio: Ratio | None
