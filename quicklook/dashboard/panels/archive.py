"""Earlier exposures: to show, to lay over the spectrum, and to download."""

import math
import time
from collections.abc import Sequence
from typing import Any

from bokeh import models as m

from quicklook.dashboard.panel import Card, Panel, Tab
from quicklook.dashboard.panels.spectrum import OVERLAY_COLOURS
from quicklook.dashboard.scene import Scene
from quicklook.dashboard.tables import new_table

_COLUMNS = (
    ("number", "No.", "0", 40),
    ("use", "", None, 60),
    ("label", "Label", None, 260),
    ("time", "Started", None, 130),
    ("place", "Position (µm)", None, 100),
    ("polarity", "Polarity", None, 70),
    ("origin", "Origin", None, 70),
    ("status", "State", None, 60),
    ("shots", "Shots", "0,0", 80),
    ("counts", "Counts", "0,0", 90),
)
_ACTIONS = {
    "overlay": "Overlay",
    "show": "Show",
    "download": "Download CSV",
    "clear": "Clear overlays",
}


class ArchivePanel(Panel):
    """The archive's latest exposures, newest first."""

    def __init__(self, tab: Tab) -> None:
        super().__init__(tab)
        self._source = m.ColumnDataSource(_data((), "", []), name="archive_table")
        table = new_table(tab, self._source, _COLUMNS)
        buttons = {
            action: m.Button(label=label, syncable=False, **tab.look)
            for action, label in _ACTIONS.items()
        }
        self._card = Card(tab, "Archive", table, list(buttons.values()))
        self.layout = self._card.layout
        models = {"source": self._source, "choices": tab.choices, "buttons": buttons}
        tab.run("archive.js", **models, mostOverlays=len(OVERLAY_COLOURS))

    def show(self, scene: Scene) -> None:
        if not scene.history:
            waiting = "Asking the hub…" if scene.connected else "The hub does not answer."
            self._card.empty(waiting if scene.history is None else "The archive is empty so far.")
            return
        listed = len(scene.history)
        self._card.filled(f"the latest {listed:,}; select one" if listed > 1 else "select one")
        uses = (scene.shown.id if scene.shown else "", [one.id for one in scene.overlays])
        if not self.unchanged([(one.id, one.status) for one in scene.history], *uses):
            self._source.data = _data(scene.history, *uses)


def _data(history: Sequence[Any], shown: str, overlays: list[str]) -> dict[str, list[Any]]:
    uses = dict.fromkeys(overlays, "overlay") | {shown: "shown"}
    places = [one.position for one in history]
    return {
        **{
            name: [getattr(one, name) or "" for one in history]
            for name in ("id", "number", "label", "polarity", "origin", "status")
        },
        "use": [uses.get(one.id, "") for one in history],
        "time": [time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(one.time)) for one in history],
        "place": [f"{place.x_um:g}, {place.y_um:g}" if place else "" for place in places],
        "shots": [_final(one, one.shots) for one in history],
        "counts": [_final(one, one.total_counts) for one in history],
    }


def _final(summary: Any, number: int | None) -> float:
    """Leave out what still grows, or the whole table would be sent every second."""
    return number if number is not None and summary.status in ("ended", "aborted") else math.nan
