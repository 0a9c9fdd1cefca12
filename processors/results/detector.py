"""What was measured of the detector."""

from dataclasses import dataclass, field

from processors.results.record import Record


@dataclass(frozen=True)
class Echo(Record):
    """A second count that follows a `share` of all counts, within about `width_bins`."""

    delay_bins: float
    share: float
    share_sigma: float
    width_bins: float


@dataclass(kw_only=True)
class RecoveryCurve(Record):
    """The share of ions that is recorded, against the time since the last count."""

    delay_bins: list[float]
    live: list[float]
    live_sigma: list[float]


@dataclass(kw_only=True)
class DetectorSection(Record):
    """What the exposure itself shows. What it does not is None, and `reason` says why."""

    single_ions: int | None = None
    """How many were looked at. Without any, only echoes can be seen."""
    dead_time_ns: float | None = None
    dead_time_sigma_ns: float | None = None
    dead_time_bins: float | None = None
    dead_time_sigma_bins: float | None = None
    recovery_ns: float | None = None
    """How long an even rise from dead to live would take; 0 if it may be sudden."""
    paralysable: bool | None = None
    """Whether lost ions clearly prolong the dead time."""
    given_dead_time_ns: float | None = None
    bin_ns: float | None = None
    yield_variation: float | None = None
    """The relative standard deviation from shot to shot; 0 if it is within chance."""
    yield_variation_sigma: float | None = None
    echoes: list[Echo] = field(default_factory=list)
    recovery: RecoveryCurve | None = None
    reason: str | None = None


def in_time(bins: float, bin_ns: float | None, sigma_bins: float | None = None) -> str:
    """Return a length in ns, or in bins where their width is unknown.

    >>> in_time(12.4, 0.1, 0.28)
    '1.24 ± 0.028 ns'
    """
    size, unit = (bin_ns, "ns") if bin_ns else (1, "bins")
    error = "" if sigma_bins is None else f" ± {float(f'{size * sigma_bins:.2g}'):g}"
    return f"{float(f'{size * bins:.3g}'):g}{error} {unit}"
