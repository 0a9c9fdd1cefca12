"""Raster maps: five of any ion or ratio, and one of the class."""

from collections import Counter
from html import escape
from typing import Any

import numpy as np
from bokeh import models as m
from bokeh.events import Tap
from bokeh.palettes import Viridis256

from processors.species.labels import GUESS_MARK
from processors.spot_map import MIN_COUNTS, Raster, make_map, suggest_maps
from quicklook.dashboard import plots
from quicklook.dashboard.markup import counted, legend_entry
from quicklook.dashboard.panel import Card, Panel, Tab
from quicklook.dashboard.scene import Scene
from quicklook.show.map_colours import MASKED, UNDECIDED_ALPHA, class_colours
from tofcore import InputError

_ION_MAPS = 5
_HATCHED = "repeating-linear-gradient(-45deg, #566270 0 1px, #e3e7ec 1px 3px)"
_NEWEST = ("", "Newest raster")


class _Tile:
    """One map: a square for each spot, on axes of equal scale."""

    def __init__(self, tab: Tab, heading: m.LayoutDOM, tip: str) -> None:
        self.source = m.ColumnDataSource({"x": [], "y": [], "value": [], "sigma": [], "colour": []})
        self.note = tab.html(sizing_mode="stretch_width", css_classes=["note", "heading"])
        ranges = {
            f"{axis}_range": m.DataRange1d(range_padding=0.02, syncable=False) for axis in "xy"
        }
        self.plot = plots.new_plot("", "", match_aspect=True, **ranges)
        self.plot.grid.visible = False
        self.plot.xaxis.ticker.desired_num_ticks = 3
        self.squares = self.plot.rect("x", "y", 1, 1, source=self.source, line_width=0.7)
        tips = [("x, y", "@x{0.[00]}, @y{0.[00]}"), ("value", tip)]
        self.plot.add_tools(m.HoverTool(tooltips=tips, limit=1))
        top = m.Row(heading, self.note, sizing_mode="stretch_width", min_height=26, spacing=8)
        self.layout = m.Column(top, self.plot, sizing_mode="stretch_both")
        self.layout.styles = {"container-type": "size"}

    def colour_by(self, field: Any) -> None:
        self.squares.glyph.update(fill_color=field, line_color=field)  # the line hides the seams

    def draw(self, raster: Raster, **columns: object) -> None:
        (x, y), (width, height), unit = raster.coordinates(), raster.spacing(), raster.first.unit
        self.source.data = {"x": x.astype(np.float32), "y": y.astype(np.float32), **columns}
        self.squares.glyph.update(width=width, height=height)
        unit = "pixel" if unit == "pixel" else "µm"
        for name, axis, places, step in (
            ("x", self.plot.xaxis[0], x, width),
            ("y", self.plot.yaxis[0], y, height),
        ):
            bounds = float(places.min() - step / 2), float(places.max() + step / 2)
            axis.update(axis_label=f"{name} ({unit})", bounds=bounds)
        # No wider than the map needs at the tile's height, so that its axes stay beside it.
        aspect = max((np.ptp(x) + width) / (np.ptp(y) + height), 0.5)
        margins_px = 104 if self.plot.right else 62
        self.plot.styles = {"max-width": f"calc((100cqh - 70px) * {aspect:.2f} + {margins_px}px)"}


class _IonTile(_Tile):
    def __init__(self, tab: Tab, number: int) -> None:
        self.choice = m.TextInput(width=116, max_length=60, disabled=not tab.live, **tab.look)
        super().__init__(tab, self.choice, "@value{%.3g} ± @sigma{%.2g}")
        self.source.name, self.plot.name = f"map_{number}", f"map_plot_{number}"
        self.plot.hover.formatters = {"@value": "printf", "@sigma": "printf"}
        self._colours = m.LinearColorMapper(Viridis256, low=0, high=1, nan_color=MASKED)
        self.colour_by({"field": "value", "transform": self._colours})
        bar = m.ColorBar(
            color_mapper=self._colours, width=10, padding=4, major_tick_line_color=None
        )
        bar.update(major_label_text_font=plots.FONT, major_label_text_color=plots.MUTED)
        bar.ticker = m.BasicTicker(desired_num_ticks=4)
        self.plot.add_layout(bar, "right")

    def show(self, raster: Raster, suggestion: str, min_counts: int) -> None:
        self.choice.placeholder = suggestion
        try:
            found = make_map(raster, self.choice.value.strip() or suggestion, min_counts)
        except InputError as error:
            self.note.text = legend_entry(str(error), plots.VERMILION)
            self.squares.visible = False
            return
        values, sigmas = found.values.astype(np.float32), found.sigmas.astype(np.float32)
        self.draw(raster, value=values, sigma=sigmas)
        self._colours.high = found.colour_range[1]
        masked = int(np.isnan(values).sum())
        key = legend_entry(f"{masked:,} with too few counts", MASKED) if masked else ""
        masses = "all masses" if found.masses == "all" else f"m/z {found.masses}"
        about = f"<span class=whole>{escape(masses)}</span> "
        about += "" if found.unit == "ratio" else f"<span class=whole>· {found.unit}</span>"
        self.note.text, self.squares.visible = f"{about}&ensp;{key}", True


