"""The spectrum's axes, tools and glyphs, which assets/spectrum.js draws with."""

from bokeh import models as m

from quicklook.dashboard import plots


def new_source(*columns: str) -> m.ColumnDataSource:
    """Return an empty source whose changes in the browser are not sent back."""
    return m.ColumnDataSource({name: [] for name in columns}, syncable=False)


def spectrum_plot() -> tuple[m.Plot, dict[str, m.ColumnDataSource]]:
    """Return the plot, and the sources that the script fills."""
    box, wheel = m.BoxZoomTool(dimensions="width"), m.WheelZoomTool(dimensions="width", speed=0.003)
    plot = plots.new_plot(
        "m/z (u)",
        "counts per bin",
        name="spectrum_plot",
        x_range=m.Range1d(0, 1),
        y_range=m.Range1d(0.7, 10),
        tools=[
            box,
            m.PanTool(dimensions="width"),
            wheel,
            m.ResetTool(),
            m.SaveTool(filename="spectrum"),
        ],
        toolbar_location="right",
        active_drag=box,
        active_scroll=wheel,
    )
    plot.min_border_left = 52
    plot.xgrid.visible = False
    plot.xaxis.formatter = m.BasicTickFormatter(use_scientific=False)
    plot.xaxis.ticker.desired_num_ticks = 10
    plot.yaxis.formatter = plots.compact_ticks()
    drawn = {
        "halves": new_source("left", "right", "top", "below", "above"),
        "trace": new_source("x", "floor", "low", "high"),
        "overlays": new_source("x", "high", "colour"),
        "fit": new_source("x", "y"),
        "names": new_source("x", "y", "text"),
    }
    halves, trace = drawn["halves"], drawn["trace"]
    for name, source in drawn.items():
        source.name = f"spectrum_{name}"
    plot.vstrip("left", "right", source=halves, color=plots.ORGANIC, fill_alpha=0.1, line_alpha=0)
    plot.vspan("left", source=halves, line_color=plots.ORGANIC, line_dash="dashed")
    for text, side, shift, colour in (
        ("below", "right", -6, plots.BLUE),
        ("above", "left", 6, "#7a4b00"),
    ):
        place = {"text_align": side, "text_baseline": "top", "x_offset": shift, "y_offset": 2}
        plot.text("left", "top", text, source=halves, **place, **plots.text_style(colour))
    plot.varea("x", "floor", "low", source=trace, color=plots.BLUE, alpha=0.22)
    plot.varea("x", "low", "high", source=trace, color=plots.BLUE)
    plot.line("x", "high", source=trace, line_color=plots.BLUE)
    plot.multi_line("x", "high", source=drawn["overlays"], line_color="colour", line_alpha=0.85)
    plot.multi_line("x", "y", source=drawn["fit"], line_color=plots.VERMILION, line_width=2)
    above = {"text_align": "center", "text_baseline": "bottom", "y_offset": -3}
    plot.text("x", "y", "text", source=drawn["names"], **above, **plots.text_style())
    for model in plot.references():
        model.syncable = False  # the script moves much that the server need not hear of
    return plot, drawn
