"""A measurement as the one thing that its file holds, which is how `tofcore.formats` gives it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tofcore import measurement as whole
from tofcore.calibration import Calibration
from tofcore.formats.options import ReadOptions
from tofcore.formats.registry import read_all, read_one
from tofcore.peak_list import PeakList
from tofcore.spectrum import (
    Conditions,
    Origin,
    Polarity,
    Position,
    Spectrum,
    Values,
    bare_profile,
    keywords_in,
)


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
    metadata: Mapping[str, Any] = field(default_factory=dict)
    peak_table: whole.PeakTable | None = None


Measurement = Spectrum | whole.SingleIons | PeakListFile


def read_measurements(
    path: str | Path, options: ReadOptions | None = None
) -> Iterator[Measurement]:
    """Yield all that a file holds, or the one that `options.spectrum` picks."""
    return map(_view_of, read_all(path, options))


def read_measurement(path: str | Path, options: ReadOptions | None = None) -> Measurement:
    """Read a file of any known format, which its content decides."""
    return _view_of(read_one(path, options))


def as_measurement(view: Measurement | whole.Measurement) -> whole.Measurement:
    """Return the measurement that a spectrum, its single ions or a peak list stands for."""
    match view:
        case Spectrum():
            return whole.Measurement.of(view)
        case whole.SingleIons():
            return whole.Measurement.of(view.spectrum, view)
        case PeakListFile():
            conditions = Conditions(bare_profile(view.calibration), **keywords_in(view))
            return whole.Measurement(
                conditions, peak_list=view.peak_list, peak_table=view.peak_table
            )
    return view


def _view_of(found: whole.Measurement) -> Measurement:
    if view := found.single_ions or found.spectrum:
        return view
    assert found.peak_list is not None
    facts = found.conditions.as_keywords()
    scale = facts.pop("instrument").calibration
    return PeakListFile(found.peak_list, scale, **facts, peak_table=found.peak_table)
