"""The spectrum. The server sends columns of bins; assets/spectrum.js turns them into a picture."""

import math
from typing import Any

import numpy as np
from bokeh import models as m
from bokeh.core.properties import Bool, Float, Int, List, String
from bokeh.model import DataModel

from quicklook.dashboard import plots
from quicklook.dashboard.envelope import merge_equal_bins, reduce_to_pixels
from quicklook.dashboard.fit_curves import fit_curves
from quicklook.dashboard.markup import legend_entry, species_name
from quicklook.dashboard.panel import Card, Panel, Tab, asset
from quicklook.dashboard.scene import Scene, Shown
from tofcore.peak_list import INTEGER_MASSES

OVERLAY_COLOURS = (plots.GREEN, plots.PURPLE, plots.ORANGE, plots.BLACK)
_FIT_BINS = 1500
"""The fit is drawn when no more bins than this are in sight."""
_TRACE = ("edges", "low", "high", "offset", "slope", "factor", "colour")


class SpectrumState(DataModel):
    """What the script needs to know of the exposure, and the `window` that it wants drawn."""

    bins = Int(1)
    home_bins = List(Float, default=[0, 1])
    has_scale = Bool(False)
    split_slope = Float(0)
    split_masses = Int(INTEGER_MASSES)
    fit_bins = Int(_FIT_BINS)
    unit = Float(1, help="The smallest value that the log scale shows.")
    channel_label = String("")
    y_label = String("")
    window = List(Float, help="Start, end, pixels, and 1 if the axis is in mass.")


