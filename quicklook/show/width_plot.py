"""Line width against mass (Krüger et al., figure 2), beside the line shape in use."""

from typing import TYPE_CHECKING

import numpy as np

from processors.analysis import Analysis
from processors.line_stack import Overlay
from processors.own_shapes import OwnWidth, own_widths, stack_lines
from processors.results.peaks import Peak
from quicklook.show.detector_text import SHAPE_SOURCES
from quicklook.show.figures import COLOURS, new_figure, plain_label, styled
from quicklook.show.report_plot import place_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKS = {
    "": ("o", COLOURS[0], "single"),
    "blend": ("s", COLOURS[2], "blend: fitted with a close neighbour"),
    "wide": ("^", COLOURS[1], "wide: perhaps two lines"),
}
_MASS_TICKS = (1, 10, 25, 50, 100, 200, 300, 500, 1000, 2000, 5000)
_NAME_SHARES = 0.025, 0.15
"""A name takes these shares of the two axes."""


@styled()
def width_figure(analysis: Analysis, title: str) -> "Figure":
    """Return the two panels, for an analysis that has fitted lines."""
    figure = new_figure(12, 4.8)
    figure.suptitle(plain_label(title), fontsize="medium")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    source = SHAPE_SOURCES.get(analysis.shape.source, analysis.shape.source)
    _draw_widths(left, own_widths(analysis), analysis, source)
    _draw_stack(right, stack_lines(analysis), source)
    return figure


def _draw_widths(axes: "Axes", widths: list[OwnWidth], analysis: Analysis, source: str) -> None:
    scale = analysis.scale.calibration
    axes.set(xlabel="m/z" if scale else "channel", ylabel="own FWHM, bins")
    if not widths:
        _say(axes, "no line is clear enough to show its width")
        return
    for mark, (marker, colour, label) in _MARKS.items():
        if own := [one for one in widths if _mark(one.peak) == mark]:
            x, y, error = np.array([(place_of(one.peak), *one[1:]) for one in own]).T
            style = {"color": colour, "markersize": 4 + bool(mark), "elinewidth": 0.6}
            axes.errorbar(x, y, error, fmt=marker, label=label, **style)  # type: ignore[arg-type]
    low, high = axes.get_xlim()
    places = np.linspace(max(low, 0), high, 300)
    law = analysis.shape.shape.fwhm_bins_at(scale.time_bins(places) if scale else places)
    axes.plot(places, law, "--", color="black", linewidth=1, label=f"width law, {source}", zorder=3)
    axes.set(xlim=places[[0, -1]], ylim=(0, 1.25 * axes.get_ylim()[1]))
    if scale:  # even in flight time, so that the many light lines have room
        axes.set_xscale("function", functions=(lambda mz: np.sqrt(np.abs(mz)), np.square))
        if len(ticks := [one for one in _MASS_TICKS if low <= one <= high]) > 3:
            axes.set_xticks(ticks)
    _name_wide(axes, widths)
    axes.legend(fontsize="small", ncols=2, loc="upper left")


def _name_wide(axes: "Axes", widths: list[OwnWidth]) -> None:
    """Name the strongest of the wide lines, as far as there is room."""
    taken: list[np.ndarray] = []
    for peak, width, sigma in sorted(widths, key=lambda one: -one.peak.counts):
        at = place_of(peak), width + sigma
        share = (axes.transData - axes.transAxes).transform(at)
        if _mark(peak) == "wide" and all(
            (np.abs(share - one) > _NAME_SHARES).any() for one in taken
        ):
            taken.append(share)
            style = {"rotation": 90, "ha": "center", "fontsize": "x-small", "color": COLOURS[1]}
            axes.annotate(_name(peak), at, (0, 3), textcoords="offset points", **style)  # type: ignore[arg-type]


def _draw_stack(axes: "Axes", stack: Overlay | None, source: str) -> None:
    axes.set(xlabel="flight time from the line, in FWHM", ylabel="share of the line a FWHM")
    if stack is None:
        _say(axes, "no line is clear enough to show its shape")
        return
    x, seen = stack.offsets, stack.measured > 0
    style = {"color": "black", "markersize": 3, "elinewidth": 0.6, "label": "stacked counts"}
    axes.errorbar(x[seen], stack.measured[seen], stack.sigma[seen], fmt="o", **style)  # type: ignore[arg-type]
    axes.plot(x, stack.shape, color=COLOURS[1], label=f"line shape, {source}")
    label = "with background and neighbours"
    axes.plot(x, stack.shape + stack.beneath, color="0.6", linewidth=1, label=label, zorder=1)
    axes.set(yscale="log", ylim=(stack.measured[seen].min() / 4, 4 * stack.measured.max()))
    axes.set_title(", ".join(map(_name, stack.peaks)), fontsize="x-small", wrap=True)
    axes.legend(fontsize="small", loc="upper right")


def _mark(peak: Peak) -> str:
    return next((flag for flag in ("wide", "blend") if flag in peak.flags), "")


def _name(peak: Peak) -> str:
    return plain_label(peak.name or f"{place_of(peak):.{0 if peak.mz is None else 2}f}")


def _say(axes: "Axes", text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])
