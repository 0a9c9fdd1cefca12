"""The bench's tables, the same in the terminal and on the page."""

from collections.abc import Callable, Iterator
from functools import partial

from quicklook.show.table import Table
from quicklook.studies.dead_time.cell_text import (
    CASE_WORDS,
    MARKS,
    coverage_text,
    marked_text,
    per_cent,
    position_text,
    short_text,
)
from quicklook.studies.dead_time.cells import Cell
from quicklook.studies.dead_time.conditions import (
    ASSUMPTIONS,
    AT_THE_EDGE,
    BROKEN_CASES,
    shown_yield,
)
from quicklook.studies.dead_time.study import Study
from quicklook.studies.dead_time.verdicts import Verdict

_SHORT = {"paralysable": "paralys.", "varying yield": "varying", "soft recovery": "soft"}
"""So that six assumptions fit a terminal."""


def widths(study: Study) -> list[float]:
    """Return the line widths of the sweep, in bins."""
    return sorted({cell.fwhm_bins for cell in study.verdicts[0].cells})


def cases(study: Study) -> list[str]:
    """Return the cases that count towards a verdict."""
    return list(dict.fromkeys(cell.case for cell in study.verdicts[0].cells))


def verdicts_table(study: Study) -> Table:
    """Return where each correction is valid, not settled and invalid, over the whole sweep."""
    rows = []
    for one in study.verdicts:
        limit, invalid = one.max_valid_yield(), one.first("invalid")
        end = invalid.ions_per_shot if invalid else float("inf")
        between = [cell.ions_per_shot for cell in one.cells if limit < cell.ions_per_shot < end]
        span = " to ".join(f"{y:g}" for y in dict.fromkeys(between[:1] + between[-1:]))
        rows.append([one.name, f"{limit:g}" if limit else "", span, f"{end:g}" if invalid else ""])
    title = f"Yields, in ions a shot, for a bias within {per_cent(study.plan.tolerance)}"
    return Table(["Correction", "Valid up to", "Not settled", "First invalid"], rows, title=title)


def limits_table(study: Study) -> Table:
    """Return each correction's highest valid yield, case by case."""
    rows = [
        [CASE_WORDS[case], f"{fwhm:g}", *(_limit(one, fwhm, case) for one in study.verdicts)]
        for fwhm in widths(study)
        for case in cases(study)
    ]
    title = "Highest valid yield in each case, with the mark of the next"
    return Table(["Case", "FWHM", *_names(study)], rows, title=title)


def cells_table(study: Study, title: str, case: str, text: Callable[[Cell], str]) -> Table:
    """Return one figure of one case, by width and yield."""
    rows = [
        [f"{fwhm:.4g}", f"{cells[0].ions_per_shot:g}", *map(text, cells)]
        for fwhm in widths(study)
        for cells in zip(*(one.cells for one in study.verdicts), strict=True)
        if (cells[0].fwhm_bins, cells[0].case) == (fwhm, case)
    ]
    skip = len(widths(study)) == 1
    columns = ["FWHM", "Yield", *_names(study)][skip:]
    return Table(columns, (row[skip:] for row in rows), title=f"{title}: {CASE_WORDS[case]}")


def summary_table(study: Study) -> Table:
    """Return all three figures of a line alone, at 5 %, at 50 % and at the highest yield."""
    texts = partial(marked_text, study.plan.tolerance), position_text, coverage_text
    rows = [
        [one.name, f"{fwhm:g}", f"{cell.ions_per_shot:g}", *(text(cell) for text in texts)]
        for one in study.verdicts
        for fwhm in widths(study)
        for cell in one.cells
        if (cell.fwhm_bins, cell.case) == (fwhm, "alone")
        and cell.ions_per_shot in (0.05, 0.5, study.plan.max_yield)
    ]
    columns = ["Correction", "FWHM", "Yield", "Bias, %", "Position, bins", "Coverage, %"]
    return Table(columns, rows, title="For a line alone; ± is the Monte Carlo error")


def broken_table(study: Study, case: str) -> Table:
    """Return every bias of one case with an assumption broken."""
    order: list[str | None] = list(AT_THE_EDGE if case == "edge" else ASSUMPTIONS)
    beside = zip(*(one.broken for one in study.verdicts), strict=True)
    rows = [
        [cells[0].broken, f"{cells[0].fwhm_bins:g}", f"{cells[0].ions_per_shot:g}"]
        + [marked_text(study.plan.tolerance, cell) for cell in cells]
        for cells in sorted(
            (cells for cells in beside if cells[0].case == case),
            key=lambda cells: (order.index(cells[0].broken), cells[0].fwhm_bins),
        )
    ]
    title = f"Bias in % with an assumption broken: {CASE_WORDS[case]}"
    return Table(["Assumption", "FWHM", "Yield", *_names(study)], rows, title=title)


def short_broken_tables(study: Study) -> Iterator[Table]:
    """Yield the same for each case at one yield, and at the width where it is worse."""
    shown, tolerance = shown_yield(study.plan.max_yield), study.plan.tolerance

    def worst(verdict: Verdict, case: str, broken: str) -> str:
        own = (
            c
            for c in verdict.broken
            if (c.case, c.broken, c.ions_per_shot) == (case, broken, shown)
        )
        rank = "valid", "not settled", "invalid"
        cell = max(
            own, key=lambda c: (rank.index(c.status(tolerance)), c.undefined, abs(c.bias or 0))
        )
        return short_text(tolerance, cell)

    for case in (*BROKEN_CASES, "edge"):
        if any(cell.case == case for cell in study.verdicts[0].broken):
            faults = AT_THE_EDGE if case == "edge" else ASSUMPTIONS
            rows = [[one.name, *(worst(one, case, a) for a in faults)] for one in study.verdicts]
            title = f"Worst bias in % at a yield of {shown:g}: {CASE_WORDS[case]}"
            names = (_SHORT.get(one, one.replace("dead time", "told")) for one in faults)
            yield Table(["Correction", *names], rows, title=title)


def _limit(verdict: Verdict, fwhm_bins: float, case: str) -> str:
    cells = [one for one in verdict.cells if (one.fwhm_bins, one.case) == (fwhm_bins, case)]
    limit = verdict.max_valid_yield(cells)
    if (miss := next((one for one in cells if not one.within(verdict.tolerance)), None)) is None:
        return f"≥ {limit:g}"
    reached = f"{limit:g}" if limit else f"< {miss.ions_per_shot:g}"
    return f"{reached} {MARKS[miss.status(verdict.tolerance)]}"


def _names(study: Study) -> list[str]:
    return [one.name for one in study.verdicts]
