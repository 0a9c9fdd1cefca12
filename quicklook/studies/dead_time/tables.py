"""The study's tables and sentences, the same in the terminal and on the page."""

from collections.abc import Callable

from quicklook.show.table import Table
from quicklook.studies.dead_time.conditions import ASSUMPTIONS, CASES
from quicklook.studies.dead_time.study import Study, Verdict
from quicklook.studies.dead_time.trials import Cell

_CASE_WORDS = {
    "alone": "a line alone",
    "background": "on background",
    "neighbour": "its 1 % neighbour",
}


def headline(study: Study) -> str:
    """Return what was simulated."""
    plan, dead_time_bins = study.plan, study.conditions[0].dead_time_bins
    return (
        f"Simulated: {plan.trials:,} trials of {plan.shots:,} shots a cell, "
        f"dead time {dead_time_bins:g} bins, seed {plan.seed}."
    )


def widths(study: Study) -> list[float]:
    """Return the line widths of the sweep, in bins."""
    return sorted({one.shape.fwhm_bins for one in study.conditions})


def limits_table(study: Study) -> Table:
    """Return each correction's highest valid yield: over the whole sweep, and case by case."""
    cases = [case for case in CASES if any(one.case == case for one in study.conditions)]
    rows = [["whole sweep", "", *(_limit(one, one.cells) for one in study.verdicts)]]
    for fwhm in widths(study):
        for case in cases:
            limits = [
                _limit(one, [c for c in one.cells if (c.fwhm_bins, c.case) == (fwhm, case)])
                for one in study.verdicts
            ]
            rows.append([_CASE_WORDS[case], f"{fwhm:g}", *limits])
    title = f"Highest yield, in ions a shot, with a bias within {100 * study.plan.tolerance:g} %"
    return Table(["Case", "FWHM", *_names(study)], rows, title=title)


def cells_table(study: Study, title: str, case: str, text: Callable[[Cell], str]) -> Table:
    """Return one figure of one case, by width and yield."""
    rows = [
        [f"{cells[0].fwhm_bins:g}", f"{cells[0].ions_per_shot:g}", *map(text, cells)]
        for fwhm in widths(study)
        for cells in zip(*(one.cells for one in study.verdicts), strict=True)
        if (cells[0].fwhm_bins, cells[0].case) == (fwhm, case)
    ]
    return Table(["FWHM", "Yield", *_names(study)], rows, title=f"{title}: {_CASE_WORDS[case]}")


def summary_table(study: Study) -> Table:
    """Return all three figures of a line alone, at 5 %, at 50 % and at the highest yield."""
    rows = [
        [one.name, f"{fwhm:g}", f"{cell.ions_per_shot:g}"]
        + [text(cell) for text in (bias_text, position_text, coverage_text)]
        for one in study.verdicts
        for fwhm in widths(study)
        for cell in one.cells
        if (cell.fwhm_bins, cell.case) == (fwhm, "alone")
        and cell.ions_per_shot in (0.05, 0.5, study.plan.max_yield)
    ]
    columns = ["Correction", "FWHM", "Yield", "Bias, %", "Position, bins", "Coverage, %"]
    return Table(columns, rows, title="A line alone; ± is the Monte Carlo error")


def broken_table(study: Study) -> Table:
    """Return the bias of a line alone when an assumption is broken."""
    rows = [
        [cells[0].broken or "", f"{cells[0].fwhm_bins:g}", f"{cells[0].ions_per_shot:g}"]
        + [bias_text(cell) for cell in cells]
        for cells in _broken_cells(study)
    ]
    columns = ["Assumption", "FWHM", "Yield", *_names(study)]
    return Table(columns, rows, title="Bias in % with an assumption broken")


def short_broken_table(study: Study) -> Table:
    """Return the same at one yield and without errors, to fit a terminal."""
    shown = max(one.ions_per_shot for one in study.verdicts[0].broken if one.ions_per_shot <= 1)
    rows = [
        [cells[0].broken or "", f"{cells[0].fwhm_bins:g}"]
        + [bias_text(cell).partition(" ±")[0] for cell in cells]
        for cells in _broken_cells(study)
        if cells[0].ions_per_shot == shown
    ]
    title = f"Bias in % with an assumption broken, at a yield of {shown:g}"
    return Table(["Assumption", "FWHM", *_names(study)], rows, title=title)


def verdict_text(verdict: Verdict) -> str:
    """Return whether a correction passed, and if not, where it first missed."""
    tolerance, miss = f"{100 * verdict.tolerance:g} %", verdict.first_miss
    if miss is None:
        limit = verdict.max_valid_yield()
        return f"{verdict.name} passes: within {tolerance} up to {limit:g} ions a shot."
    what = f"its bias is {bias_text(miss)} %, past {tolerance}"
    if miss.undefined:
        what = f"it gave no finite number in {miss.undefined} of {miss.trials} trials"
    return (
        f"{verdict.name} FAILS at {miss.ions_per_shot:g} ions a shot "
        f"({_CASE_WORDS[miss.case]}, FWHM {miss.fwhm_bins:g} bins): {what}."
    )


def bias_text(cell: Cell) -> str:
    """Return the bias in per cent."""
    return _figure(cell, cell.bias, cell.bias_sigma, 100, "+z.2f")


def position_text(cell: Cell) -> str:
    """Return the position error in bins."""
    return _figure(cell, cell.position_error_bins, cell.position_error_sigma_bins, 1, "+z.3f")


def coverage_text(cell: Cell) -> str:
    """Return the coverage in per cent."""
    return _figure(cell, cell.coverage, cell.coverage_sigma, 100, ".0f")


def _figure(cell: Cell, value: float | None, sigma: float | None, scale: int, form: str) -> str:
    if value is None or sigma is None:
        return "undefined"
    form = form if abs(scale * value) < 1e4 else "+.2g"
    partly = f" ({cell.undefined} undefined)" if cell.undefined else ""
    return f"{scale * value:{form}} ± {scale * sigma:{form.lstrip('+')}}{partly}"


def _limit(verdict: Verdict, cells: list[Cell]) -> str:
    limit = verdict.max_valid_yield(cells)
    if all(cell.within(verdict.tolerance) for cell in cells):
        return f"≥ {limit:g}"
    return f"{limit:g}" if limit else f"< {cells[0].ions_per_shot:g}"


def _names(study: Study) -> list[str]:
    return [one.name for one in study.verdicts]


def _broken_cells(study: Study) -> list[tuple[Cell, ...]]:
    """Return the corrections' cells side by side, in order of assumption and width."""
    return sorted(
        zip(*(one.broken for one in study.verdicts), strict=True),
        key=lambda cells: (ASSUMPTIONS.index(cells[0].broken), cells[0].fwhm_bins),
    )
