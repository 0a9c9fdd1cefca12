"""The study in the terminal, as a page and as a CSV table."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from quicklook.show.figures import html_figure, html_table, html_text, write_page
from quicklook.show.terminal import plain, show, table
from quicklook.studies.dead_time import plots, tables
from quicklook.studies.dead_time.conditions import ASSUMPTIONS, CASES, YIELD_VARIATION
from quicklook.studies.dead_time.study import SOURCE, Study
from quicklook.studies.dead_time.trials import Cell
from tofcore.files.writing import check_outputs, provenance, write_table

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


def print_study(study: Study) -> None:
    """Print a digest of the cells, each correction's limits, and the verdict on the user's."""
    show(tables.headline(study))
    for make in (tables.summary_table, tables.short_broken_table, tables.limits_table):
        one = make(study)
        show("", plain(one.title, "bold"), table(one.columns, one.rows))
    for sentence in [*study.warnings, *map(tables.verdict_text, study.users)]:
        show("", plain(sentence, "bold"))


def check_folder(folder: Path, force: bool) -> None:
    """Refuse an output folder now, before the sweep."""
    check_outputs([folder / _PAGE, folder / _CSV], force)


def write_study(study: Study, folder: Path, force: bool) -> list[Path]:
    """Write the page and the table of all cells, and return their paths."""
    rows = [
        {"correction": one.name} | one.row(cell)
        for one in study.verdicts
        for cell in one.cells + one.broken
    ]
    header = provenance(SOURCE, study.plan.as_dict())
    write_table(folder / _CSV, list(rows[0]), (list(row.values()) for row in rows), header, force)
    write_page(folder / _PAGE, "Dead-time corrections on simulated shots", _parts(study), force)
    return [folder / _PAGE, folder / _CSV]


def _parts(study: Study) -> Iterator[str]:
    cases = [case for case in CASES if any(one.case == case for one in study.conditions)]
    held: dict[str, Callable[[Cell], bool]] = {case: partial(_is, case, None) for case in cases}
    yield html_text(tables.headline(study))
    yield from (html_text(tables.verdict_text(one), "h3") for one in study.users)
    yield from map(html_text, study.warnings)
    limits = tables.limits_table(study)
    yield html_text(limits.title, "h2") + html_table(limits.columns, limits.rows)
    yield html_text(_CORRECTIONS)
    yield html_text("What dead time does to a line", "h2")
    yield html_figure(plots.plot_line_shapes(study))
    for title, plot, text in (
        ("Bias in %", plots.plot_bias, tables.bias_text),
        ("Position error in bins", plots.plot_position, tables.position_text),
        ("Coverage of the 68 % error bar, in %", plots.plot_coverage, tables.coverage_text),
    ):
        yield html_text(title, "h2") + html_figure(plot(study, held))
        yield from (_folded(tables.cells_table(study, title, case, text)) for case in cases)
    yield html_text("Broken assumptions", "h2") + html_text(_BROKEN)
    yield html_figure(plots.plot_bias(study, {a: partial(_is, "alone", a) for a in ASSUMPTIONS}))
    yield _folded(tables.broken_table(study))
    yield html_text(f"± is one Monte Carlo error. Settings: {json.dumps(study.plan.as_dict())}")


def _is(case: str, broken: str | None, cell: Cell) -> bool:
    return (cell.case, cell.broken) == (case, broken)


def _folded(one: tables.Table) -> str:
    return (
        f"<details>{html_text(one.title, 'summary')}{html_table(one.columns, one.rows)}</details>"
    )
