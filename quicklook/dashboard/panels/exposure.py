"""The strip at the top: what is being measured, how far it is, and whether all is well."""

from html import escape

from bokeh.models import Row, Select

from quicklook.dashboard.headlines import headlines
from quicklook.dashboard.markup import figure_tile
from quicklook.dashboard.panel import Panel, Tab
from quicklook.dashboard.scene import Scene

_FOLLOW = ("", "Follow the newest")


class ExposurePanel(Panel):
    """The headline figures, an alert for a silent source or hub, and a choice of exposure."""

    def __init__(self, tab: Tab) -> None:
        super().__init__(tab)
        self._tiles = tab.html(sizing_mode="stretch_both")
        self._picker = Select(value="", width=160, align="center", visible=False, **tab.look)
        self._picker.js_link("value", tab.choices, "exposure")
        self.layout = Row(self._tiles, self._picker, sizing_mode="stretch_both")

    def show(self, scene: Scene) -> None:
        pinned, shown = self.tab.choices.exposure, scene.shown
        offered = {one.id: one.name for one in scene.held if not one.end_reason}
        if pinned:
            offered.setdefault(pinned, shown.name if shown and shown.id == pinned else pinned)
        self._picker.update(
            options=[_FOLLOW, *offered.items()],
            value=pinned,
            visible=bool(pinned) or len(offered) > 1,
        )
        tiles = headlines(scene, shown) if shown else _waiting(scene)
        self._tiles.text = f"<div class=tiles>{tiles}</div>{_alert(scene)}"


def _alert(scene: Scene) -> str:
    if not scene.connected:
        tone, text = "bad", f"No answer from the hub at {scene.hub}. Trying again."
    elif scene.shown and scene.shown.status == "stalled":
        tone, text = "warn", "The source has stalled: no frames are arriving."
    elif scene.shown and scene.shown.status == "aborted":
        tone, text = "bad", "The source went silent. The counts so far are kept."
    else:
        return ""
    return f'<div role=alert class="alert {tone}">{escape(text)}</div>'


def _waiting(scene: Scene) -> str:
    if scene.connected:
        how = f"Start one with: quicklook simulate default --hub {scene.hub}"
        return figure_tile("Exposure", "Waiting for an exposure", how)
    return figure_tile("Exposure", "Waiting for the hub", f"quicklook hub --bind {scene.hub}")
