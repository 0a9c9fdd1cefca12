"""The onboard peak list: organic above the axis, inorganic below, and the high-mass rows."""

from itertools import pairwise

import numpy as np
from bokeh import models as m

from processors.interface import Data
from quicklook.dashboard import plots
from quicklook.dashboard.markup import legend_entry
from quicklook.dashboard.panel import Card, Panel, Tab
from quicklook.dashboard.scene import Scene
from tofcore.peak_list import HIGH_MASS_EDGES, INTEGER_MASSES

LEGEND = legend_entry("organic", plots.ORGANIC) + legend_entry("inorganic", plots.INORGANIC)
_FIRST_MASSES = np.ceil(HIGH_MASS_EDGES).astype(int).tolist()
_HIGH_ROWS = [f"{a}–{b - 1}" for a, b in pairwise(_FIRST_MASSES)]
_HIGH_ROWS.append(f"above {_FIRST_MASSES[-1] - 1}")


class PeakListPlot:
    """Bars of log(1 + counts), so that a row of one count shows and an empty one does not."""

    def __init__(self) -> None:
        empty = np.zeros(INTEGER_MASSES)
        self._rows = m.ColumnDataSource(
            {"mass": np.arange(1, INTEGER_MASSES + 1), "organic": empty, "inorganic": empty},
            name="peak_list_rows",
        )
        self._high = m.ColumnDataSource(
            {"row": np.arange(30) + 0.5, "masses": _HIGH_ROWS, "counts": empty[:30]}
        )
        self._y = m.Range1d(-1, 1, syncable=False)
        up, down = (
            m.CustomJSTransform(
                v_func=f"return xs.map((x) => {sign}Math.log10(1 + Math.max(x, 0)))"
            )
            for sign in "+-"
        )
        masses = m.Range1d(0, INTEGER_MASSES + 1, bounds="auto", min_interval=10, syncable=False)
        low = plots.new_plot("m/z (u)", "counts", x_range=masses, y_range=self._y)
        plots.allow_zoom(low, "width")
        bars = {"width": 0.8, "line_color": None}
        for field, way, colour in (
            ("organic", up, plots.ORGANIC),
            ("inorganic", down, plots.INORGANIC),
        ):
            top = {"field": field, "transform": way}
            low.vbar("mass", top=top, source=self._rows, fill_color=colour, **bars)
        tips = [("m/z", "@mass"), ("organic", "@organic{0,0}"), ("inorganic", "@inorganic{0,0}")]
        _hover(low, "mass", self._rows, tips)
        low.yaxis.formatter = plots.compact_ticks("tick && 10 ** Math.abs(tick)")

        high = plots.new_plot("high-mass rows (u)", "", x_range=(-1, 31), y_range=self._y)
        high.update(sizing_mode="stretch_height", width=140)
        top = {"field": "counts", "transform": up}
        high.vbar("row", top=top, source=self._high, fill_color=plots.GREY, **bars)
        _hover(high, "row", self._high, [("m/z", "@masses"), ("counts", "@counts{0,0}")])
        high.yaxis.visible = False
        high.xaxis.ticker = [10, 20, 28]
        high.xaxis.major_label_overrides = {10: "400", 20: "600", 28: "1000"}
        ticker = m.BasicTicker(min_interval=1, mantissas=[1, 2, 3], num_minor_ticks=0)
        for plot in (low, high):
            plot.yaxis.ticker = plot.ygrid.ticker = ticker
            plot.xgrid.visible = False
            plot.hspan(0, line_color="#aab3bd")
        self.layout = m.Row(low, high, sizing_mode="stretch_both")

    def draw(self, rows: Data) -> None:
        """Show a report's `peak_list`."""
        self._rows.data.update(
            {side: np.array(rows[side], float) for side in ("organic", "inorganic")}
        )
        self._high.data.update(counts=np.array(rows["high_mass"], float))
        highest = max(1, *rows["organic"], *rows["inorganic"], *rows["high_mass"])
        reach = float(np.ceil(2 * np.log10(1 + highest) + 0.2) / 2)
        self._y.update(start=-reach, end=reach)


def _hover(plot: m.Plot, x: str, source: m.ColumnDataSource, tips: list[tuple[str, str]]) -> None:
    """Answer anywhere above or below a row, since its bar may be too small to point at."""
    unseen = plot.vbar(x, width=1, bottom=-20, top=20, source=source, visible=True, color=None)
    plot.add_tools(m.HoverTool(renderers=[unseen], tooltips=tips, point_policy="follow_mouse"))


class PeakListPanel(Panel):
    """The 330 rows that COSIMA sends first."""

    def __init__(self, tab: Tab) -> None:
        super().__init__(tab)
        self._plot = PeakListPlot()
        self._card = Card(tab, "Onboard peak list", self._plot.layout)
        self.layout = self._card.layout

    def show(self, scene: Scene) -> None:
        if not (rows := scene.product("peak-list").get("peak_list")):
            self._card.empty(scene.why_missing("peak-list"))
            return
        coarse = "bins too coarse for the split" if scene.shown and scene.shown.is_coarse else ""
        self._card.filled(LEGEND, scene.lag("peak-list") or coarse)
        if not self.unchanged(rows):
            self._plot.draw(rows)
