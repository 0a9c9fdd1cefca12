"""`ql.fit`."""

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from processors.posterior import FitRequest, Posteriors, fit_posteriors
from processors.results.posteriors import Estimate, FitSummary, Line
from quicklook.api.keywords import READING, checked, settings_of, sort_keywords
from quicklook.api.measurements import Measured, measurement_of
from quicklook.api.result import Doubted
from quicklook.api.wording import naming_keywords
from quicklook.show.fit_plot import fit_figure
from quicklook.show.fit_text import fit_text
from quicklook.show.report_text import Parts
from quicklook.show.table import Table
from tofcore import InputError
from tofcore.files.writing import provenance
from tofcore.formats.registry import spectrum_in

_REQUEST = tuple(field.name for field in fields(FitRequest))
_SETTINGS = (
    "recalibrate", "calibration_lines", "line_shape", "time_corrections", "detector_corrections",
)  # fmt: skip


class Fit(Doubted, FitSummary):
    """What `quicklook fit` prints, and the draws behind it."""

    _posteriors: Posteriors
    _record: dict[str, Any]

    @property
    def lines(self) -> list[Line]:
        """The lines of all windows, in order of mass."""
        return [line for window in self.windows for line in window.lines]

    @property
    def ratio_draws(self) -> np.ndarray | None:
        """The draws of the ratio, if one was asked for."""
        return self._posteriors.ratio

    def to_dict(self) -> dict[str, Any]:
        return json.loads(self._description()) | super().to_dict()

    def _parts(self) -> Parts:
        return fit_text(self, self._record["source"])

    def _table(self) -> Table:
        def cells(name: str, one: Estimate) -> dict[str, float]:
            low, high = one.intervals["68"]
            numbers = {"": one.median, "_sigma": one.sigma, "_low": low, "_high": high}
            return {name + ending: number for ending, number in numbers.items()}

        return Table.of_records(
            [
                {"line": one.name} | cells("mz", one.mz) | cells("ions", one.ions)
                for one in self.lines
            ]
        )

    def _figure(self) -> Any:  # type: ignore[override]
        return fit_figure(self._posteriors, self, Path(self._record["source"]).name)

    def _description(self) -> str:
        return json.dumps(self._record)


@naming_keywords
def fit(measured: Measured, **options: Any) -> Fit:
    """Give posteriors of the lines at a `mass`, of named `species`, or of a `ratio`.

    The keywords are the options of `quicklook fit`, as in `species="13C,CH"`.
    """
    asked, chosen, reading = sort_keywords(options, _REQUEST, _SETTINGS, READING)
    request, settings = checked(FitRequest, **asked), settings_of(**chosen)
    if request.scale_error is not None and not request.named:
        raise InputError("--scale-error has no effect without --species or --ratio")
    measurement = measurement_of(measured, reading)
    spectrum_in(measurement, measurement.source)  # refuses a peak list
    posteriors = fit_posteriors(measurement, request, settings)
    used = asdict(request) | {name: getattr(settings, name) for name in _SETTINGS}
    summary = FitSummary.from_dict(posteriors.summary)
    return Fit._showing(
        summary, _posteriors=posteriors, _record=provenance(measurement.source, used)
    )