class SpectrumPanel(Panel):
    """The growing spectrum with named peaks, the fit, and earlier exposures laid over it."""

    def __init__(self, tab: Tab) -> None:
        super().__init__(tab)
        self._state = SpectrumState(name="spectrum_state")
        self._given = {
            "trace": _source(*_TRACE),
            "overlays": _source(*_TRACE),
            "peaks": _source("time_bins", "counts", "name", "mz"),
            "fit": _source("time_bins", "counts"),
        }
        self._keys: dict[str, object] = {}
        self._axis = m.RadioButtonGroup(labels=["m/z", "Channel"], active=0, **tab.look)
        scale = m.RadioButtonGroup(labels=["Log", "Linear"], active=0, **tab.look)
        readout = tab.html(width=330, height=26, css_classes=["note", "readout"], syncable=False)
        plot, drawn = _plot()
        self._card = Card(tab, "Spectrum", plot, [readout, self._axis, scale])
        self.layout = self._card.layout
        arguments = {
            "plot": plot,
            "state": self._state,
            "choices": tab.choices,
            "given": self._given,
            "drawn": drawn,
            "controls": {"axis": self._axis, "scale": scale},
            "scales": [m.LogScale(), plot.y_scale],
            "tickers": [m.LogTicker(num_minor_ticks=0), plot.yaxis[0].ticker],
            "xAxis": plot.xaxis[0],
            "yAxis": plot.yaxis[0],
            "yGrid": plot.ygrid[0],
            "readout": readout,
        }
        self.script = m.CustomJS(args=arguments, code=asset("spectrum.js"))
        if tab.live:
            self._state.on_change("window", self.redraw)

    def show(self, scene: Scene) -> None:
        shown, window = scene.shown, tuple(self._state.window)
        if self.unchanged(shown, scene.overlays, window):
            return
        if shown is None or shown.spectrum.instrument.bins < 2:
            self._card.empty("The spectrum appears here with the first frame of an exposure.")
            if not scene.live:
                self._card.empty("This file holds only the peak list, not the spectrum.")
            return
        self._describe(shown)
        if len(window) != 4 or not all(map(math.isfinite, window)):
            window = (*self._state.home_bins, 1000, False)
        facts = (shown.id, shown.total_counts, shown.calibration, window)
        if self._is_new("trace", facts):
            self._send("trace", [self._trace(shown, window, 1.0, plots.BLUE)])
        overlays = [
            (one, _factor(one, shown), colour)
            for one, colour in zip(scene.overlays, OVERLAY_COLOURS, strict=False)
        ]
        if self._is_new("overlays", (overlays, window)):
            self._send("overlays", [self._trace(one, window, *rest) for one, *rest in overlays])
        peaks = [peak for peak in shown.peaks if peak.get("time_bins") is not None]
        if self._is_new("peaks", peaks):
            self._send("peaks", [_peak_row(peak) for peak in peaks])
        curves = self._curves(shown, window)
        self._card.filled(_legend(overlays, bool(curves) and scene.live))

    def _describe(self, shown: Shown) -> None:
        spectrum, instrument = shown.spectrum, shown.spectrum.instrument
        bin_width = f" ({instrument.bin_ns:.4g} ns each)" if instrument.bin_ns else ""
        scaled = spectrum.values == "scaled"
        positive = spectrum.counts[spectrum.counts > 0] if scaled else ()
        self._axis.update(disabled=shown.calibration is None)
        self._state.update(
            bins=instrument.bins,
            home_bins=_home_bins(shown),
            has_scale=shown.calibration is not None,
            split_slope=instrument.split_slope,
            unit=float(np.quantile(positive, 0.01)) if len(positive) else 1.0,
            channel_label=f"channel{bin_width}",
            y_label="scaled value per bin" if scaled else "counts per bin",
        )

    def _trace(self, shown: Shown, window: tuple, factor: float, colour: str) -> dict[str, Any]:
        counts, scale = shown.spectrum.counts, shown.calibration
        start, end, pixels, by_mass = window
        if self.tab.live:
            found = reduce_to_pixels(counts, start, end, int(pixels), scale if by_mass else None)
        else:
            found = merge_equal_bins(counts)
        exact = np.float32 if found.high.max(initial=0) < 2**24 else np.float64
        offset, slope = (scale.offset, scale.slope) if scale else (0, 0)
        values = (found.edges, found.low.astype(exact), found.high.astype(exact))
        return dict(zip(_TRACE, (*values, offset, slope, factor, colour), strict=True))

    def _curves(self, shown: Shown, window: tuple) -> int:
        """Send the fit where it will be drawn, and return the number of its pieces."""
        first, last = window[:2] if self.tab.live else (0, shown.spectrum.instrument.bins)
        if self.tab.live and window[3] and (scale := shown.calibration):
            first, last = scale.time_bins(max(first, 0.0)), scale.time_bins(max(last, 0.0))
        close = not self.tab.live or last - first <= _FIT_BINS
        if self._is_new("fit", close and (shown, first, last)):
            self._send("fit", fit_curves(shown, first, last) if close else [])
        return len(self._given["fit"].data["counts"])

    def _is_new(self, name: str, key: object) -> bool:
        old, self._keys[name] = self._keys.get(name), key
        return old != key

    def _send(self, name: str, rows: list[dict[str, Any]]) -> None:
        source = self._given[name]
        source.data = {column: [row[column] for row in rows] for column in source.data}


def _source(*columns: str) -> m.ColumnDataSource:
    return m.ColumnDataSource({name: [] for name in columns}, syncable=False)


