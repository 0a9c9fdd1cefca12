"""The spectrum. The server sends columns of bins; assets/spectrum.js turns them into a picture."""

import math
from typing import Any

import numpy as np
from bokeh import models as m
from bokeh.core.properties import Bool, Float, Int, List, String
from bokeh.model import DataModel

from processors.results.peaks import Peak
from quicklook.dashboard import plots
from quicklook.dashboard.markup import clock, legend_entry, shortened, species_name, typeset
from quicklook.dashboard.panel import Card, Panel, Tab
from quicklook.dashboard.scene import Scene, Shown
from quicklook.dashboard.spectrum_plot import new_source, spectrum_plot
from quicklook.show.envelope import merge_equal_bins, reduce_to_pixels
from quicklook.show.fit_curves import fit_curves
from quicklook.show.pattern_text import highest_bins, pattern_labels
from tofcore import Calibration
from tofcore.peak_list import INTEGER_MASSES

OVERLAY_COLOURS = (plots.ORANGE, plots.PURPLE, plots.GREEN, plots.BLACK)
_FIT_BINS = 1500
"""The fit is drawn when no more bins than this are in sight."""
_LEAST_NAMED_COUNTS, _MOST_LABELLED = 5, 3
_HINT = "Drag or scroll to zoom<span class=spare>, double-click to go back</span>"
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
            "trace": new_source(*_TRACE),
            "overlays": new_source(*_TRACE),
            "peaks": new_source("time_bins", "counts", "name", "mz"),
            "fit": new_source("time_bins", "counts"),
        }
        self._given["trace"].name = "spectrum_columns"
        self._given["peaks"].name = "spectrum_peaks"
        self._keys: dict[str, object] = {}
        self._axis = m.RadioButtonGroup(labels=["m/z", "Channel"], active=0, **tab.look)
        scale = m.RadioButtonGroup(labels=["Log", "Linear"], active=0, **tab.look)
        readout = tab.html(css_classes=["note", "readout"], syncable=False)
        plot, drawn = spectrum_plot()
        self._whole = m.Button(label="Whole exposure", visible=False, **tab.look)
        self._whole.js_on_click(m.CustomJS(args={"to": tab.choices}, code="to.stretch = []"))
        self._legend = tab.html(sizing_mode="stretch_width", visible=False)
        body = m.Column(readout, plot, sizing_mode="stretch_both", styles={"position": "relative"})
        self._card = Card(tab, "Spectrum", body, [self._whole, self._axis, scale], self._legend)
        self._exposure_id = ""
        self.layout = self._card.layout
        tab.run(
            "spectrum.js",
            plot=plot,
            state=self._state,
            choices=tab.choices,
            given=self._given,
            drawn=drawn,
            controls={"axis": self._axis, "scale": scale},
            scales=[m.LogScale(), plot.y_scale],
            tickers=[m.LogTicker(num_minor_ticks=0), plot.yaxis[0].ticker],
            xAxis=plot.xaxis[0],
            yAxis=plot.yaxis[0],
            yGrid=plot.ygrid[0],
            readout=readout,
        )
        if tab.live:
            self._state.on_change("window", self.redraw)

    def show(self, scene: Scene) -> None:
        shown, window = scene.shown, tuple(self._state.window)
        if shown and shown.id != self._exposure_id:
            self._exposure_id, self.tab.choices.stretch = shown.id, []
        self.stages = ("slices",) if self.tab.choices.stretch else ()
        if stretch := scene.stretch(self.tab.choices.stretch):
            shown = stretch.shown
        if self.unchanged(shown, scene.overlays, window):
            return
        self._whole.visible = stretch is not None
        if shown is None or shown.conditions.instrument.bins < 2 or not shown.measurement.spectrum:
            self._card.empty("The spectrum appears here with the first frame of an exposure.")
            if not scene.live:
                self._card.empty("This file holds only the peak list, not the spectrum.")
            return
        self._describe(shown)
        if len(window) != 4 or not all(map(math.isfinite, window)):
            window = (*self._state.home_bins, 1000, False)
        facts = (shown.id, shown.total_counts, shown.calibration, window)
        if self._is_new("trace", facts):
            self._send("trace", [self._trace(window, shown, 1.0, plots.BLUE)])
        overlays = [
            (one, _factor(one, shown), colour)
            for one, colour in zip(scene.overlays, OVERLAY_COLOURS, strict=False)
        ]
        if self._is_new("overlays", (overlays, window)):
            self._send("overlays", [self._trace(window, *overlay) for overlay in overlays])
        peaks = [peak for peak in shown.peaks if peak.time_bins is not None]
        names = [_peak_row(peak) for peak in (_seen_in(shown, peaks) if stretch else peaks)]
        if shown.is_coarse and shown.calibration:
            names = _mass_rows(shown, shown.calibration)
        if self._is_new("peaks", names):
            self._send("peaks", names)
        has_fit = self._curves(shown, window, is_whole=not stretch) and scene.live
        keys = [(shown, 1.0, plots.BLUE), *overlays] * bool(overlays)
        legend = "".join(_key(*one, has_room=len(keys) <= _MOST_LABELLED) for one in keys)
        self._legend.update(text=legend, visible=bool(keys))
        if stretch:
            unit = "shots" if shown.conditions.shots else "frames"
            only = f"only {unit} {stretch.begin:,} to {stretch.end:,}"
            self._card.filled(f"{shown.total_counts:,} counts", only)
        else:
            self._card.filled(legend_entry("fit", plots.VERMILION) if has_fit else _HINT)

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
            split_masses=0 if shown.is_coarse else INTEGER_MASSES,
            unit=float(np.quantile(positive, 0.01)) if len(positive) else 1.0,
            channel_label=f"channel{bin_width}",
            y_label="scaled value per bin" if scaled else "counts per bin",
        )

    def _trace(self, window: tuple, shown: Shown, factor: float, colour: str) -> dict[str, Any]:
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

    def _curves(self, shown: Shown, window: tuple, is_whole: bool) -> int:
        """Send the fit where it will be drawn, and return the number of its pieces."""
        first, last = window[:2] if self.tab.live else (0, shown.spectrum.instrument.bins)
        if self.tab.live and window[3] and (scale := shown.calibration):
            first, last = scale.time_bins(max(first, 0.0)), scale.time_bins(max(last, 0.0))
        close = is_whole and (not self.tab.live or last - first <= _FIT_BINS)
        if self._is_new("fit", close and (shown, first, last)):
            fit = shown.spectrum, shown.findings("detect"), first, last, shown.growth
            self._send("fit", fit_curves(*fit) if close else [])
        return len(self._given["fit"].data["counts"])

    def _is_new(self, name: str, key: object) -> bool:
        old, self._keys[name] = self._keys.get(name), key
        return old != key

    def _send(self, name: str, rows: list[dict[str, Any]]) -> None:
        source = self._given[name]
        source.data = {column: [row[column] for row in rows] for column in source.data}


