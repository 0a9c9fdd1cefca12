"""`ql.trace`."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from processors import Settings
from processors.analysis import Analysis
from processors.monitor.processor import product_of_scans
from processors.monitor.steps import find_steps
from processors.monitor.traces import PartingTracer, name_of, trace_column
from processors.report import products_of, report_on
from processors.response.section import detector_caveats
from processors.results.record import plain
from processors.results.report import Findings
from processors.results.timeline import Change
from quicklook.api.keywords import READING, settings_of, sort_keywords
from quicklook.api.measurements import Measured, measurement_of
from quicklook.api.result import AnyPath, Result
from quicklook.api.wording import naming_keywords, worded
from quicklook.show.report_text import Parts, course_text, title_text
from quicklook.show.table import Table
from quicklook.show.terminal import heading, warnings_text
from quicklook.show.trace_plot import trace_figure
from quicklook.show.traces import Asked, Traces, parse_traced, traces_text
from tofcore import InputError
from tofcore.files.writing import provenance
from tofcore.spectrum import Conditions

SETTINGS = (
    "recalibrate", "calibration_lines", "false_alarm", "line_shape", "reference", "limits", "limit",
    "time_corrections",
)  # fmt: skip
_USUAL_IONS = 3


@dataclass(frozen=True, eq=False, repr=False)
class Trace(Result):
    """Ions against time, with the monitor's `findings`. Its table has a row for each slice."""

    traces: Traces
    findings: Findings
    conditions: Conditions
    record: dict[str, Any]
    changes: list[Change] = field(default_factory=list)
    """Where each ion rises or falls by a factor of two or more."""

    def to_dict(self) -> dict[str, Any]:
        """Return what `quicklook trace --json` prints."""
        found, table = self.findings.to_dict(), self._table()
        keys = "alarms", "segments", "corrections", "housekeeping", "warnings", "caveats"
        slices = [dict(zip(table.columns, row, strict=True)) for row in table.rows]
        own = {"changes": [one.to_dict() for one in self.changes], "slices": slices}
        return self._about() | {key: found[key] for key in keys} | own

    @naming_keywords
    def write(self, path: AnyPath, force: bool = False) -> None:
        """Write the table as `.csv`, or the plot as `.png`, `.svg` or `.pdf`."""
        if Path(path).suffix.lower() != ".csv":
            self.plot(path, force=force)
            return
        said = [*self.findings.warnings, *(one.message for one in self.findings.corrections)]
        notes = {f"note_{number}": note for number, note in enumerate(said, 1)}
        self._table().write_csv(Path(path), self._about() | notes, force)

    def _about(self) -> dict[str, Any]:
        known = {key: plain(getattr(self.conditions, key)) for key in ("label", "origin", "shots")}
        return self.record | known | {"unit": self.traces.unit}

    def _title(self) -> Any:
        name = self.conditions.label or Path(self.record["source"]).name
        return title_text(name, self.conditions, self.traces.slices.counts[-1])

    def _parts(self) -> Parts:
        yield self._title()
        yield from traces_text(self.traces)
        yield from (heading("Change", one.message) for one in self.changes)
        yield from course_text(self.findings)
        yield from warnings_text(map(worded, self.findings.other_caveats))

    def _table(self) -> Table:
        columns = self.traces.columns()
        cells = (
            [None if cell != cell else cell for cell in one.tolist()] for one in columns.values()
        )
        return Table(columns, zip(*cells, strict=True))

    def _figure(self) -> Any:  # type: ignore[override]
        return trace_figure(self.traces, self.findings, str(self._title()))

    def _description(self) -> str:
        return json.dumps(self.record)


@naming_keywords
def trace(
    measured: Measured,
    ion: str | Iterable[str] | None = None,
    settings: Settings | None = None,
    **options: Any,
) -> Trace:
    """Follow ions and ratios, as in `"24Mg,28Si/Au"`, through a file or an exposure.

    By default they are the three strongest. The keywords are the options of `quicklook trace`.
    """
    reading, chosen = sort_keywords(options, READING, SETTINGS)
    settings, measurement = settings_of(settings, **chosen), measurement_of(measured, reading)
    # A slice's ions are corrected as a histogram, whatever the single ions show.
    analysis = Analysis(measurement, replace(settings, detector_corrections=False, correction=None))
    if analysis.scan_course:
        traces, findings = _of_scans(analysis, parse_traced(ion, are_ions=False))
    else:
        traces, findings = _of_slices(
            analysis, parse_traced(ion, are_ions=True), measurement.source
        )
    is_lost, changes = _is_lost(traces.slices.clock, findings), []
    for name, one in traces.ions.items():
        unit = max(one.variances.sum() / max(np.abs(one.amounts).sum(), 1e-300), one.noise)
        changes += find_steps(name, one.amounts, unit, traces.slices, is_lost, settings.false_alarm)
    record = provenance(measurement.source, settings.as_dict())
    return Trace(traces, findings, measurement.conditions, record, changes)


def _is_lost(clock: np.ndarray, findings: Findings) -> np.ndarray:
    """Say of each slice whether the signal is lost in any part of it."""
    is_lost = np.zeros(clock.size - 1, bool)
    for begin, end in (one.span for one in findings.alarms or () if one.kind == "signal_lost"):
        is_lost |= (clock[:-1] < end) & (clock[1:] > begin)
    return is_lost


def _of_slices(analysis: Analysis, asked: Asked, source: str) -> tuple[Traces, Findings]:
    if (course := analysis.course) is None or len(course.slices) < 2:
        raise InputError(
            "does not hold its counts in their true order; a trace needs single ions with their "
            "shots, a depth profile, or an exposure that came in several frames",
            source or None,
        )
    if not asked:
        peaks = sorted(analysis.detection.peaks or (), key=lambda peak: -peak.counts)
        asked = [(name_of(peak),) for peak in peaks[:_USUAL_IONS]]
    tracer = PartingTracer(analysis, course)
    ions = {name: tracer.trace(name) for names in asked for name in names}
    findings = report_on(analysis, products=products_of(analysis, ["monitor"]))
    findings.caveats += [caveat for one in ions.values() for caveat in one.caveats]
    findings.caveats += detector_caveats(analysis)
    is_corrected = analysis.settings.time_corrections and not course.detector.uncorrected
    traces = Traces(
        course.levels.tally,
        course.slices.totals,
        ions,
        asked,
        "ions" if is_corrected else "counts",
        course.drift.measured if course.drift else np.full((2, len(course.slices)), np.nan),
    )
    return traces, findings


def _of_scans(analysis: Analysis, asked: Asked) -> tuple[Traces, Findings]:
    course = analysis.scan_course
    assert course is not None
    strongest = np.argsort(-course.scans.values.sum(axis=0))[:_USUAL_IONS]
    asked = asked or [(course.scans.names[at],) for at in strongest]
    ions = {name: trace_column(course, name) for names in asked for name in names}
    findings = report_on(analysis, products={"monitor": product_of_scans(analysis)})
    unit = {"corrected": "ions", "scaled": "units"}.get(analysis.conditions.values, "counts")
    shifts = np.full((2, len(course.tally)), np.nan)
    return Traces(course.tally, course.tally, ions, asked, unit, shifts), findings
