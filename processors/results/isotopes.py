"""What a spectrum says of isotopes: patterns that it shows, and ratios that were asked for."""

from dataclasses import dataclass, field

from processors.results.record import Record


@dataclass(kw_only=True)
class Pattern(Record):
    """An ion whose isotopes are found in their natural proportions, at these integer masses."""

    formula: str
    masses: list[int]
    counts: float
    score: float


@dataclass(frozen=True)
class Interference(Record):
    """An ion that was fitted along in the line `of` another. Noise may take its amount below 0."""

    formula: str
    of: str
    ions: float
    sigma: float


@dataclass(kw_only=True)
class Ratio(Record):
    """The ratio of two ions, free of the `interferences`; None, with the reason in a caveat."""

    ratio: str
    value: float | None = None
    sigma: float | None = None
    natural: float | None = None
    """On Earth, if the two are isotopic forms of one ion."""
    interferences: list[str] = field(default_factory=list)
    taken_off: list[Interference] = field(default_factory=list)
