"""What a user can choose about the analysis; the same live and from files."""

from collections.abc import Collection
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from tofcore.errors import InputError


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    """Options for the processors. Each has a command-line option of the same name."""

    recalibrate: bool = True
    calibration_lines: tuple[str, ...] = ()
    """Formulas to calibrate on, in place of the built-in ones."""
    false_alarm: float = 0.05
    """The chance of any false line in a whole exposure."""
    method: str = "sequential"
    """How lines are detected."""
    line_shape: str = "auto"
    ions: tuple[str, ...] = ()
    """Formulas to offer as species beside the built-in ones."""
    watch_ions: tuple[str, ...] = ()
    """`FORMULA:PRECISION` entries such as `26Mg:1%`."""
    reference: Path | None = None
    """A reference set in place of the built-in, simulated minerals."""
    link: Path | None = None
    """A TOML description of the telemetry link."""
    limits: tuple[str, ...] = ()
    """`NAME:LOW..HIGH` entries for housekeeping values, such as `beam_na:0.1..0.3`."""
    time_corrections: bool = True
    """Whether to align slices, and allow for dead time in each, where an exposure is unsteady."""
    blank: Path | None = None
    """One or more spectra of the bare substrate, to compare with."""
    ratios: tuple[str, ...] = ()
    """Entries such as `25Mg/24Mg`."""
    detector_corrections: bool = True
    """Whether to allow for what the counts show of the detector: dead time, yield and echoes."""
    dead_time_error: float = 0.04
    """The relative error of a given dead time that no single ions bear out."""
    correction: str | None = None
    """`module:function`, to correct for dead time in place of our model."""

    def __post_init__(self) -> None:
        if not 0 <= self.dead_time_error <= 0.5:
            raise InputError(
                f"--dead-time-error must lie between 0 and 0.5, not {self.dead_time_error}"
            )
        if not 0 < self.false_alarm < 1:
            raise InputError(f"--false-alarm must lie between 0 and 1, not {self.false_alarm}")

    def changed(self) -> dict[str, Any]:
        """Return the settings that are not at their defaults."""
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return {field.name: value for field, value in values if value != field.default}

    def flags(self, names: Collection[str]) -> list[str]:
        """Return the options behind those of these settings that are changed."""
        odd = {"recalibrate": "no_recalibrate", "watch_ions": "watch", "limits": "limit"}
        odd |= {"time_corrections": "no_time_corrections", "ratios": "ratio"}
        odd |= {"detector_corrections": "no_detector_corrections"}
        changed = (odd.get(name, name) for name in self.changed() if name in names)
        return [f"--{name.replace('_', '-')}" for name in changed]

    def as_dict(self) -> dict[str, Any]:
        """Return the settings as plain data, for the record in outputs."""
        return {
            key: str(value)
            if isinstance(value, Path)
            else list(value)
            if isinstance(value, tuple)
            else value
            for key, value in asdict(self).items()
        }
