"""Instrument profiles: what is known of a spectrometer. `None` means unknown."""

from functools import cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from tofcore.calibration import Calibration, Value
from tofcore.errors import InputError, suggest
from tofcore.files.toml import read_toml, validate

MAX_BINS = 2**24
_PROFILES = Path(__file__).parent / "profiles"
_POSSIBLE = {
    "bin_ns": (1e-6, 1e9),
    "dead_time_ns": (0, 1e9),
    "shot_rate_hz": (1e-6, 1e12),
    "calibration_offset": (-1e12, 1e12),
    "calibration_slope": (1e-6, 1e12),
    "fwhm_bins": (1e-6, MAX_BINS),
}


class Instrument(BaseModel):
    """A profile. Analysis takes its mass scale and line width as first guesses."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: str = Field("unknown", max_length=256)
    bins: int = Field(ge=1, le=MAX_BINS)
    bin_ns: float | None = Field(None, gt=0)
    dead_time_ns: float | None = Field(None, ge=0)
    shot_rate_hz: float | None = Field(None, gt=0)
    calibration_offset: float | None = None
    calibration_slope: float | None = Field(None, gt=0)
    fwhm_bins: float | None = Field(None, gt=0)
    fwhm_growth: float = Field(0.0, ge=0, le=0.1)
    """Width in bins for each bin of flight time, added to `fwhm_bins` in quadrature."""
    lorentzian_fraction: float = Field(0.0, ge=0, le=1)
    """Share of a line's area in a Lorentzian as wide as its Gaussian."""
    split_slope: float = Field(0.0, ge=-0.0015, le=0.0015)
    """Moves the organic/inorganic boundary of mass M to M·(1 + split_slope)."""

    @property
    def calibration(self) -> Calibration | None:
        """The profile's mass scale."""
        if self.calibration_offset is None or self.calibration_slope is None:
            return None
        return Calibration(self.calibration_offset, self.calibration_slope)

    @property
    def dead_time_bins(self) -> float | None:
        """The dead time in bins."""
        if self.dead_time_ns is None or self.bin_ns is None:
            return None
        return self.dead_time_ns / self.bin_ns

    def fwhm_bins_at(self, time_bins: Value) -> Value:
        """Return the width of a line at a flight time."""
        if self.fwhm_bins is None:
            raise InputError(f"instrument {self.name!r} states no fwhm_bins")
        flight_bins = time_bins - (self.calibration_offset or 0.0)
        return (self.fwhm_bins**2 + (self.fwhm_growth * flight_bins) ** 2) ** 0.5

    def replace(self, **changes: Any) -> "Instrument":
        """Return a checked copy with some keys changed."""
        return validate(Instrument, self.model_dump() | changes)


def check_possible(profile: Instrument) -> None:
    """Refuse what no spectrometer has, and arithmetic cannot bear. The message starts with the key.

    This is no part of the model, which must go on opening whatever an archive holds.
    """
    for key, (least, most) in _POSSIBLE.items():
        if (value := getattr(profile, key)) is not None and not least <= value <= most:
            raise InputError(f"{key}: must lie between {least:g} and {most:g}, not {value:g}")
    if (profile.dead_time_bins or 0) > MAX_BINS:
        raise InputError(
            f"dead_time_ns: {profile.dead_time_ns:g} ns is over the limit of {MAX_BINS:,} bins, "
            f"with bin_ns {profile.bin_ns:g}"
        )


@cache
def built_in_instruments() -> dict[str, Instrument]:
    """Return the profiles that ship with the package, by name."""
    return {path.stem: _read_profile(path) for path in sorted(_PROFILES.glob("*.toml"))}


def load_instrument(name: str | Path, relative_to: Path = Path()) -> Instrument:
    """Return a built-in profile, or read a TOML file.

    >>> load_instrument("cosima").dead_time_bins
    5.12
    """
    built_in = built_in_instruments()
    if (key := str(name).strip().lower()) in built_in:
        return built_in[key]
    path = relative_to / name
    if not path.suffix and not path.is_file():
        raise InputError(f"unknown instrument {str(name)!r}: {suggest(str(name), built_in)}")
    return _read_profile(path)


def _read_profile(path: Path) -> Instrument:
    """Read a profile; `base = "cosima"` fills in the keys that it leaves out."""
    keys = {"name": path.stem} | read_toml(path)
    if "base" in keys:
        base, built_in = str(keys.pop("base")), built_in_instruments()
        if base not in built_in:
            raise InputError(f"unknown base {base!r}: {suggest(base, built_in)}", path)
        keys = built_in[base].model_dump() | keys
    profile = validate(Instrument, keys, path)
    try:
        check_possible(profile)
    except InputError as error:
        raise InputError(str(error), path) from error
    return profile
