"""Bytes against what they bring."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from quicklook.show.figures import new_figure, styled
from quicklook.studies.telemetry.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SPREAD = {"median": "median", "90": "9 lines in 10"}


@styled()
def sweep_figure(study: Study, title: str) -> "Figure":
    """Return four panels: classification, what came, and the errors of mass and intensity."""
    figure = new_figure(11, 7)
    figure.suptitle(title, fontsize=11)
    classes, shares, masses, intensities = figure.subplots(2, 2, sharex=True).ravel()
    labels = {"kappa": "κ, onboard label", "kappa_from_list": "κ, from the peak list"}
    _draw(classes, study, labels | {"accuracy": "share of labels right"}, "Classification")
    came = {"lines_recovered": "lines", "exact_lists": "exact peak lists"}
    _draw(shares, study, came | {"whole_spectra": "whole spectra"}, "Recovered, %", 100)
    columns = {f"mass_error_ppm_{key}": label for key, label in _SPREAD.items()}
    _draw(masses, study, columns, "Mass error, ppm")
    columns = {f"intensity_error_{key}": label for key, label in _SPREAD.items()}
    _draw(intensities, study, columns, "Intensity error, %", 100)
    classes.set_ylim(min(classes.get_ylim()[0], -0.04), 1.04)
    shares.set_ylim(-4, 104)
    for axes in (masses, intensities):
        axes.set_yscale("symlog", linthresh=1)
        axes.yaxis.set_major_formatter("{x:,g}")
        axes.set(xlabel="Budget, bytes an exposure", ylim=(0, max(2 * axes.get_ylim()[1], 10)))
    return figure


def _draw(
    axes: "Axes", study: Study, columns: Mapping[str, str], title: str, scale: float = 1
) -> None:
    budgets = [row["budget_bytes"] for row in study.rows]
    for (column, label), style in zip(columns.items(), ("o-", "s--", "^:"), strict=False):
        values = np.array([row[column] for row in study.rows], float)
        axes.plot(budgets, scale * values, style, markersize=3.5, label=label)
    for need in study.needs:
        if need.column in columns:
            axes.axhline(scale * need.bound, color="0.5", linewidth=0.8, label="the need")
    if smallest := study.smallest_budget_bytes:
        axes.axvline(smallest, color="black", linewidth=0.8, label=f"{smallest:,} bytes")
    axes.set(xscale="log", ylabel=title, xlim=(budgets[0] / 1.2, budgets[-1] * 1.2))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.legend(fontsize=9)
