"""The work on one item of a batch, wherever it runs."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from processors import Settings
from processors.analysis import Analysis
from processors.report import exposure_report_on, final_products, report_on
from processors.results.report import Report
from quicklook.batch.items import Item, cause_of
from quicklook.batch.table import as_row
from streamer import Archive
from tofcore import InputError
from tofcore.formats import ReadOptions
from tofcore.formats.registry import read_all

Row = dict[str, Any]


@dataclass(frozen=True, slots=True)
class Job:
    """What is the same for every item."""

    settings: Settings = field(default_factory=Settings)
    options: ReadOptions = field(default_factory=ReadOptions)
    with_peak_list: bool = False
    """Whether a table gets a column for each value of the onboard list."""
    whole_reports: bool = False
    folder: Path = field(default_factory=Path.cwd)
    """What paths are relative to; a cluster's workers run elsewhere."""

    def run(self, item: Item) -> list[Row]:
        """Return a row for each spectrum in an item, and one for the error that ends them."""
        if item.problem:
            return failed(item, item.problem)
        rows = []
        try:
            for report in self._reports(item):
                report.settings = self.settings.as_dict()
                whole = self.whole_reports
                rows.append(report.to_dict() if whole else as_row(report, self.with_peak_list))
        except InputError as error:
            rows += failed(item, cause_of(error, self.folder / item.path))
        except Exception as error:  # one odd file must not cost the other 100,000
            rows += failed(item, f"the analysis failed: {type(error).__name__}: {error!s:.500}")
        return rows

    def _reports(self, item: Item) -> Iterator[Report]:
        path = self.folder / item.path
        settings = _anchored(self.settings, self.folder, "reference", "link", "blank")
        if item.exposure:
            with Archive.open(path) as archive:
                exposure = archive.load(item.exposure)
            products = final_products(exposure.measurement, settings)
            yield exposure_report_on(exposure, products, settings, item.path)
            return
        for found in read_all(path, _anchored(self.options, self.folder, "format_dir")):
            yield report_on(Analysis(found, settings), item.path)


def failed(item: Item, cause: str = "it ended every worker that tried it") -> list[Row]:
    """Return the row of an item that gave no report."""
    return [{"source": item.path, "exposure": item.exposure or None, "error": cause}]


def _anchored(choices: Any, folder: Path, *names: str) -> Any:
    paths = {name: folder / path for name in names if (path := getattr(choices, name))}
    return replace(choices, **paths)
