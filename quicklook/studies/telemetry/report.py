"""A sweep in the terminal, as a CSV table and as a picture."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from rich.console import RenderableType

from quicklook.show.figures import save_figure
from quicklook.show.table import Table
from quicklook.show.terminal import plain, warnings_text
from quicklook.studies.telemetry.plots import sweep_figure
from quicklook.studies.telemetry.study import Study
from tofcore.files.writing import check_outputs

_CSV, _PLOT = "budgets.csv", "budgets.png"
_COLUMNS = {
    "budget_bytes": ("budget", "{:,}"),
    "highest_product": ("up to", "{}"),
    "kappa": ("κ", "{:.2f}"),
    "kappa_from_list": ("list κ", "{:.2f}"),
    "exact_lists": ("exact", "{:.0%}"),
    "lines_recovered": ("lines", "{:.0%}"),
    "mass_error_ppm_90": ("ppm", "{:,.1f}"),
    "intensity_error_90": ("intensity", "{:.1%}"),
    "whole_spectra": ("whole", "{:.0%}"),
}
_LINK_COLUMNS = {"dropped_bytes": ("dropped", "{:,}"), "last_arrival_h": ("hours", "{:.2f}")}


def study_text(study: Study) -> Iterator[RenderableType]:
    """Yield the table, less rows that repeat the one above, and the verdict."""
    columns = _COLUMNS | (_LINK_COLUMNS if study.link else {})
    if all(row["kappa"] is None for row in study.rows):
        columns = {"accuracy" if key == "kappa" else key: one for key, one in columns.items()}
        columns["accuracy"] = ("right", "{:.0%}")
        del columns["kappa_from_list"]
    rows = [[_cell(row[key], form) for key, (_, form) in columns.items()] for row in study.rows]
    news = [row for row, above in zip(rows, [[], *rows], strict=False) if row[1:] != above[1:]]
    yield plain(_headline(study), "bold")
    yield Table([name for name, _ in columns.values()], news, left=(1,))
    yield plain("Errors are those that 9 lines in 10 stay within; – is unknown.", "dim")
    sizes = (f"{name} {size:,}" for name, size in study.least_budgets.items())
    yield plain(f"Bytes that hold it for every exposure: {'; '.join(sizes)}.")
    yield from warnings_text(list(study.warnings()))
    yield plain(verdict_text(study), "bold")


def verdict_text(study: Study) -> str:
    """Return the smallest budget that meets the needs, or else which need stands in the way."""
    if not study.needs:
        return "State a need, as in --need lines=90%, to get the smallest budget that meets it."
    wanted = " and ".join(map(str, study.needs))
    if (smallest := study.smallest_budget_bytes) is None:
        never = [str(need) for need in study.needs if not any(map(need.is_met, study.rows))]
        return f"No budget gives {' or '.join(never) if never else f'{wanted} at once'}."
    below = [row["budget_bytes"] for row in study.rows if row["budget_bytes"] < smallest]
    failed = f"; {below[-1]:,} do not" if below else ""
    return f"The smallest budget that gives {wanted} is {smallest:,} bytes an exposure{failed}."


def check_folder(folder: Path, force: bool) -> None:
    """Refuse an output folder now, before the sweep."""
    check_outputs([folder / _CSV, folder / _PLOT], force)


def write_study(study: Study, folder: Path, record: Mapping[str, Any], force: bool) -> list[Path]:
    """Write the table and the plots, and return their paths."""
    header = {**record, **study.as_dict(), "budgets": None, "caveats": None}
    Table.of_records(study.rows).write_csv(folder / _CSV, header, force)
    save_figure(sweep_figure(study, _headline(study)), folder / _PLOT, force, record["source"])
    return [folder / _CSV, folder / _PLOT]


def _headline(study: Study) -> str:
    origin = " and ".join(one for one in study.origins if one != "unknown")
    exposures = " ".join(filter(None, (f"{study.exposures:,}", origin, "exposure")))
    against = "the simulator's truth" if study.against_truth else "analysis of the whole spectra"
    link = f", over a link of {study.link.bit_rate_bps:,g} bit/s" if study.link else ""
    exposures += "s" * (study.exposures > 1)
    return f"{exposures} with {study.lines:,} lines{link}, against {against}"


def _cell(value: Any, form: str) -> str:
    return "–" if value is None else form.format(value)
