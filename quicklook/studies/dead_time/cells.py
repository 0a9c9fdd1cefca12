"""How one correction did under one condition, and whether that settles anything."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

Status = Literal["valid", "invalid", "not settled"]

CONFIDENCE = 0.9973
"""Three standard deviations. A sweep has some sixty cells, and none should fail by chance."""


@dataclass(frozen=True, slots=True)
class Cell:
    """Each `_sigma` is the error of the bench itself: of its trials, or of a file's shots."""

    ions_per_shot: float
    fwhm_bins: float
    case: str
    broken: str | None
    trials: int = 0
    undefined: int = 0
    """Trials in which the correction gave no number; the figures are of the others."""
    bias: float | None = None
    """The mean error in the line's ions, as a share of them."""
    bias_sigma: float | None = None
    position_error_bins: float | None = None
    position_error_sigma_bins: float | None = None
    coverage: float | None = None
    """The share of trials whose error bar holds the true ions; 0.68 is right."""
    coverage_sigma: float | None = None
    bias_low: float | None = None
    bias_high: float | None = None
    """The ends of the confidence interval."""
    shots: int = 0
    """Of one trial."""

    def status(self, tolerance: float) -> Status:
        """Say whether the whole interval lies within the tolerance, outside it, or neither.

        A correction that gave no number in some trial is invalid.
        """
        if self.undefined:
            return "invalid"
        if self.bias_low is None or self.bias_high is None:
            return "not settled"
        if self.bias_low > tolerance or self.bias_high < -tolerance:
            return "invalid"
        is_within = -tolerance <= self.bias_low and self.bias_high <= tolerance
        return "valid" if is_within else "not settled"

    def within(self, tolerance: float) -> bool:
        """Say whether the bias is shown to be within the tolerance."""
        return self.status(tolerance) == "valid"

    def as_dict(self, tolerance: float) -> dict[str, Any]:
        """Return the cell as the JSON and the CSV give it."""
        judged = {"within_tolerance": self.within(tolerance), "status": self.status(tolerance)}
        return asdict(self) | judged