def _seen_in(part: Shown, peaks: list[Peak]) -> list[Peak]:
    """Return those of an exposure's peaks that a stretch has counts at, with these counts."""
    counts, seen = part.spectrum.counts, []
    for peak in peaks:
        reach = 2 * (peak.fwhm_bins or 1) + 1
        own = counts[max(int(peak.time_bins - reach), 0) : int(peak.time_bins + reach) + 1].sum()
        if own >= _LEAST_NAMED_COUNTS:
            seen.append(peak.but(counts=int(own)))
    return seen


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
            heaviest = max((peak.mz or 0 for peak in shown.peaks), default=0)
            end = 50.0 * math.ceil(heaviest / 48) or float(INTEGER_MASSES)
            return [scale.offset, min(scale.time_bins(end), len(counts) - 0.5)]
    return [first - 0.5, max(last, first + 4) - 0.5]


def _factor(overlay: Shown, shown: Shown) -> float:
    """Return what scales an overlay to the same shots, or failing that to the same total."""
    ours, theirs = shown.spectrum.shots, overlay.spectrum.shots
    if not (ours and theirs):
        return float(f"{(shown.total_counts or 1) / (overlay.total_counts or 1):.2g}")
    return float(f"{ours / theirs:.3g}")


def _peak_row(peak: Peak) -> dict[str, Any]:
    mz = "" if peak.mz is None else f"{peak.mz:.3f}"
    name = species_name(peak)
    return {
        "time_bins": peak.time_bins,
        "counts": peak.counts or 0,
        "name": name or mz[:-1],
        "mz": mz if name else "",
    }


def _mass_rows(shown: Shown, scale: Calibration) -> list[dict[str, Any]]:
    """Label each integer mass at its highest bin, for a spectrum too coarse to have peaks."""
    counts = shown.spectrum.counts
    labels = {top: str(mass) for mass, top in highest_bins(counts, scale).items()}
    labels |= pattern_labels(shown.findings("detect").patterns, counts, scale)
    return [
        {"time_bins": top, "counts": float(counts[top]), "name": typeset(text), "mz": ""}
        for top, text in labels.items()
    ]


def _key(one: Shown, factor: float, colour: str, has_room: bool) -> str:
    """Exposures often share a label, but never a number."""
    name = f"No. {one.number}, {clock(one.began or 0)}" + f", {shortened(one.name, 16)}" * has_room
    return legend_entry(f"{name} × {factor:g}".removesuffix(" × 1"), colour, one.name)
