"""What a spectrum says of isotopes: patterns that it shows, and ratios that were asked for."""

from dataclasses import dataclass

from processors.results.record import Record


@dataclass(kw_only=True)
class Pattern(Record):
    """An ion whose isotopes are found in their natural proportions, at these integer masses."""

    formula: str
    masses: list[int]
    counts: float
    score: float
