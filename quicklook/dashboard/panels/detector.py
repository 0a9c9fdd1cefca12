"""What the exposure shows of the instrument: its line shape, and the detector's recovery."""

from html import escape

import numpy as np
from bokeh import models as m

from processors.results.peaks import Shape
from quicklook.dashboard import plots
from quicklook.dashboard.markup import counted, legend_entry, sentence, species_name
from quicklook.dashboard.panel import Card, Panel, Tab
from quicklook.dashboard.scene import Scene
from quicklook.show.detector_text import SHAPE_SOURCES, detector_facts
from quicklook.show.shares import probability_text

_BENEATH = "#9aa5b1"
_VISIBLE_LOSS = 0.1


def _points_with_errors(plot: m.Plot, name: str) -> m.ColumnDataSource:
    source = m.ColumnDataSource({"x": [], "y": [], "low": [], "high": []}, name=name)
    plot.segment("x", "low", "x", "high", source=source, color=plots.BLUE, alpha=0.6)
    plot.scatter("x", "y", source=source, color=plots.BLUE, size=4)
    return source


class LineShapePanel(Panel):
    """The strongest lines' counts, laid over each other and over the shape of the fits."""

    stages = ("stack",)

    def __init__(self, tab: Tab) -> None:
        super().__init__(tab)
        self._y = m.Range1d(1e-4, 2)
        axes = "flight time from the line (FWHM)", "share a FWHM"
        plot = plots.new_plot(*axes, x_range=(-5, 10), y_range=self._y, y_axis_type="log")
        plot.yaxis.formatter = plots.compact_ticks()
        self._fit = m.ColumnDataSource({"x": [], "shape": [], "all": []})
        plot.line("x", "all", source=self._fit, color=_BENEATH)
        plot.line("x", "shape", source=self._fit, color=plots.VERMILION, line_width=2)
        self._counts = _points_with_errors(plot, "line_shape_counts")
        self._keys = tab.html(sizing_mode="stretch_width")
        self._card = Card(tab, "Line shape", m.Column(self._keys, plot, sizing_mode="stretch_both"))
        self.layout = self._card.layout

    def show(self, scene: Scene) -> None:
        inspection, found = scene.inspection, scene.findings("detect")
        if not (inspection and (stack := inspection.stack) and (shape := found.line_shape)):
            faint = "No line is clear enough to show its shape."
            self._card.empty(scene.why_missing("detect") if found.peaks is None else faint)
            return
        caution = scene.lag("detect")
        if (loss := inspection.stack_loss) > _VISIBLE_LOSS and not caution:
            caution = f"points may lie low: dead time takes up to {probability_text(loss)}"
        self._card.filled(escape(_about(shape, stack.peaks[0].time_bins)), caution)
        if self.unchanged(inspection):
            return
        seen = stack.measured > 0
        x, y, sigma = stack.offsets[seen], stack.measured[seen], stack.sigma[seen]
        floor = float(y.min() / 4)
        self._y.update(start=floor, end=float(2 * y.max()))
        self._counts.data = {"x": x, "y": y, "low": np.maximum(y - sigma, floor), "high": y + sigma}
        curves = {"shape": stack.shape, "all": stack.shape + stack.beneath}
        self._fit.data = {"x": stack.offsets} | {
            key: np.maximum(curve, floor / 10) for key, curve in curves.items()
        }
        names = ", ".join(species_name(one) or f"bin {one.time_bins:,.0f}" for one in stack.peaks)
        self._keys.text = (
            legend_entry(f"counts of {counted(len(stack.peaks), 'line')}", plots.BLUE, names)
            + legend_entry("shape in use", plots.VERMILION)
            + legend_entry("with background and neighbours", _BENEATH)
        )


def _about(shape: Shape, time_bins: float) -> str:
    fwhm_bins = shape.line_shape.fwhm_bins_at(time_bins)
    source = SHAPE_SOURCES.get(shape.source, shape.source)
    return f"{shape.family}, {source}; FWHM {fwhm_bins:.3g} bins"


class RecoveryPanel(Panel):
    """The share of ions that is recorded, against the time since the last count."""

    def __init__(self, tab: Tab) -> None:
        super().__init__(tab)
        self._plot = plot = plots.new_plot("", "share recorded", y_range=(-0.05, 1.6))
        plot.x_range.update(start=0, syncable=False)
        plot.hspan(1, line_color=_BENEATH)
        self._marks = m.ColumnDataSource({"x": [], "colour": [], "dash": []})
        plot.vspan("x", source=self._marks, line_color="colour", line_dash="dash", line_width=2)
        self._curve = _points_with_errors(plot, "recovery_curve")
        self._facts = tab.html(sizing_mode="stretch_width")
        body = m.Column(self._facts, plot, sizing_mode="stretch_both")
        self._card = Card(tab, "Detector recovery", body)
        self.layout = self._card.layout

    def show(self, scene: Scene) -> None:
        found = scene.findings("detect").detector
        facts = [f"{name}: {text}" for name, text in detector_facts(found)] if found else []
        if not (found and (curve := found.recovery) and found.dead_time_bins):
            if found and found.single_ions is not None:
                why = sentence(found.reason or "no dead time is measured")
            else:
                why = "The recovery curve takes single ions, each with its shot, from an event "
                why += "file or a source that sends them. `quicklook run --single-ions` does."
            self._card.empty(" ".join([why, *map(sentence, facts)]))
            return
        size, unit = (found.bin_ns, "ns") if found.bin_ns else (1.0, "bins")
        marks = [("measured", size * found.dead_time_bins, plots.VERMILION, "solid")]
        if found.given_dead_time_ns is not None and found.bin_ns:
            marks.append(("as given", found.given_dead_time_ns, plots.INK, "dotted"))
        keys = "".join(legend_entry(name, colour) for name, _, colour, _ in marks)
        self._card.filled(keys, scene.lag("detect"))
        if self.unchanged(found):
            return
        _, *columns = zip(*marks, strict=True)
        self._marks.data = dict(zip(("x", "colour", "dash"), map(list, columns), strict=True))
        x, y, sigma = np.array([curve.delay_bins, curve.live, curve.live_sigma])
        self._curve.data = {"x": size * x, "y": y, "low": y - sigma, "high": y + sigma}
        self._plot.xaxis.axis_label = f"time since the last count ({unit})"
        self._facts.text = f"<span class=note>{escape(' · '.join(facts))}</span>"
