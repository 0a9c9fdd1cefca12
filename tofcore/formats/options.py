"""What a user can say about a file that the file does not say itself."""

from collections.abc import Collection
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from tofcore.calibration import Calibration
from tofcore.errors import InputError
from tofcore.instrument import Instrument
from tofcore.spectrum import Polarity, Values


@dataclass(frozen=True, slots=True)
class ReadOptions:
    """Each has a command-line option of the same name. All but `instrument` override the file."""

    instrument: Instrument | None = None
    """Fills in the profile keys that the file leaves out."""
    shots: int | None = None
    polarity: Polarity | None = None
    values: Values | None = None
    bin_ns: float | None = None
    dead_time_ns: float | None = None
    calibration: Calibration | None = None
    columns: tuple[str, ...] = ()
    """Names for all columns of a table, in order; `-` skips one."""
    spectrum: str | None = None
    """Which of several spectra in one file: its name, or its number from 1."""
    decimal: str | None = None
    encoding: str | None = None
    raster: tuple[int, int] | None = None
    """The rows and columns that the pixel numbers of an event file run over."""
    format_dir: Path | None = None
    """Where the format files of a PDS3 product are."""
    from_shot: int | None = None
    """Leave out this many shots at the start of an event file."""
    to_shot: int | None = None
    """Take no more than the shots up to here."""

    def allow_only(self, names: Collection[str], why: str) -> None:
        """Refuse any other option that is set. `why` ends the sentence "… has no effect"."""
        for name in self.as_dict():
            if name not in names:
                raise InputError(f"--{name.replace('_', '-')} has no effect {why}")

    def as_dict(self) -> dict[str, Any]:
        """Return the options that are set, as plain data for the record in outputs."""
        given = asdict(self) | {
            "instrument": self.instrument and self.instrument.model_dump(),
            "columns": list(self.columns) or None,
            "raster": self.raster and list(self.raster),
            "format_dir": self.format_dir and str(self.format_dir),
        }
        return {key: value for key, value in given.items() if value is not None}
