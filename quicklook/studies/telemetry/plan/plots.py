"""Bytes against what they bring, as equal shares and as a campaign."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from quicklook.show.figures import COLOURS, new_figure, plain_label, styled
from quicklook.studies.telemetry.plan.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ACROSS = 3
_MOST_TICKS = 6


class _Panel(NamedTuple):
    column: str
    title: str
    unit: str
    scale: float = 100
    is_error: bool = False


_PANELS = (
    _Panel("accuracy", "Labels that are right", "%"),
    _Panel("exact_lists", "Exact peak lists", "%"),
    _Panel("lines_recovered", "Lines, as fitted peaks", "%"),
    _Panel("standout_lines", "Lines of those that stand out", "%"),
    _Panel("standout_whole", "Whole spectra of those that stand out", "%"),
    _Panel("whole_spectra", "Whole spectra", "%"),
    _Panel("mass_error_ppm_90", "Mass error of 9 lines in 10", "ppm", 1, True),
    _Panel("intensity_error_90", "Intensity error of 9 lines in 10", "%", 100, True),
    _Panel("kappa_from_list", "Class from the peak list", "κ", 1),
)
_IF_NEEDED = (
    _Panel("kappa", "Onboard class", "κ", 1),
    _Panel("last_arrival_h", "Last packet down", "hours", 1, True),
)


@styled()
def sweep_figure(study: Study, title: str = "") -> "Figure":
    """Return a panel for each figure that is known."""
    needed = {need.column for need in study.needs}
    panels = [*_PANELS, *(one for one in _IF_NEEDED if one.column in needed)]
    panels += (
        _Panel(need.column, f"Error of {plain_label(need.name)}", "%", 100, True)
        for need in study.needs
        if need.is_of_ions
    )
    rows = [row for sweep in study.sweeps for row in sweep.rows]
    panels = [one for one in panels if any(row[one.column] is not None for row in rows)]
    down = math.ceil(len(panels) / _ACROSS)
    figure = new_figure(11, 2.7 * down + 0.8)
    figure.set_layout_engine("constrained", hspace=0.1)
    for place, panel in enumerate(panels, 1):
        _draw(figure.add_subplot(down, _ACROSS, place), study, panel)
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=len(entries))
    if title:
        figure.suptitle(plain_label(title), fontsize=11)
    return figure


def _draw(axes: "Axes", study: Study, panel: _Panel) -> None:
    budgets = [row["budget_bytes"] for row in study.equal.rows]
    for sweep, colour, style in zip(study.sweeps, COLOURS, ("o-", "s--"), strict=False):
        values = panel.scale * np.array([row[panel.column] for row in sweep.rows], float)
        axes.plot(budgets, values, style, color=colour, markersize=3.5, label=sweep.name)
        if smallest := sweep.smallest_budget_bytes(study.needs):
            met = f"enough for {sweep.name}: {smallest:,}"
            axes.axvline(smallest, color=colour, linewidth=1, linestyle=":", label=met)
    for need in (one for one in study.needs if one.column == panel.column):
        axes.axhline(panel.scale * need.bound, color="0.4", linewidth=0.8, label="the need")
    low, high = max(budgets[0], 1) / 1.2, max(budgets[-1], 1) * 1.2
    axes.set(xscale="log", xlim=(low, high), xlabel="Bytes an exposure", ylabel=panel.unit)
    axes.set_title(panel.title, fontsize=10)
    axes.set_xticks(ticks := _ticks(low, high), [f"{one:,.10g}" for one in ticks])
    shown = np.concatenate(
        [np.asarray(line.get_ydata(), float) for line in axes.lines if line.get_linestyle() != ":"]
    )
    shown = shown[shown > 0]
    if not panel.is_error:
        axes.set_ylim(min(axes.get_ylim()[0], -0.04 * panel.scale), 1.04 * panel.scale)
    elif shown.size:
        low, high = shown.min() / 1.3, shown.max() * 1.3
        axes.set(yscale="log", ylim=(low, high))
        axes.set_yticks(ticks := _ticks(low, high), [f"{one:,.10g}" for one in ticks])
    axes.minorticks_off()
    axes.grid(color="0.92")


def _ticks(low: float, high: float) -> list[float]:
    """Return a few round numbers for a logarithmic axis, however little or much it spans.

    >>> _ticks(80, 2000), _ticks(520, 750)
    ([100.0, 200.0, 300.0, 500.0, 1000.0, 2000.0], [600.0, 700.0])
    """
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for steps in (
        (1, 1.5, 2, 3, 4, 5, 6, 7, 8),
        (1, 1.5, 2, 3, 4, 6, 8),
        (1, 2, 3, 5),
        (1, 2, 5),
        (1, 3),
        (1,),
    ):
        rounds = (float(f"{step}e{decade}") for decade in decades for step in steps)
        if len(ticks := [one for one in rounds if low <= one <= high]) <= _MOST_TICKS:
            break
    return ticks[:: 1 + len(ticks) // (_MOST_TICKS + 1)]
