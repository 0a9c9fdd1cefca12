"""What stands out over a blank."""

from dataclasses import dataclass, field
from typing import Literal

from processors.results.peaks import Candidate
from processors.results.record import Record


@dataclass(kw_only=True)
class Excess(Record):
    """A line, or the sum at an integer mass, that the blank does not explain."""

    mz: float
    name: str | None = None
    species: list[Candidate] = field(default_factory=list)
    amount: float
    expected: float
    """The blank's amount, times the normalisation."""
    excess: float
    excess_sigma: float
    spread: float
    significance: float
    """In σ. Spots differ by factors, so it is not the excess over its error."""


@dataclass(kw_only=True)
class Blank(Record):
    """The comparison with a blank. Where none can be made, it has only `source` and `spectra`."""

    source: str
    spectra: int
    compared: Literal["lines", "integer_masses"] | None = None
    tested: int | None = None
    shared: int | None = None
    """How many of those tested are clear in both."""
    normalisation: float | None = None
    """The sample's amounts over the blank's, where the two are alike."""
    normalised_by: Literal["shared", "shots"] | None = None
    spread: float | None = None
    """The usual standard deviation of the logarithm of a line's ratio between spots."""
    measured_spread: float | None = None
    """That of the shared lines alone, beyond their counting errors."""
    spread_floor: float | None = None
    threshold: float | None = None
    """The least significance that stands out."""
    lines: list[Excess] | None = None
