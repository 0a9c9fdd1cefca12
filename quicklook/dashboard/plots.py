"""One look for every plot. Users' text never goes in a title or an axis label: Bokeh reads `$$`."""

from typing import Any, Literal

from bokeh.models import CustomJS, CustomJSTickFormatter, PanTool, WheelZoomTool
from bokeh.plotting import figure

from quicklook.show.figures import COLOURS

BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK, GREY = COLOURS
INORGANIC, ORGANIC = BLUE, ORANGE
INK, MUTED, RULE = "#1c2530", "#566270", "#e6eaef"
FONT = "system-ui, sans-serif"

_COMPACT = """
const value = %s
const units = [[1e9, "G"], [1e6, "M"], [1e3, "k"]]
const [size, suffix] = units.find(([size]) => Math.abs(value) >= size) ?? [1, ""]
const short = Number((value / size).toPrecision(10))
const text = value && Math.abs(value) < 1e-3 ? short.toExponential() : `${short}${suffix}`
return index == 0 ? first + text : text
"""


def new_plot(x_label: str, y_label: str, **options: Any) -> figure:
    """Return a plot that fills its card, with no tools."""
    defaults = {"tools": "", "toolbar_location": None, "sizing_mode": "stretch_both"}
    plot = figure(x_axis_label=x_label, y_axis_label=y_label, **defaults | options)
    plot.update(outline_line_color=None, min_border=4, min_border_right=10)
    plot.toolbar.logo = None
    for grid in plot.grid:
        grid.grid_line_color = RULE
    for axis in plot.axis:
        axis.update(
            axis_line_color="#aab3bd",
            major_tick_line_color="#aab3bd",
            minor_tick_line_color=None,
            major_tick_in=0,
            major_tick_out=4,
            major_label_standoff=3,
            major_label_text_font=FONT,
            major_label_text_font_size="11px",
            major_label_text_color=MUTED,
            axis_label_standoff=3,
            axis_label_text_font=FONT,
            axis_label_text_font_size="11px",
            axis_label_text_font_style="normal",
            axis_label_text_color=MUTED,
        )
    return plot


def allow_zoom(plot: figure, dimensions: Literal["width", "both"]) -> None:
    """Scroll to zoom, drag to pan and double-click to go back, with no toolbar."""
    wheel = WheelZoomTool(dimensions=dimensions, speed=0.003)
    plot.add_tools(wheel, PanTool(dimensions=dimensions))
    plot.toolbar.active_scroll = wheel
    plot.js_on_event("doubletap", CustomJS(code="cb_obj.origin.reset.emit()"))


def text_style(colour: str = INK) -> dict[str, Any]:
    """Return the keywords for text inside a plot."""
    return {"text_font": {"value": FONT}, "text_font_size": "12px", "text_color": colour}


def compact_ticks(value: str = "tick") -> CustomJSTickFormatter:
    """Return a formatter that writes 20000 as 20k; `value` is JavaScript for what to write.

    Its `args` may set `first`, a word before the first tick, where a label has no room.
    """
    return CustomJSTickFormatter(code=_COMPACT % value, args={"first": ""})