class MapsPanel(Panel):
    """The newest raster, or an earlier one, filling in as its spots finish."""

    def __init__(self, tab: Tab) -> None:
        super().__init__(tab)
        self._tiles = [_IonTile(tab, number) for number in range(_ION_MAPS)]
        self._classes = _Tile(tab, tab.html("<h2>Class</h2>", css_classes=["heading"]), "@value")
        self._classes.colour_by("colour")
        self._classes.squares.glyph.update(
            fill_alpha="alpha", line_alpha="alpha", hatch_pattern="hatch", hatch_color="colour"
        )
        self._classes.source.data.update(alpha=[], hatch=[])
        self._classes.source.name = "map_class"
        self._raster: Raster | None = None
        self._classes.note.css_classes = ["keys", "wrap"]
        self._picker = m.Select(value="", width=180, **tab.look)
        self._least = m.Spinner(value=MIN_COUNTS, low=1, step=5, width=70, **tab.look)
        ask = tab.html("Least counts in a divisor", css_classes=["note", "heading"])
        layouts = [tile.layout for tile in (*self._tiles, self._classes)]
        rows = [m.Row(*layouts[i : i + 3], sizing_mode="stretch_both", spacing=16) for i in (0, 3)]
        body = m.Column(*rows, sizing_mode="stretch_both", spacing=6)
        controls = [ask, self._least, self._picker] if tab.live else []
        self._card = Card(tab, "Raster maps", body, controls)
        self.layout = self._card.layout
        if tab.live:
            for control in (self._picker, self._least, *(tile.choice for tile in self._tiles)):
                control.on_change("value", self.redraw)
            for tile in (*self._tiles, self._classes):
                tile.plot.on_event(Tap, self._open_spot)

    def show(self, scene: Scene) -> None:
        if not scene.rasters:
            self._card.empty(
                "Maps fill in here, spot by spot, when exposures have positions and the map "
                "processor runs. `quicklook run raster` simulates that. For the pixels of an "
                "imaging run, use `quicklook map FILE`."
            )
            return
        by_number = {str(raster.number): raster for raster in scene.rasters}
        self._picker.options = [_NEWEST, *((key, one.title) for key, one in by_number.items())]
        raster = by_number.get(self._picker.value, scene.rasters[-1])
        self._raster, least = raster, int(self._least.value or 1)
        if self.unchanged(raster, least, [tile.choice.value for tile in self._tiles]):
            return
        names = suggest_maps(raster, scene.shown.peaks if scene.shown else ())
        for tile, name in zip(self._tiles, names, strict=True):
            tile.show(raster, name, least)
        classes = list(raster.classes) or [""] * len(raster.first.x)
        colours = class_colours(classes)
        undecided = raster.undecided or [False] * len(classes)
        self._classes.draw(
            raster,
            value=[one + GUESS_MARK * flag for one, flag in zip(classes, undecided, strict=True)],
            colour=[colours[label] for label in classes],
            alpha=np.where(undecided, UNDECIDED_ALPHA, 1).astype(np.float32),
            hatch=["/" if flag else " " for flag in undecided],
        )
        found = Counter(filter(None, classes)).most_common()
        keys = "".join(legend_entry(label, colours[label]) for label, _ in found)
        if any(undecided):
            keys += legend_entry(f"{sum(undecided):,} not decided", _HATCHED)
        why = "no spot is classified" if scene.live else "quicklook map --ion class makes this map"
        self._classes.note.text = keys or f"<span class=note>{why}</span>"
        self._classes.plot.visible = bool(keys)
        how = "click one for its spectrum; type any ion or ratio above a map"
        how = how if scene.live else "quicklook map makes any other"
        self._card.filled(f"{counted(len(classes), 'spot')}; {how}")

    def _open_spot(self, tap: Any) -> None:
        if (raster := self._raster) is None or tap.x is None or tap.y is None:
            return
        (x, y), (width, height) = raster.coordinates(), raster.spacing()
        away = np.maximum(np.abs(x - tap.x) / width, np.abs(y - tap.y) / height)
        if away.min() <= 0.5 and (
            id_ := self.scene.spot_exposures.get(raster.parts[away.argmin()])
        ):
            self.tab.choices.update(exposure=id_, section="exposure")
