"""The strip at the top: what is being measured, how far it is, and whether all is well."""

from quicklook.dashboard.headlines import headlines
from quicklook.dashboard.markup import figure_tile
from quicklook.dashboard.panel import Panel, Tab
from quicklook.dashboard.scene import Scene


class ExposurePanel(Panel):
    """The headline figures. It grows where they need more room, and cuts none."""

    def __init__(self, tab: Tab) -> None:
        super().__init__(tab)
        self.layout = self._tiles = tab.html(sizing_mode="stretch_width")

    def show(self, scene: Scene) -> None:
        tiles = headlines(scene, scene.shown) if scene.shown else _waiting(scene)
        self._tiles.text = f"<div class=tiles>{tiles}</div>"


def _waiting(scene: Scene) -> str:
    if scene.connected:
        how = f"Start one with: quicklook simulate default --hub {scene.hub}"
        return figure_tile("Exposure", "Waiting for an exposure", how)
    return figure_tile("Exposure", "Waiting for the hub", f"quicklook hub --bind {scene.hub}")
