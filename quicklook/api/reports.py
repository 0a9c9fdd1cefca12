"""`ql.analyze`."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from processors import Processor, Settings
from processors.analysis import Analysis
from processors.interface import Data
from processors.registry import reported
from processors.report import exposure_report_on, products_of, report_on
from processors.results import report, sample
from processors.results.peaks import Peak
from quicklook.api.keywords import ANALYSIS, READING, settings_of, sort_keywords, split_commas
from quicklook.api.measurements import Measured, Measurement, is_exposure, measurement_of
from quicklook.api.result import AnyPath, Doubted, Result
from quicklook.api.wording import naming_keywords
from quicklook.exports import write_product
from quicklook.show import report_plot, report_text
from quicklook.show.figures import PLOT_SUFFIXES, check_plots, plain_label, save_figure
from quicklook.show.fraction_table import fraction_table
from quicklook.show.peak_table import full_table
from quicklook.show.report_text import Parts
from quicklook.show.table import Table
from tofcore import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PEAKS, _MOST_BARS = 30, 8


class Peaks(Result, list[Peak]):
    """The peaks in order of mass."""

    def to_dict(self) -> dict[str, Any]:
        """Return the report's `peaks`, under that key."""
        return {"peaks": [peak.to_dict() for peak in self]}

    def _parts(self) -> Parts:
        return report_text.peaks_text(self, _MOST_PEAKS)

    def _table(self) -> Table:
        return full_table(self)

    def _draw(self, axes: "Axes", **view: Any) -> None:
        report_plot.draw_peaks(axes, self, **view)


class Classification(Result, sample.Classification):
    """The likeliest class, or `unknown` if none fits."""

    def _parts(self) -> Parts:
        return report_text.classification_text(self)

    def _table(self) -> Table:
        return Table(("label", "probability"), self.ranked)

    def _draw(self, axes: "Axes", **view: Any) -> None:
        rows = [(label, chance, None) for label, chance in self.ranked[:_MOST_BARS]]
        report_plot.draw_shares(axes, rows, "probability", self.reference, **view)


class Mixture(Result, sample.Mixture):
    """The share of the signal that each member of the reference set gives."""

    def _parts(self) -> Parts:
        return report_text.mixture_text(self)

    def _table(self) -> Table:
        return fraction_table(self)

    def _draw(self, axes: "Axes", **view: Any) -> None:
        what = "fraction of the signal" if self.explained else "no mixture explains the spectrum"
        rows = [(name, one.fraction, one.sigma) for name, one in self.shown[:_MOST_BARS]]
        report_plot.draw_shares(axes, rows, what, self.reference, **view)


class Report(Doubted, report.Report):
    """What `quicklook analyze` prints. `plot(mz=(low, high))` draws a range with its fit."""

    _measurement: Measurement | None = None
    _products: Mapping[str, Data] = {}
    _analysis: Analysis | None = None

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Report":
        """Read a report's JSON, of this or any earlier release. It has no spectrum to draw."""
        return cls._of(report.Report.from_dict(data))

    @naming_keywords
    def write(self, path: AnyPath, what: str | None = None, force: bool = False) -> None:
        """Write a page (`.html`), or a product or a picture as `--out` does."""
        measured, path = self._measurement, Path(path)
        if picture := choose_picture(path, what):
            (self.plot_widths if picture == "widths" else self.plot)(path, force=force)
        elif what != "page" and (what or path.suffix.lower() != ".html"):
            spectrum, ions = (measured.spectrum, measured.single_ions) if measured else (None, None)
            write_product(path, what, spectrum, self, force, ions)
        elif measured is None:
            raise InputError("a page needs the spectrum, which a stored report lacks", path)
        else:
            from quicklook.dashboard.page import write_html

            write_html(path, measured, self._products, force, Path(self.source).name or "spectrum")

    @naming_keywords
    def plot_widths(self, path: AnyPath | None = None, *, force: bool = False) -> "Figure":
        """Draw each clear line's own width against mass, and the line shape over the counts."""
        from quicklook.show.width_plot import width_figure

        if self._analysis is None:
            raise InputError("the widths need the spectrum, which a stored report lacks")
        if self.peaks is None:
            why = self.dead_time.reason if self.dead_time else "a peak list has no lines"
            raise InputError(f"there are no widths to draw: {why}", self.source or None)
        figure = width_figure(self._analysis, str(next(self._parts())))
        if path is not None:
            save_figure(figure, Path(path), force, self._description())
        return figure

    @classmethod
    def _of(cls, found: report.Report, **more: Any) -> "Report":
        return cls._showing(
            found,
            peaks=None if found.peaks is None else Peaks(found.peaks),
            classification=found.classification and Classification._showing(found.classification),
            mixture=found.mixture and Mixture._showing(found.mixture),
            **more,
        )

    def _parts(self) -> Parts:
        return report_text.report_text(self)

    def _table(self) -> Table:
        return full_table(self.peaks or [])

    def _draw(self, axes: "Axes", mz: tuple[float, float] | None = None) -> None:  # type: ignore[override]
        if self._measurement:
            is_divided = self.peaks and any(one.kind == "not_poisson" for one in self.caveats)
            corrected = self._analysis if self.corrections or is_divided else None
            report_plot.draw_measurement(axes, self._measurement, self, mz, corrected)
        else:
            report_plot.draw_peaks(axes, self.peaks or [], mz)
        axes.set_title(plain_label(str(next(self._parts()))), fontsize="medium")


def choose_picture(path: Path, what: str | None) -> str | None:
    """Return which picture goes into a file, or None if it is to hold data."""
    if what != "widths" and path.suffix.lower() not in PLOT_SUFFIXES:
        return None
    if what not in (None, "spectrum", "widths"):
        raise InputError(f"a picture shows the spectrum or the widths, not --what {what}", path)
    check_plots(path, force=True)
    return what or "spectrum"


@naming_keywords
def analyze(
    measured: Measured,
    settings: Settings | None = None,
    *,
    process: str | type[Processor] | Iterable[str | type[Processor]] = (),
    **options: Any,
) -> Report:
    """Report on a file, on what `read` or `simulate` gave, or on an exposure.

    The keywords are the options of `quicklook analyze`, such as `shots=360_000`,
    `recalibrate=False` and `watch="26Mg:1%"`. `process` adds processors, whose final products
    are in the report's `products`.
    """
    reading, chosen = sort_keywords(options, READING, ANALYSIS)
    settings, measurement = settings_of(settings, **chosen), measurement_of(measured, reading)
    listed = [process] if isinstance(process, str | type) else process
    own = [
        one for item in listed for one in (split_commas(item) if isinstance(item, str) else [item])
    ]
    if own and measurement.spectrum is None:
        raise InputError("--process needs a spectrum, and this is a peak list", measurement.source)
    analysis = Analysis(measurement, settings)
    products = products_of(analysis, dict.fromkeys([*reported(settings), *own]))
    if is_exposure(measured):
        found = exposure_report_on(measured, products, settings, measurement.source)
    else:
        found = report_on(analysis, measurement.source, products)
    return Report._of(found, _measurement=measurement, _products=products, _analysis=analysis)
