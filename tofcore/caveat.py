"""Why a number may not be right."""

from typing import Any, Literal, Self

Kind = Literal[
    "source", "shots_unknown", "not_counts", "coarse_bins", "no_spectrum", "option_unused",
    "no_mass_scale", "scale_kept", "scale_contradicted", "calibration_line_missing",
    "no_peaks", "dead_time_uncorrected", "dead_time", "saturated", "not_watched",
    "not_classified", "polarity_assumed", "mass_range", "weak_reference", "unfamiliar",
    "overturned", "no_mixture", "unexplained", "ambiguous", "misfit", "not_converged", "blend",
    "upper_limit", "incomplete", "processor_failed", "telemetry", "onboard", "other",
    "signal_lost", "rate_change", "drift", "composition_change", "bursts", "saturation", "limit",
    "layered", "unmonitored", "corrected", "blank", "not_poisson", "interference", "no_ratio",
    "two_families", "satellites", "echo", "uneven_yield", "dead_time_contradicted",
    "dead_time_error", "suspect_labels", "weak_groups", "left_out",
]  # fmt: skip


class Caveat(str):
    """A sentence for people, which has a kind for programs.

    >>> caveat = Caveat("saturated", "the detector is saturated at m/z 23.99")
    >>> caveat.kind, "m/z" in caveat
    ('saturated', True)
    """

    kind: str

    def __new__(cls, kind: Kind, message: str) -> Self:
        caveat = super().__new__(cls, message)
        caveat.kind = kind
        return caveat

    def __getnewargs__(self) -> Any:
        return self.kind, self.message

    @property
    def message(self) -> str:
        """The sentence alone."""
        return str(self)

    @classmethod
    def of(cls, warning: str, kind: Kind = "other") -> "Caveat":
        """Return a warning as a caveat; `kind` is for one that has none."""
        return warning if isinstance(warning, Caveat) else cls(kind, warning)

    def saying(self, message: str) -> "Caveat":
        """Return a caveat of the same kind in other words."""
        return Caveat(self.kind, message)  # type: ignore[arg-type]
