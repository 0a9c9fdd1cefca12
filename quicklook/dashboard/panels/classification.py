"""Class probabilities over time, and the exposure's place among the reference spectra."""

import math
from collections.abc import Sequence
from html import escape

import numpy as np
from bokeh import models as m

from processors.interface import Data
from processors.results.sample import Classification
from processors.spot_map.raster import SpotClass
from quicklook.dashboard import plots
from quicklook.dashboard.markup import legend_entry
from quicklook.dashboard.panel import Card, Panel, Tab
from quicklook.dashboard.scene import Scene
from quicklook.show.shares import probability_text

_COLOURS = (plots.BLUE, plots.VERMILION, plots.GREEN)
_OTHERS = "#c3cad2"
_TRAIL = 12
_LEAST = 0.001


class ClassificationPanel(Panel):
    """The three likeliest classes are coloured, alike in both plots; the rest are grey."""

    def __init__(self, tab: Tab) -> None:
        super().__init__(tab)
        self._colours: dict[str, str] = {}
        self._scores_of: object = None
        self._trail_of = ""
        self._lines = m.ColumnDataSource({"shots": [], "p": [], "colour": []}, name="class_lines")
        self._now = m.ColumnDataSource({"shots": [], "p": [], "colour": []})
        self._mark = m.ColumnDataSource({"shots": [], "text": [], "side": []}, name="decided")
        self._scores = m.ColumnDataSource({"x": [], "y": [], "label": [], "colour": []})
        self._trail = m.ColumnDataSource({"x": [], "y": []})
        self._point = m.ColumnDataSource({"x": [], "y": []}, name="class_point")
        self._legend = tab.html(sizing_mode="stretch_width", min_height=18)
        both = m.Row(self._history_plot(), self._score_plot(), sizing_mode="stretch_both")
        self._card = Card(tab, "Class", m.Column(self._legend, both, sizing_mode="stretch_both"))
        self.layout = self._card.layout

    def _history_plot(self) -> m.Plot:
        self._shots = m.Range1d(10, 1000, syncable=False)
        plot = plots.new_plot(
            "shots", "probability", x_axis_type="log", x_range=self._shots, y_range=(-0.03, 1.17)
        )
        plot.xaxis.formatter = plots.compact_ticks()
        plot.xaxis.ticker = self._ticks = m.FixedTicker()
        plot.yaxis.ticker = plot.ygrid.ticker = m.FixedTicker(ticks=[0, 0.5, 1])
        plot.xgrid.visible = False
        plot.segment(
            "shots", 0, "shots", 1.04, source=self._mark, color=plots.INK, line_dash="dotted"
        )
        mark = {"text_align": "side", "text_baseline": "bottom", **plots.text_style()}
        plot.text("shots", 1.04, "text", source=self._mark, **mark)
        plot.multi_line("shots", "p", source=self._lines, line_color="colour", line_width=2)
        plot.scatter("shots", "p", source=self._now, color="colour", size=6)
        self._history = plot
        return plot

    def _score_plot(self) -> m.Plot:
        plot = plots.new_plot("LDA score 1", "LDA score 2", name="score_plot")
        plots.allow_zoom(plot, "both")
        plot.x_range.syncable = plot.y_range.syncable = False
        for axis in plot.axis:
            axis.ticker.desired_num_ticks = 3
        dots = plot.scatter("x", "y", source=self._scores, color="colour", size=4, line_color=None)
        plot.line("x", "y", source=self._trail, color=plots.INK, alpha=0.35)
        ring = {"size": 13, "fill_color": None, "line_color": plots.INK, "line_width": 1.5}
        plot.scatter("x", "y", source=self._point, marker="circle_cross", **ring)
        plot.add_tools(m.HoverTool(renderers=[dots], tooltips=[("class", "@label")], limit=1))
        return plot

    def show(self, scene: Scene) -> None:
        product = scene.product("classify")
        if not (found := scene.findings("classify").classification) or scene.shown is None:
            self._card.empty(scene.why_missing("classify"))
            return
        note = f"⊕ this exposure, against {escape(found.reference.name)}"
        if found.undecided_because and SpotClass.of(found).is_undecided:
            note = f"not decided: {escape(found.undecided_because)}"
        self._card.filled(note, scene.lag("classify"))
        if self.unchanged(product):
            return
        view, chances = product.get("view") or {}, found.probabilities
        history = view.get("history") or ()
        leaders = self._colour_leaders(found, history)
        self._legend.text = "".join(
            legend_entry(f"{label} {probability_text(chances[label])}", self._colours[label])
            for label in leaders
        )
        self._draw_history(history, found, "shots" if scene.shown.conditions.shots else "frame")
        self._draw_scores(view.get("reference_scores") or [])
        self._draw_point(view.get("point"), scene.shown.id)

    def _colour_leaders(self, found: Classification, history: Sequence[Data]) -> list[str]:
        """Return the likeliest class and its rivals, now or earlier. Each keeps its colour."""
        chances = found.probabilities

        def best_ever(label: str) -> float:
            return max([chances[label], *(step["probabilities"].get(label, 0) for step in history)])

        rivals = [name for name in chances if best_ever(name) >= _LEAST or name == found.rival]
        ranked = sorted(rivals, key=lambda name: (-round(chances[name], 2), -best_ever(name)))
        leaders = ranked[: len(_COLOURS)]
        kept = {label: colour for label, colour in self._colours.items() if label in leaders}
        free = (colour for colour in _COLOURS if colour not in kept.values())
        self._colours = {label: kept.get(label) or next(free) for label in leaders}
        return leaders

    def _draw_history(self, history: Sequence[Data], found: Classification, clock: str) -> None:
        history = [step for step in history if step[clock]]
        self._history.xaxis.axis_label = clock
        self._history.visible = bool(history) and self.tab.live
        if not history:
            return
        shots = np.array([step[clock] for step in history], np.float32)
        labels = {label for step in history for label in step["probabilities"]}
        ordered = sorted(labels, key=lambda label: (label in self._colours, label))
        lines = [[step["probabilities"].get(label, 0) for step in history] for label in ordered]
        colours = [self._colours.get(label, _OTHERS) for label in ordered]
        self._lines.data = {
            "shots": [shots] * len(lines),
            "p": [np.array(line, np.float32) for line in lines],
            "colour": colours,
        }
        now = [line[-1] for line in lines]
        self._now.data = {"shots": [shots[-1]] * len(now), "p": now, "colour": colours}
        start = float(shots[0]) / 1.2
        end = 2.0 ** math.ceil(math.log2(max(shots[-1], 8 * shots[0]) * 1.1))
        self._shots.update(start=start, end=end)
        self._ticks.ticks = _log_ticks(start, end)
        at = [found.decided_at_shots] if found.decided_at_shots else []
        self._mark.data = {
            "shots": at,
            "text": [f"decided at {one:,}" for one in at],
            "side": [("left", "center", "right")[_third(one, start, end)] for one in at],
        }

    def _draw_scores(self, classes: Sequence[Data]) -> None:
        key = (classes, self._colours)
        if key == self._scores_of:
            return
        self._scores_of = key
        ordered = sorted(classes, key=lambda one: one["label"] in self._colours)
        labels = [one["label"] for one in ordered for _ in one["x"]]
        self._scores.data = {
            **{
                axis: np.array([v for one in ordered for v in one[axis]], np.float32)
                for axis in "xy"
            },
            "label": labels,
            "colour": [self._colours.get(label, _OTHERS) for label in labels],
        }

    def _draw_point(self, point: Sequence[float] | None, exposure_id: str) -> None:
        place = {"x": point[:1], "y": point[1:]} if point else {"x": [], "y": []}
        if exposure_id != self._trail_of:
            self._trail_of, self._trail.data = exposure_id, {"x": [], "y": []}
        if place != self._point.data:
            self._point.data = place
            self._trail.stream(place, rollover=_TRAIL)


def _log_ticks(start: float, end: float) -> list[int]:
    """Return ticks that do not touch on a short axis, as Bokeh's own do.

    >>> _log_ticks(25_000, 500_000), _log_ticks(150, 500_000)
    ([30000, 100000, 300000], [1000, 10000, 100000])
    """
    ticks = [
        tick
        for power in range(math.ceil(math.log10(end)))
        for tick in ((10**power, 3 * 10**power) if end < 100 * start else (10**power,))
        if start <= tick <= end
    ]
    return ticks[:: 1 + len(ticks) // 6]


def _third(value: float, start: float, end: float) -> int:
    """Return which third of a log axis holds a value."""
    return min(max(int(3 * math.log(value / start) / math.log(end / start)), 0), 2)
