"""Earlier exposures: to find, to show, to lay over the spectrum, and to download."""

import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from bokeh import models as m

from quicklook.dashboard import plots
from quicklook.dashboard.markup import in_words, shortened
from quicklook.dashboard.panel import Card, Panel, Tab
from quicklook.dashboard.panels.spectrum import OVERLAY_COLOURS
from quicklook.dashboard.scene import Digest, Scene
from quicklook.dashboard.tables import Column, LiveTable
from streamer.exposure import Summary

_COLUMNS = (
    Column("number", "No.", 0),
    Column("use", ""),
    Column("label", "Label"),
    Column("time", "Started"),
    Column("place", "Position (µm)", spare=1),
    Column("polarity", "Polarity", spare=2),
    Column("origin", "Origin"),
    Column("status", "State"),
    Column("class", "Class"),
    Column("alarms", "Alarms"),
    Column("shots", "Shots", 0),
    Column("counts", "Counts", 0),
)
_SEARCHED = ("number", "label", "time", "polarity", "origin", "status", "class", "alarms")
_ACTIONS = {
    "overlay": "Overlay",
    "show": "Show",
    "spectrum": "Download CSV",
    "report": "Download report",
    "clear": "Clear overlays",
}


class ArchivePanel(Panel):
    """The archive's latest exposures, newest first."""

    def __init__(self, tab: Tab) -> None:
        super().__init__(tab)
        self._table = table = LiveTable(tab, "archive", _COLUMNS, "filter: label, class, alarm")
        table.search.width = 180
        buttons = {
            action: m.Button(label=label, syncable=False, **tab.look)
            for action, label in _ACTIONS.items()
        }
        self._card = Card(tab, "Archive", table.layout, [table.search, *buttons.values()])
        self.layout = self._card.layout
        models = {"picks": table.picks, "choices": tab.choices, "buttons": buttons}
        tab.run("archive.js", **models, mostOverlays=len(OVERLAY_COLOURS))

    def show(self, scene: Scene) -> None:
        if not scene.history:
            waiting = "Asking the hub…" if scene.connected else "The hub does not answer."
            self._card.empty(waiting if scene.history is None else "The archive is empty so far.")
            return
        listed = len(scene.history)
        self._card.filled(f"the latest {listed:,}; select one" if listed > 1 else "select one")
        laid = zip(scene.overlays, OVERLAY_COLOURS, strict=False)
        uses = {one.id: ("overlay", colour) for one, colour in laid}
        uses |= {scene.shown.id: ("shown", plots.BLUE)} if scene.shown else {}
        if not self.unchanged([(one.id, one.status) for one in scene.history], uses, scene.digests):
            self._table.fill(_data(scene.history, uses, scene.digests))


def _data(
    history: Sequence[Summary], uses: Mapping[str, tuple[str, str]], digests: Mapping[str, Digest]
) -> dict[str, list[Any]]:
    rows = [_row(one, *uses.get(one.id, ("", "")), digests.get(one.id)) for one in history]
    return {field: [row[field] for row in rows] for field in rows[0]}


def _row(one: Summary, use: str, colour: str, digest: Digest | None) -> dict[str, Any]:
    label, alarms = digest or ("…", None)
    kinds = Counter(map(in_words, alarms or ()))
    told = ", ".join(kind + f" ×{times}" * (times > 1) for kind, times in kinds.items())
    started = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(one.time))
    row = {
        "key": one.id,
        "number": one.number,
        "use": use,
        "use_colour": colour,
        "label": shortened(one.label, 200),
        "time": started,
        "time_tone": "whole",
        "place": f"{one.position.x_um:g},\u00a0{one.position.y_um:g}" if one.position else "",
        "polarity": one.polarity or "",
        "origin": one.origin,
        "status": one.status,
        "status_tone": {"aborted": "bad", "stalled": "warn"}.get(one.status, ""),
        "class": label or "–",
        "alarms": told
        or ("…" if digest is None else "not monitored" if alarms is None else "none"),
        "alarms_tone": "bad" if told else "faint",
        "shots": _final(one, one.shots),
        "counts": _final(one, one.total_counts),
    }
    return row | {"search": " ".join(str(row[key]) for key in _SEARCHED) + " alarms" * bool(told)}


def _final(summary: Summary, number: int | None) -> float:
    """Leave out what still grows, or the whole table would be sent every second."""
    return number if number is not None and summary.status in ("ended", "aborted") else math.nan
