"""What a file can hold."""

from dataclasses import dataclass

from tofcore.calibration import Calibration
from tofcore.events import SingleIons
from tofcore.peak_list import PeakList
from tofcore.spectrum import Origin, Polarity, Position, Spectrum, Values


@dataclass(frozen=True, slots=True, eq=False)
class PeakListFile:
    """Sums by mass with no spectrum behind them: enough to classify, not to find peaks."""

    peak_list: PeakList
    calibration: Calibration | None = None
    polarity: Polarity | None = None
    shots: int | None = None
    label: str = ""
    origin: Origin = "unknown"
    position: Position | None = None
    values: Values = "counts"
    notes: tuple[str, ...] = ()


Measurement = Spectrum | SingleIons | PeakListFile


def label_of(measurement: Measurement) -> str:
    """Return the name that a measurement has within its file."""
    return (measurement.spectrum if isinstance(measurement, SingleIons) else measurement).label
