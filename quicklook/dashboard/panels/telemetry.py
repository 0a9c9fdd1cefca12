"""The modelled telemetry link, and what it has brought to the ground."""

from html import escape

import numpy as np
from bokeh import models as m

from processors.interface import Data
from processors.spot_map.raster import SpotClass
from quicklook.dashboard import plots
from quicklook.dashboard.markup import (
    byte_size,
    counted,
    figure_tile,
    legend_entry,
    time_span,
)
from quicklook.dashboard.panel import Card, Panel, Tab
from quicklook.dashboard.panels.peak_list import LEGEND, PeakListPlot
from quicklook.dashboard.scene import Scene
from quicklook.show.shares import probability_text
from quicklook.show.table import Table

_FATES = ("sent_bytes", "waiting_bytes", "lost_bytes", "dropped_bytes")
_UNDELIVERED = ("waiting", "dropped", "lost")


class LinkPanel(Panel):
    """The link's state, its backlog over time, and the fate of each kind of product."""

    def __init__(self, tab: Tab) -> None:
        super().__init__(tab)
        self._figures = tab.html(sizing_mode="stretch_width", min_height=64)
        self._products = tab.html(sizing_mode="stretch_both", css_classes=["scroll"])
        self._history = m.ColumnDataSource({"time_s": [], "backlog_bytes": [], "sent_bytes": []})
        plot = plots.new_plot("link time (s)", "bytes")
        plot.x_range.update(range_padding=0, syncable=False)
        plot.y_range.update(start=0, syncable=False)
        plot.xaxis.formatter = plot.yaxis.formatter = plots.compact_ticks()
        for field, colour in (("backlog_bytes", plots.VERMILION), ("sent_bytes", plots.BLUE)):
            plot.line("time_s", field, source=self._history, color=colour, line_width=2)
        below = m.Row(plot, self._products, sizing_mode="stretch_both", spacing=20)
        body = m.Column(self._figures, below, sizing_mode="stretch_both")
        self._card = Card(tab, "Simulated link", body)
        self.layout = self._card.layout

    def show(self, scene: Scene) -> None:
        if not scene.link or not (link := scene.link.get("link")):
            self._card.empty(
                "No link is being modelled. `quicklook run --link LINK.toml` adds one, with its "
                "bit rate, contact windows and onboard memory."
            )
            return
        self._card.filled(
            legend_entry("waiting on board", plots.VERMILION) + legend_entry("arrived", plots.BLUE)
        )
        if self.unchanged(scene.link):
            return
        self._figures.text = f"<div class=tiles>{_figures(link)}</div>"
        self._products.text = Table(
            ("Product", "Arrived", "Waiting", "Lost", "Dropped"),
            (
                (one["product"], *(byte_size(one[key]) for key in _FATES))
                for one in link["products"]
            ),
        ).html()
        if history := (scene.link.get("view") or {}).get("history"):
            self._history.data = {key: np.array(history[key], float) for key in self._history.data}


def _figures(link: Data) -> str:
    contact, next_s = link["in_contact"], link.get("next_contact_s")
    wait = "" if contact or next_s is None else f"next in {time_span(next_s)}"
    rate = f"{link['bit_rate_bps']:,.0f} bit/s"
    clear_s, memory = link.get("clear_in_s"), link.get("memory_bytes")
    backlog = [f"of {byte_size(memory)}"] if memory else []
    backlog += [f"clear in {time_span(clear_s)}"] if clear_s else []
    lost, dropped = link["lost_bytes"], link["dropped_bytes"]
    tiles = (
        ("Link", "In contact" if contact else "Out of contact", wait or rate, "good" * contact),
        ("Waiting on board", byte_size(link["backlog_bytes"]), ", ".join(backlog), ""),
        ("Arrived", byte_size(link["sent_bytes"]), f"in {time_span(link['time_s'])}", ""),
        ("Longest delay", time_span(link["longest_delay_s"] or 0), "of a packet", ""),
        ("Lost", byte_size(lost), "on the way", "warn" if lost else ""),
        ("Dropped", byte_size(dropped), "for lack of memory", "warn" if dropped else ""),
    )
    return "".join(figure_tile(*tile) for tile in tiles)


class GroundPanel(Panel):
    """What is known on the ground, from delivered packets alone, and what became of the others."""

    def __init__(self, tab: Tab) -> None:
        super().__init__(tab)
        self._peak_list = PeakListPlot()
        self._exposures = tab.html(sizing_mode="stretch_both", css_classes=["scroll"])
        body = m.Row(
            self._peak_list.layout, self._exposures, sizing_mode="stretch_both", spacing=20
        )
        self._card = Card(tab, "On the ground", body)
        self.layout = self._card.layout

    def show(self, scene: Scene) -> None:
        if not scene.link or not (ground := scene.link.get("ground")):
            self._card.empty("What the link delivers is shown here, from the packets alone.")
            return
        view = scene.link.get("view") or {}
        rows, name = view.get("peak_list"), escape(view.get("peak_list_of") or "")
        earlier = scene.link.get("earlier_exposures")
        more = f"; {counted(earlier, 'earlier exposure')} not listed" if earlier else ""
        self._card.filled(
            (f"{LEGEND} peak list of {name}" if rows else "no peak list has arrived") + more
        )
        if self.unchanged(scene.link):
            return
        self._peak_list.layout.visible = bool(rows)
        if rows:
            self._peak_list.draw(rows)
        columns = ("Exposure", "Class", "Peaks", "Packets", "The rest", "Whole spectrum")
        tables = [Table(columns, map(_ground_row, reversed(ground))).html()]
        if odd := [(one["label"], one["reason"]) for one in ground if one.get("stands_out")]:
            why = Table(("Exposure", "Why"), odd, (0, 1), f"★ {len(odd)} standing out")
            tables.insert(0, why.html(folded=True))
        self._exposures.text = "".join(tables)


def _class(found: Data) -> str:
    name = SpotClass.given(found["label"], found.get("decided", False)).marked
    chance = probability_text(found["probability"]).replace(" ", "\u00a0")
    return f"{name} {chance}"


def _ground_row(one: Data) -> tuple[object, ...]:
    found, parts = one.get("classification"), one["products"].values()
    return (
        "★ " * bool(one.get("stands_out")) + (one["label"] or one["exposure"][:8]),
        _class(found) if found else "–",
        "–" if one.get("peaks") is None else one["peaks"],
        f"{sum(part['received'] for part in parts)} of {sum(part['packets'] for part in parts)}",
        ", ".join(f"{one[fate]} {fate}" for fate in _UNDELIVERED if one.get(fate)) or "–",
        "yes" if one.get("whole") else "no",
    )
