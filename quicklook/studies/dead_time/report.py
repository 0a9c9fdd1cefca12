"""The study in the terminal, as a page and as a CSV table."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from rich.console import RenderableType

from quicklook.show.figures import html_figure
from quicklook.show.pages import html_text, write_page
from quicklook.show.table import Table
from quicklook.show.terminal import plain
from quicklook.studies.dead_time import plots, tables
from quicklook.studies.dead_time.conditions import ASSUMPTIONS, CASES, YIELD_VARIATION
from quicklook.studies.dead_time.study import SOURCE, Study
from quicklook.studies.dead_time.trials import Cell
from tofcore.files.writing import check_outputs, provenance

_PAGE, _CSV = "report.html", "cells.csv"
_CORRECTIONS = (
    "none: the counts as recorded. whole-line: Stephan's formula on each line's sum. bin-by-bin: "
    "the same on each bin, with the shots still live. lehto: the inverse of the approximate "
    "forward formula of Lehto et al. model: the fit that `analyze` reports, which applies dead "
    "time to the model and leaves the data untouched."
)
_BROKEN = (
    "A line alone, on a detector whose dead time starts anew at every ion; with a yield that "
    f"varies by {100 * YIELD_VARIATION:g} % from shot to shot; and with the corrections told a "
    "dead time that is 10 % off. These do not count towards a verdict."
)


def study_text(study: Study) -> Iterator[RenderableType]:
    """Yield a digest of the cells, each correction's limits, and the verdict on the user's."""
    yield plain(tables.headline(study))
    for make in (tables.summary_table, tables.short_broken_table, tables.limits_table):
        yield make(study)
    for sentence in [*study.caveats, *map(tables.verdict_text, study.users)]:
        yield from ("", plain(sentence, "bold"))


def all_cells(study: Study) -> Table:
    """Return a row for each correction under each condition."""
    cells = [(one, cell) for one in study.verdicts for cell in one.cells + one.broken]
    return Table.of_records([{"correction": one.name} | one.row(cell) for one, cell in cells])


def held_cases(study: Study) -> dict[str, Callable[[Cell], bool]]:
    """Return, for each case of the sweep, what picks its cells with no assumption broken."""
    cases = [case for case in CASES if any(one.case == case for one in study.conditions)]
    return {case: partial(_is, case, None) for case in cases}


def check_folder(folder: Path, force: bool) -> None:
    """Refuse an output folder now, before the sweep."""
    check_outputs([folder / _PAGE, folder / _CSV], force)


def write_study(study: Study, folder: Path, force: bool) -> list[Path]:
    """Write the page and the table of all cells, and return their paths."""
    all_cells(study).write_csv(folder / _CSV, provenance(SOURCE, study.plan.as_dict()), force)
    write_page(folder / _PAGE, "Dead-time corrections on simulated shots", _parts(study), force)
    return [folder / _PAGE, folder / _CSV]


def _parts(study: Study) -> Iterator[str]:
    held = held_cases(study)
    yield html_text(tables.headline(study))
    yield from (html_text(tables.verdict_text(one), "h3") for one in study.users)
    yield from map(html_text, study.caveats)
    yield tables.limits_table(study).html()
    yield html_text(_CORRECTIONS)
    yield html_text("What dead time does to a line", "h2")
    yield html_figure(plots.plot_line_shapes(study))
    for title, plot, text in (
        ("Bias in %", plots.plot_bias, tables.bias_text),
        ("Position error in bins", plots.plot_position, tables.position_text),
        ("Coverage of the 68 % error bar, in %", plots.plot_coverage, tables.coverage_text),
    ):
        yield html_text(title, "h2") + html_figure(plot(study, held))
        yield from (tables.cells_table(study, title, case, text).html(folded=True) for case in held)
    yield html_text("Broken assumptions", "h2") + html_text(_BROKEN)
    yield html_figure(plots.plot_bias(study, {a: partial(_is, "alone", a) for a in ASSUMPTIONS}))
    yield tables.broken_table(study).html(folded=True)
    yield html_text(f"± is one Monte Carlo error. Settings: {json.dumps(study.plan.as_dict())}")


def _is(case: str, broken: str | None, cell: Cell) -> bool:
    return (cell.case, cell.broken) == (case, broken)
