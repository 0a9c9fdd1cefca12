"""A sweep in the terminal, as tables, as a picture and as a page."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from rich.console import RenderableType

from quicklook.show.figures import html_figure, save_figure
from quicklook.show.pages import html_text, write_page
from quicklook.show.shares import share_text
from quicklook.show.table import Table
from quicklook.show.terminal import plain, warnings_text
from quicklook.studies.telemetry.losses import LINE_COLUMNS, ion_table, loss_files, write_losses
from quicklook.studies.telemetry.plan.plots import sweep_figure
from quicklook.studies.telemetry.plan.study import Study, Sweep
from quicklook.studies.telemetry.trial import exposures_text
from tofcore.files.writing import check_outputs


def _kappa_text(kappa: float) -> str:
    return "> 0.99" if 0.99 < kappa < 1 else f"{kappa:.2f}"


_FILES = "plan.html", "budgets.csv", "campaign.csv", "budgets.png"
_Columns = dict[str, tuple[str, Callable[[Any], str]]]
_COLUMNS: _Columns = {
    "budget_bytes": ("budget", "{:,}".format),
    "highest_product": ("up to", str),
    "kappa": ("κ", _kappa_text),
    "accuracy": ("right", share_text),
    "kappa_from_list": ("list κ", _kappa_text),
    "exact_lists": ("exact", share_text),
    "lines_recovered": ("lines", share_text),
    "mass_error_ppm_90": ("ppm", "{:,.1f}".format),
    "intensity_error_90": ("intensity", "{:.1%}".format),
    "whole_spectra": ("whole", share_text),
    "standout_lines": ("★ lines", share_text),
    "standout_whole": ("★ whole", share_text),
    "dropped_bytes": ("dropped", "{:,}".format),
    "last_arrival_h": ("hours", "{:.2f}".format),
}
_ALWAYS = ("budget_bytes", "highest_product", "lines_recovered")


def study_text(study: Study) -> Iterator[RenderableType]:
    """Yield the tables, and the verdict."""
    yield plain(_headline(study), "bold")
    yield from (_table(study, sweep) for sweep in study.sweeps)
    yield from (plain(note, "dim") for note in _notes(study))
    yield from warnings_text(list(study.warnings()))
    yield from (plain(line, "bold") for line in _verdicts(study))


def _table(study: Study, sweep: Sweep) -> Table:
    """Leave out columns that are never known, and rows that repeat the one above."""
    needed: _Columns = {n.column: (n.name, "±{:.2%}".format) for n in study.needs if n.is_of_ions}
    known = {key for one in study.sweeps for row in one.rows for key in row if row[key] is not None}
    known -= {"accuracy"} if "kappa" in known else set()
    columns = {key: one for key, one in (_COLUMNS | needed).items() if key in {*known, *_ALWAYS}}
    rows = [
        ["–" if row[key] is None else form(row[key]) for key, (_, form) in columns.items()]
        for row in sweep.rows
    ]
    news = [row for row, above in zip(rows, [[], *rows], strict=False) if row[1:] != above[1:]]
    return Table([name for name, _ in columns.values()], news, (1,), sweep.name.capitalize())


def _notes(study: Study) -> Iterator[str]:
    yield "A budget is in bytes an exposure; the campaign pools those of all exposures."
    yield "Errors are those that 9 lines in 10 stay within; – is unknown."
    if study.standouts:
        yield f"★ is of the exposures that stand out: {study.standouts:,} of {len(study.trials):,}."
    for need in (one for one in study.needs if one.is_of_ions and study.able(one)):
        yield (
            f"{need.name} is the error in 9 of 10 of the exposures that are precise enough on "
            f"board: {study.able(need):,} of {len(study.trials):,}."
        )
    sizes = (f"{name} {size:,}" for name, size in study.least_budgets.items())
    yield f"Bytes that hold it for every exposure: {'; '.join(sizes)}."


def _verdicts(study: Study) -> Iterator[str]:
    """Yield the smallest budget that meets the needs, or else which need stands in the way."""
    if not study.needs:
        yield "State a need, as in --need lines=90%, to get the smallest budget that meets it."
        return
    wanted = " and ".join(map(str, study.needs))
    for sweep in study.sweeps:
        if (smallest := sweep.smallest_budget_bytes(study.needs)) is None:
            never = [str(need) for need in study.needs if not any(map(need.is_met, sweep.rows))]
            text = f"no budget gives {' or '.join(never) if never else f'{wanted} at once'}"
        else:
            below = [row["budget_bytes"] for row in sweep.rows if row["budget_bytes"] < smallest]
            text = f"the smallest budget that gives {wanted} is {smallest:,} bytes an exposure"
            text += f", {smallest * len(study.trials):,} in all" * (len(study.trials) > 1)
            text += f"; {below[-1]:,} do not" if below else ""
        yield f"{sweep.name.capitalize()}: {text}."


def check_folder(folder: Path, force: bool) -> list[Path]:
    """Refuse an output folder now, before the sweep; return the files that it will get."""
    check_outputs(paths := [*(folder / name for name in _FILES), *loss_files(folder)], force)
    return paths


def write_study(study: Study, folder: Path, record: Mapping[str, Any], force: bool) -> None:
    """Write the page, the tables and the plots."""
    page, *tables, plot = (folder / name for name in _FILES)
    header = {**record, **study.as_dict(), "budgets": None, "campaign": None, "caveats": None}
    for path, sweep in zip(tables, study.sweeps, strict=False):
        Table.of_records(sweep.rows).write_csv(path, header, force)
    losses = {sweep.name: sweep.losses[study.chosen] for sweep in study.sweeps}
    exposures = [{"policy": k} | row for k, one in losses.items() for row in one.by_exposure()]
    lines = ((name, *line) for name, one in losses.items() for line in one.by_line())
    header["budget_bytes"] = study.equal.rows[study.chosen]["budget_bytes"]
    write_losses(folder, exposures, Table(("policy", *LINE_COLUMNS), lines), header, force)
    save_figure(sweep_figure(study, _headline(study)), plot, force, record["source"])
    write_page(page, "Telemetry plan", _page(study, record["source"]), force)


def _page(study: Study, source: str) -> Iterator[str]:
    yield html_text(f"{source}: {_headline(study)}.")
    yield from (f"<p>{html_text(line, 'strong')}</p>" for line in _verdicts(study))
    yield from (html_text(f"Warning: {one}.") for one in study.warnings())
    yield html_figure(sweep_figure(study))
    yield from (_table(study, sweep).html() for sweep in study.sweeps)
    yield html_text(" ".join(_notes(study)))
    budget = study.equal.rows[study.chosen]["budget_bytes"]
    yield html_text(f"What is lost at {budget:,} bytes an exposure", "h2")
    losses = {sweep.name: sweep.losses[study.chosen] for sweep in study.sweeps}
    records = zip(*(one.by_exposure() for one in losses.values()), strict=True)
    rows = [
        (
            f"{own[0]['exposure']}: {own[0]['label']}",
            "★ " * own[0]["stands_out"] + own[0]["reason"],
            own[0]["lines_on_board"],
            *(f"{one['ground_has']}: {one['lines_on_ground']} lines" for one in own),
        )
        for own in sorted(records, key=lambda own: -own[0]["interest"])
    ]
    columns, left = ("exposure", "interest", "lines on board", *losses), (0, 1)
    if study.standouts:
        yield Table(columns, rows[: study.standouts], left, "Those that stand out").html()
    yield Table(columns, rows, left, "Every exposure").html(folded=True)
    yield ion_table("Every ion", losses).html(folded=True)


def _headline(study: Study) -> str:
    against = "the simulator's truth" if study.against_truth else "the onboard analysis"
    link = f", over a link of {study.link.bit_rate_bps:,g} bit/s" if study.link else ""
    return f"{exposures_text(study.trials)} with {study.lines:,} lines{link}, against {against}"