def _plot() -> tuple[m.Plot, dict[str, m.ColumnDataSource]]:
    box, wheel = m.BoxZoomTool(dimensions="width"), m.WheelZoomTool(dimensions="width", speed=0.003)
    plot = plots.new_plot(
        "m/z (u)",
        "counts per bin",
        name="spectrum_plot",
        x_range=m.Range1d(0, 1),
        y_range=m.Range1d(0.7, 10),
        tools=[box, m.PanTool(dimensions="width"), wheel, m.ResetTool(), m.SaveTool()],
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
        "halves": _source("left", "right", "top", "below", "above"),
        "trace": _source("x", "floor", "low", "high"),
        "overlays": _source("x", "high", "colour"),
        "fit": _source("x", "y"),
        "names": _source("x", "y", "text"),
    }
    halves, trace = drawn["halves"], drawn["trace"]
    trace.name, halves.name = "spectrum_trace", "spectrum_halves"
    drawn["names"].name, drawn["fit"].name = "spectrum_names", "spectrum_fit"
    drawn["overlays"].name = "spectrum_overlays"
    plot.vstrip("left", "right", source=halves, color=plots.ORGANIC, fill_alpha=0.1, line_alpha=0)
    plot.vspan("left", source=halves, line_color=plots.ORGANIC, line_dash="dashed")
    for text, side, shift, colour in (
        ("below", "right", -6, plots.BLUE),
        ("above", "left", 6, "#7a4b00"),
    ):
        place = {"text_align": side, "text_baseline": "top", "x_offset": shift, "y_offset": 2}
        plot.text("left", "top", text, source=halves, **place, **plots.text_style(colour))
    plot.varea("x", "floor", "low", source=trace, color=plots.BLUE, alpha=0.14)
    plot.varea("x", "floor", "high", source=trace, color=plots.BLUE, alpha=0.14)
    plot.multi_line("x", "high", source=drawn["overlays"], line_color="colour", line_alpha=0.8)
    plot.line("x", "high", source=trace, line_color=plots.BLUE)
    plot.multi_line("x", "y", source=drawn["fit"], line_color=plots.VERMILION, line_width=2)
    above = {"text_align": "center", "text_baseline": "bottom", "y_offset": -3}
    plot.text("x", "y", "text", source=drawn["names"], **above, **plots.text_style())
    for model in plot.references():
        model.syncable = False  # the script moves much that the server need not hear of
    return plot, drawn


def _home_bins(shown: Shown) -> list[float]:
    """Return the first view, in coarse steps so that it seldom moves while counts come in.

    It runs from mass 0 to past the heaviest peak. With no mass scale, or where only a narrow range
    was recorded, it holds all the counts.
    """
    counts, scale = shown.spectrum.counts, shown.calibration
    filled, step = counts != 0, max(len(counts) // 100, 1)
    first = int(filled.argmax()) // step * step
    last = min(-(-(len(counts) - int(filled[::-1].argmax())) // step) * step, len(counts))
    if scale and scale.offset < len(counts) - 4:
        is_narrow = shown.total_counts > 1000 and scale.mz(float(first)) > scale.mz(float(last)) / 3
        if not is_narrow:
            heaviest = max((peak.get("mz") or 0 for peak in shown.peaks), default=0)
            end = 50.0 * math.ceil(heaviest / 48) or float(INTEGER_MASSES)
            return [scale.offset, min(scale.time_bins(end), len(counts) - 0.5)]
    return [first - 0.5, max(last, first + 4) - 0.5]


def _factor(overlay: Shown, shown: Shown) -> float:
    """Return what scales an overlay to the same shots, or failing that to the same total."""
    ours, theirs = shown.spectrum.shots, overlay.spectrum.shots
    if not (ours and theirs):
        return float(f"{(shown.total_counts or 1) / (overlay.total_counts or 1):.2g}")
    return float(f"{ours / theirs:.3g}")


def _peak_row(peak: Any) -> dict[str, Any]:
    mz = "" if peak.get("mz") is None else f"{peak['mz']:.3f}"
    name = species_name(peak)
    return {
        "time_bins": peak["time_bins"],
        "counts": peak.get("counts") or 0,
        "name": name or mz[:-1],
        "mz": mz if name else "",
    }


def _legend(overlays: list[tuple[Shown, float, str]], has_fit: bool) -> str:
    keys = [legend_entry("fit", plots.VERMILION)] if has_fit else []
    keys += [legend_entry(f"{one.name} × {factor:g}", colour) for one, factor, colour in overlays]
    return "".join(keys) or "Drag or scroll to zoom, double-click to go back"
