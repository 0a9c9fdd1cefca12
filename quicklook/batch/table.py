"""The columns of a batch's table."""

from pathlib import Path
from typing import Any

import numpy as np

from processors.results.report import REPORT_VERSION, Report
from processors.species.labels import label
from tofcore import InputError
from tofcore.files.protection import protecting_inputs
from tofcore.files.reading import MAX_LINE_CHARS, open_bytes
from tofcore.formats.axis.onboard_sums import ROW_MASSES
from tofcore.peak_list import INTEGER_MASSES

_PLAIN = ("source", "exposure", "time", "label", "origin", "polarity", "shots", "total_counts")
_COLUMNS = (
    *_PLAIN, "x_um", "y_um", "offset", "slope", "refitted", "peaks", "strongest_mz",
    "strongest_species", "class", "probability", "decided", "reference", "warnings", "error",
)  # fmt: skip
_REPORT_BEGINS = f'{{"report_version": {REPORT_VERSION}, "software"'
_BEGINNINGS = ",".join(_PLAIN).encode(), _REPORT_BEGINS.encode(), b'{"source": '
_MASSES = range(1, INTEGER_MASSES + 1)
_PEAK_LIST = (
    "below_range",
    *(f"inorganic_{mass}" for mass in _MASSES),
    *(f"organic_{mass}" for mass in _MASSES),
    *(f"from_{mass}" for mass in ROW_MASSES[INTEGER_MASSES + 1 :]),
)


def column_names(with_peak_list: bool) -> tuple[str, ...]:
    """Return the table's columns."""
    return _COLUMNS + _PEAK_LIST if with_peak_list else _COLUMNS


def is_result(path: Path) -> bool:
    """Say whether a file is empty or an earlier batch's output, and so no measurement."""
    try:
        with protecting_inputs(), open_bytes(path) as file:  # a look makes it no input
            lines = iter(lambda: file.readline(MAX_LINE_CHARS), b"")
            first = next((line for line in lines if not line.startswith(b"#")), None)
    except InputError:
        return False
    return first is None or first.startswith(_BEGINNINGS)


def as_row(report: Report, with_peak_list: bool) -> dict[str, Any]:
    """Return the cells that a report fills."""
    row = {key: getattr(report, key) for key in _PLAIN}
    if position := report.position:
        row |= {"x_um": position.x_um, "y_um": position.y_um}
    if scale := report.calibration:
        row |= {"offset": scale.offset, "slope": scale.slope, "refitted": scale.refitted}
    if report.peaks is not None:
        row["peaks"] = len(report.peaks)
    if report.peaks:
        strongest = max(report.peaks, key=lambda peak: peak.counts)
        row["strongest_mz"] = strongest.mz
        row["strongest_species"] = label(strongest.species) or None
    if found := report.classification:
        row |= {"class": found.label, "probability": found.probability, "decided": found.decided}
        row["reference"] = f"{found.reference.name} ({found.reference.origin})"
    # After a semicolon, the dashes of an option would be guarded like a formula.
    row["warnings"] = " | ".join(report.warnings).replace("; --", ": --")
    if with_peak_list and (sums := report.peak_list):
        values = np.r_[sums.below_range, sums.inorganic, sums.organic, sums.high_mass]
        row |= dict(zip(_PEAK_LIST, values.tolist(), strict=True))
    return row
