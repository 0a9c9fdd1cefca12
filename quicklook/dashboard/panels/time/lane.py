"""A flat plot against shots, over which a stretch can be dragged."""

import numpy as np
from bokeh import models as m

from quicklook.dashboard import plots
from quicklook.dashboard.panel import Tab

_HEADROOM = 0.3
"""The share of a lane's range that is added above its data, for the caption."""
_DRAGGED = """
const {x0, x1} = cb_obj.geometry
if (cb_obj.final && x0 != x1) choices.stretch = [x0, x1]
"""


class Clock:
    """What all lanes share: their range of shots, the stretch, and where segments meet."""

    def __init__(self, tab: Tab) -> None:
        self.tab = tab
        self.shots = m.Range1d(0, 1)
        self.stretch = m.ColumnDataSource({"begin": [], "end": []}, name="stretch")
        self.borders = m.ColumnDataSource({"x": []}, name="segment_borders")
        self.ticks = plots.compact_ticks()


class Lane:
    """Its caption stands inside it, at the top left. Only the lowest of a stack has an axis."""

    def __init__(self, clock: Clock, name: str, has_axis: bool = False) -> None:
        self._clock, self._y = clock, m.Range1d(0, 1)
        self.plot = plot = plots.new_plot("", "", name=name, x_range=clock.shots, y_range=self._y)
        plot.update(min_border_left=46, min_border_right=16, min_border_top=2, min_border_bottom=6)
        plot.xaxis.update(visible=has_axis, formatter=clock.ticks)
        plot.xaxis.ticker.desired_num_ticks = 4
        plot.xgrid.visible = False
        plot.yaxis.formatter = plots.compact_ticks()
        plot.yaxis.ticker = plot.ygrid.ticker = self._ticks = m.FixedTicker()
        self._scales = plot.y_scale, m.LogScale()
        self._caption = m.ColumnDataSource({"x": [], "y": [], "text": []})
        corner = {"text_baseline": "top", "x_offset": 5, "level": "overlay", **plots.text_style()}
        corner |= {"background_fill_color": "white", "background_fill_alpha": 0.75}
        plot.text("x", "y", "text", source=self._caption, **corner)
        shade = {"color": plots.BLUE, "fill_alpha": 0.13, "line_alpha": 0.5, "level": "annotation"}
        plot.vstrip("begin", "end", source=clock.stretch, **shade)
        plot.vspan("x", source=clock.borders, line_color=plots.MUTED, line_dash="dashed")
        if clock.tab.live:
            plot.add_tools(drag := m.BoxSelectTool(dimensions="width", renderers=[]))
            plot.toolbar.active_drag = drag
            chosen = {"choices": clock.tab.choices}
            plot.js_on_event("selectiongeometry", m.CustomJS(args=chosen, code=_DRAGGED))
            plot.js_on_event("doubletap", m.CustomJS(args=chosen, code="choices.stretch = []"))

    def frame(self, caption: str, low: float, high: float, is_log: bool = False) -> None:
        """Make room for values from `low` to `high` below a caption."""
        if is_log:
            end, ticks = high * (high / low) ** _HEADROOM, _decades(low, high)
        else:
            end, ticks = high + (high - low) * _HEADROOM, _round_values(low, high)
        self._y.update(start=low, end=end)
        self.plot.y_scale, self._ticks.ticks = self._scales[is_log], ticks
        data = {"x": [self._clock.shots.start], "y": [end], "text": [caption]}
        if data != self._caption.data:
            self._caption.data = data


def steps(edges: np.ndarray, *values: np.ndarray) -> list[np.ndarray]:
    """Return the corners of steps between edges: their x, and each of their heights."""
    corners = (edges.repeat(2)[1:-1], *(one.repeat(2) for one in values))
    return [one.astype(np.float32 if edges[-1] < 2**24 else float) for one in corners]


def rounded_up(value: float) -> float:
    """Return the next of a few round values, so that an axis seldom moves.

    >>> rounded_up(0.37), rounded_up(60_000), rounded_up(0)
    (0.4, 60000.0, 1.0)
    """
    if not 0 < value < np.inf:
        return 1.0
    power = int(np.floor(np.log10(value)))
    rounds = (float(f"{one}e{power}") for one in (1, 1.5, 2, 3, 4, 6, 8, 10))
    return next(one for one in rounds if one >= value * (1 - 1e-12))


def _round_values(low: float, high: float) -> list[float]:
    """Return two or three ticks, which is all that a flat lane has room for.

    >>> _round_values(0, 0.6), _round_values(-11, 12), _round_values(2999.2, 3001.1)
    ([0.0, 0.5], [-10.0, 0.0, 10.0], [3000.0, 3001.0])
    """
    power = int(np.floor(np.log10((high - low) / 2.5)))
    for step in (float(f"{one}e{power}") for one in (1, 2, 5, 10)):
        ticks = step * np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1)
        if ticks.size <= 3:
            break
    return [float(f"{tick:.12g}") + 0.0 for tick in ticks]


def _decades(low: float, high: float) -> list[float]:
    """Return two powers of ten at the most.

    >>> _decades(0.0005, 0.2), _decades(0.5, 2)
    ([0.1, 0.001], [1.0])
    """
    powers = range(int(np.floor(np.log10(high))), int(np.ceil(np.log10(low))) - 1, -1)
    return [10.0**power for power in powers[:: (len(powers) + 1) // 2 or 1]]
