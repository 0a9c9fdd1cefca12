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
from quicklook.studies.dead_time import cell_text, conditions, plots, tables
from quicklook.studies.dead_time.advice import advice, verdict_text
from quicklook.studies.dead_time.cells import Cell
from quicklook.studies.dead_time.real.account import account, making_table
from quicklook.studies.dead_time.real.original import Original
from quicklook.studies.dead_time.real.resamples import CASE
from quicklook.studies.dead_time.study import Study
from tofcore.files.writing import check_outputs

_PAGE, _CSV = "report.html", "cells.csv"
_CORRECTIONS = (
    "none: the counts as recorded. whole-line: Stephan's formula on each line's sum. bin-by-bin: "
    "the same on each bin, with the shots still live. lehto: the inverse of the approximate "
    "forward formula of Lehto et al. model: the fit that `analyze` reports, which applies dead "
    "time to the model and leaves the data untouched. shot-by-shot: estimates each shot's yield "
    "from the single ions. Here model sees the spectrum alone; on an event file with an uneven "
    "yield, `analyze` gives it the live share of shot-by-shot."
)
_BROKEN = (
    "A detector whose dead time starts anew at every ion; a yield that varies by "
    f"{cell_text.per_cent(conditions.YIELD_VARIATION)} from shot to shot; an echo that follows "
    f"{cell_text.per_cent(conditions.ECHO_SHARE)} of the counts after {conditions.ECHO_DEAD_TIMES} "
    "dead times; a recovery that is spread from half the dead time to one and a half; and the "
    "corrections told a dead time that is 10 % off. These do not count towards a verdict."
)
_EDGE = (
    f"At the edge of a shadow, lines are {conditions.EDGE_FWHM_BINS:g} bins wide, the dead time is "
    f"{conditions.EDGE_DEAD_TIME_BINS:g} bins, and a line of 1 % lies "
    f"{conditions.EDGE_BEHIND_BINS} bins behind the strong one."
)
_Panels = dict[str, Callable[[Cell], bool]]


def study_text(study: Study) -> Iterator[RenderableType]:
    """Yield a digest of the cells, which correction to use, and the verdict on the user's."""
    tolerance = study.plan.tolerance
    yield from map(plain, _opening(study))
    if study.original:
        yield tables.cells_table(study, "Bias in %", CASE, partial(cell_text.short_text, tolerance))
    else:
        yield tables.summary_table(study)
        yield from ("", plain(f"Assumptions broken. {_BROKEN}{f' {_EDGE}' * _has_edge(study)}"))
        yield from tables.short_broken_tables(study)
    yield from (tables.verdicts_table(study), "", plain(cell_text.legend(tolerance)))
    for sentence in advice(study):
        yield from ("", plain(sentence))
    for sentence in [*study.caveats, *map(verdict_text, study.users)]:
        yield from ("", plain(sentence, "bold"))


def all_cells(study: Study) -> Table:
    """Return a row for each correction under each condition."""
    cells = [(one, cell) for one in study.verdicts for cell in one.cells + one.broken]
    return Table.of_records([{"correction": one.name} | one.row(cell) for one, cell in cells])


def held_cases(study: Study) -> _Panels:
    """Return, for each case of the sweep, what picks its cells with no assumption broken."""
    return {cell_text.CASE_WORDS[case]: partial(_is, case, None) for case in tables.cases(study)}


def check_folder(folder: Path, force: bool) -> None:
    """Refuse an output folder now, before the sweep."""
    check_outputs([folder / _PAGE, folder / _CSV], force)


def write_study(study: Study, folder: Path, force: bool) -> list[Path]:
    """Write the page and the table of all cells, and return their paths."""
    all_cells(study).write_csv(folder / _CSV, study.record, force)
    shots = "an event file's" if study.original else "simulated"
    write_page(folder / _PAGE, f"Dead-time corrections on {shots} shots", _parts(study), force)
    return [folder / _PAGE, folder / _CSV]


def _opening(study: Study) -> Iterator[str]:
    if study.original:
        yield from account(study, study.original)
        return
    plan, dead_time_bins = study.plan, study.conditions[0].dead_time_bins
    yield (
        f"Simulated: {plan.trials:,} trials of {plan.shots:,} shots a cell, "
        f"dead time {dead_time_bins:g} bins, seed {plan.seed}."
    )


def _parts(study: Study) -> Iterator[str]:
    yield from map(html_text, _opening(study))
    yield html_text("Which correction to use", "h2")
    yield from (html_text(verdict_text(one), "h3") for one in study.users)
    yield from map(html_text, [*advice(study), *study.caveats])
    yield tables.verdicts_table(study).html()
    yield from map(html_text, (cell_text.legend(study.plan.tolerance), _CORRECTIONS))
    yield from _real_parts(study, study.original) if study.original else _simulated_parts(study)
    yield html_text("± is one standard error. In the plots of bias, a bar is the whole interval.")
    yield html_text(f"Settings: {json.dumps(study.record['settings'])}")


def _real_parts(study: Study, original: Original) -> Iterator[str]:
    held, marked = held_cases(study), partial(cell_text.marked_text, study.plan.tolerance)
    yield html_text("Bias in %", "h2") + html_figure(plots.plot_bias(study, held))
    yield tables.cells_table(study, "Bias in %", CASE, marked).html()
    yield tables.cells_table(study, "Interval in %", CASE, cell_text.interval_text).html(
        folded=True
    )
    yield making_table(study, original).html()
    title = "Position error in bins"
    yield html_text(title, "h2") + html_figure(plots.plot_position(study, held))
    yield tables.cells_table(study, title, CASE, cell_text.position_text).html(folded=True)


def _simulated_parts(study: Study) -> Iterator[str]:
    held = held_cases(study)
    yield tables.limits_table(study).html()
    yield html_text("What dead time does to a line", "h2")
    yield html_figure(plots.plot_line_shapes(study))
    for title, plot, text in (
        ("Bias in %", plots.plot_bias, partial(cell_text.marked_text, study.plan.tolerance)),
        ("Position error in bins", plots.plot_position, cell_text.position_text),
        ("Coverage of the 68 % error bar, in %", plots.plot_coverage, cell_text.coverage_text),
    ):
        yield html_text(title, "h2") + html_figure(plot(study, held))
        for case in tables.cases(study):
            yield tables.cells_table(study, title, case, text).html(folded=True)
    yield html_text("Broken assumptions", "h2") + html_text(_BROKEN)
    yield html_text(_EDGE) * _has_edge(study)
    yield from (table.html() for table in tables.short_broken_tables(study))
    for case in dict.fromkeys(cell.case for cell in study.verdicts[0].broken):
        if case != "edge":
            panels: _Panels = {one: partial(_is, case, one) for one in conditions.ASSUMPTIONS}
            yield html_text(f"Against the yield: {cell_text.CASE_WORDS[case]}", "h3")
            yield html_figure(plots.plot_bias(study, panels))
        yield tables.broken_table(study, case).html(folded=True)


def _has_edge(study: Study) -> bool:
    return any(one.case == "edge" for one in study.conditions)


def _is(case: str, broken: str | None, cell: Cell) -> bool:
    return (cell.case, cell.broken) == (case, broken)
