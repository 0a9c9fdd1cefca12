"""The study's plots."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from processors.dead_time import lehto_recorded, recorded_per_shot
from quicklook.show.figures import COLOURS, new_figure, plain_label, styled
from quicklook.studies.dead_time.cells import Cell
from quicklook.studies.dead_time.conditions import Condition
from quicklook.studies.dead_time.study import Study
from quicklook.studies.dead_time.tables import widths

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHAPE_YIELDS = (0.05, 0.5)
_SHAPE_SHOTS = 360_000
_MARKERS = "os^vDPX*"
_Measure = Callable[[Cell], tuple[float | None, float | None]]
"""A cell's value, and the length of its error bar."""


@styled()
def plot_line_shapes(study: Study) -> "Figure":
    """Draw lines of 5 % and 50 % yield as they arrive and as they are recorded."""
    shapes = list(dict.fromkeys(one.shape for one in study.conditions if not one.broken))
    figure = new_figure(9.5, 2.8 * len(shapes) + 0.5)
    grid = figure.subplots(len(shapes), len(_SHAPE_YIELDS), squeeze=False)
    for row, shape in zip(grid, shapes, strict=True):
        for axes, ions_per_shot in zip(row, _SHAPE_YIELDS, strict=True):
            condition = Condition(shape, study.conditions[0].dead_time_bins, ions_per_shot)
            _draw_line_shape(axes, condition, study.plan.seed)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


@styled()
def plot_bias(study: Study, panels: dict[str, Callable[[Cell], bool]]) -> "Figure":
    """Draw the bias and its interval against the yield, with the tolerance as a band."""
    tolerance = 100 * study.plan.tolerance
    figure = _plot(study, panels, "bias, %", 100, _bias_and_doubt)
    cells = [cell for one in study.verdicts for cell in one.cells + one.broken]
    drawn = [cell.bias or 0 for cell in cells if any(pick(cell) for pick in panels.values())]
    for axes in figure.axes:
        axes.axhspan(-tolerance, tolerance, color="0.92", zorder=0)
        axes.set_yscale("symlog", linthresh=tolerance)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_ylim(-100, 100 if max(drawn) < 1 else 1000)
    return figure


@styled()
def plot_position(study: Study, panels: dict[str, Callable[[Cell], bool]]) -> "Figure":
    """Draw the position error against the yield."""
    figure = _plot(
        study,
        panels,
        "position error, bins",
        1,
        lambda cell: (cell.position_error_bins, cell.position_error_sigma_bins),
    )
    for axes in figure.axes:
        axes.axhline(0, color="0.8", zorder=0)
    return figure


@styled()
def plot_coverage(study: Study, panels: dict[str, Callable[[Cell], bool]]) -> "Figure":
    """Draw how often the error bar holds the truth, against the yield."""
    figure = _plot(study, panels, "coverage, %", 100, lambda c: (c.coverage, c.coverage_sigma))
    for axes in figure.axes:
        axes.axhline(68.3, color="0.6", zorder=0)
        axes.set_ylim(-3, 100)
    return figure


def _bias_and_doubt(cell: Cell) -> tuple[float | None, float | None]:
    if cell.bias is None or cell.bias_high is None:
        return None, None
    return cell.bias, cell.bias_high - cell.bias


def _plot(
    study: Study,
    panels: dict[str, Callable[[Cell], bool]],
    label: str,
    scale: float,
    measure: _Measure,
) -> "Figure":
    """Draw a row for each width, a column for each panel and a curve for each correction."""
    figure = new_figure(9.5, max(2.5 * len(widths(study)) + 0.6, 4))
    grid = figure.subplots(len(widths(study)), len(panels), squeeze=False, sharex=True, sharey=True)
    for row, fwhm in zip(grid, widths(study), strict=True):
        for axes, (title, belongs) in zip(row, panels.items(), strict=True):
            for index, one in enumerate(study.verdicts):
                cells = [c for c in one.cells + one.broken if c.fwhm_bins == fwhm and belongs(c)]
                values, sigmas = scale * np.array([measure(cell) for cell in cells], float).T
                axes.errorbar(
                    [cell.ions_per_shot for cell in cells],
                    values,
                    sigmas,
                    label=plain_label(one.name).lstrip("_"),
                    marker=_MARKERS[index % len(_MARKERS)],
                    markersize=3.5,
                    linewidth=1,
                    elinewidth=0.6,
                )
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter("")
            axes.set_title(title, fontsize=10)
        row[0].set_ylabel(f"FWHM {fwhm:.4g} bins\n{label}")
    figure.supxlabel("yield, ions a shot", fontsize=10)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    return figure


def _draw_line_shape(axes: "Axes", condition: Condition, seed: int) -> None:
    dead_time_bins = condition.dead_time_bins
    from_centre = np.arange(condition.bins) - condition.lines[0][0]
    exact = recorded_per_shot(condition.bins, condition.lines, condition.shape, dead_time_bins)
    lehto = lehto_recorded(condition.arrivals_per_shot()[0], 1, dead_time_bins)
    arrived, recorded = (
        condition.shot_series(seed, ideal).histogram(0, _SHAPE_SHOTS) for ideal in (True, False)
    )
    axes.step(from_centre, arrived, where="mid", color=COLOURS[7], label="arrived")
    axes.step(from_centre, recorded, where="mid", label="recorded")
    axes.plot(from_centre, _SHAPE_SHOTS * exact, ".", label="exact model")
    axes.plot(from_centre, _SHAPE_SHOTS * lehto, "x", markersize=4, label="Lehto's formula")
    reach = 2 * condition.shape.fwhm_bins
    axes.set(xlim=(-reach, reach), xlabel="bins from the centre", ylabel="counts")
    title = f"yield {100 * condition.ions_per_shot:g} %, FWHM {condition.shape.fwhm_bins:g} bins"
    axes.set_title(title, fontsize=10)
