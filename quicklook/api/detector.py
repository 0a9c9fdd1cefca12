"""`ql.measure_detector`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from processors import Settings
from processors.analysis import Analysis
from processors.response.section import detector_section, response_caveats
from processors.results.detector import DetectorSection
from quicklook.api.keywords import READING, sort_keywords
from quicklook.api.measurements import Measured, measurement_of
from quicklook.api.result import AnyPath, Result
from quicklook.api.wording import naming_keywords, worded
from quicklook.show.detector_plot import detector_figure
from quicklook.show.detector_text import detector_facts
from quicklook.show.report_text import Parts, title_text
from quicklook.show.table import Table
from quicklook.show.terminal import heading, warnings_text
from tofcore import InputError
from tofcore.files.writing import provenance
from tofcore.instrument import check_possible

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MeasuredDetector(Result, DetectorSection):
    """A report's `detector` section. Its table is the recovery curve."""

    _analysis: Analysis
    _source: str

    @property
    def warnings(self) -> list[str]:
        """What the ions contradict."""
        return [worded(one) for one in response_caveats(self._analysis)]

    @naming_keywords
    def write(self, path: AnyPath, force: bool = False) -> None:
        """Write the recovery curve as `.csv`, or the plot as `.png`, `.svg` or `.pdf`."""
        if Path(path).suffix.lower() != ".csv":
            self.plot(path, force=force)
            return
        if self.recovery is None:
            raise InputError(f"there is no recovery curve to write: {self.reason}", Path(path))
        facts = {key: value for key, value in self.to_dict().items() if key != "recovery"}
        about = provenance(self._source, {}) | {"origin": self._analysis.conditions.origin}
        self._table().write_csv(Path(path), about | facts, force)

    def _title(self) -> Any:
        conditions = self._analysis.conditions
        name = conditions.label or self._source
        return title_text(name, conditions, self._analysis.measurement.total_counts)

    def _parts(self) -> Parts:
        yield self._title()
        yield from (heading(*fact) for fact in detector_facts(self))
        if not self.echoes:
            yield heading("Echoes", "none seen")
        if self.reason:
            yield heading("Unknown", self.reason)
        yield from warnings_text(self.warnings)

    def _table(self) -> Table:
        curve = self.recovery
        rows = zip(curve.delay_bins, curve.live, curve.live_sigma, strict=True) if curve else ()
        return Table(("delay_bins", "live", "live_sigma"), rows)

    def _figure(self) -> "Figure":  # type: ignore[override]
        ions, response = self._analysis.measurement.ion_list, self._analysis.response
        if not (ions and response and response.recovery):
            raise InputError(f"there is nothing to draw: {self.reason}", self._source or None)
        return detector_figure(self, response, ions, str(self._title()))

    def _description(self) -> str:
        return self._source


@naming_keywords
def measure_detector(measured: Measured, **options: Any) -> MeasuredDetector:
    """Measure the dead time, its recovery, echoes and the yield's variation from single ions.

    A histogram shows only echoes. The keywords are those of `read`.
    """
    (reading,) = sort_keywords(options, READING)
    measurement = measurement_of(measured, reading)
    if measurement.spectrum is None:
        raise InputError("a peak list shows nothing of the detector", measurement.source or None)
    check_possible(measurement.conditions.instrument)
    analysis = Analysis(measurement, Settings())
    return MeasuredDetector._showing(
        detector_section(analysis), _analysis=analysis, _source=measurement.source
    )
