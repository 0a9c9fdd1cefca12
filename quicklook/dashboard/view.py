"""The page: its panels in a Bokeh document."""

from functools import cache

import structlog
from bokeh.document import Document
from bokeh.events import ConnectionLost, DocumentReady
from bokeh.models import Column, CustomJS
from jinja2 import Environment, Template

from quicklook.dashboard.console import Console
from quicklook.dashboard.panel import Panel, Tab, asset
from quicklook.dashboard.panels import PLACES, SECTIONS
from quicklook.dashboard.scene import Scene

TITLE = "COSIMA quick look"
log = structlog.get_logger()


class View:
    """Fills a document with the panels of some sections, and keeps those in sight up to date.

    A panel is made when it first comes into sight, which halves the time that a page takes to load.
    """

    def __init__(self, document: Document, sections: tuple[str, ...], live: bool) -> None:
        self.tab = Tab(live)
        choices = self.tab.choices
        choices.section = sections[0]
        places = {name: one for name, one in PLACES.items() if set(one.sections) & set(sections)}
        self._cards = {name: Column(name=name, sizing_mode="stretch_both") for name in places}
        self._panels: dict[str, Panel] = {}
        self._failed: set[str] = set()
        script = CustomJS(args={"choices": choices}, code=asset("page.js"))
        self.console: Console = choices.console
        for root in (*self._cards.values(), choices):
            document.add_root(root)
        document.js_on_event(DocumentReady, script)
        document.js_on_event(ConnectionLost, CustomJS(code=asset("reconnect.js")))
        document.config.update(reconnect_session=False, notify_connection_status=False)
        document.title = TITLE
        document.template = _template()
        labels = {name: SECTIONS[name] for name in sections}
        document.template_variables.update(asset=asset, live=live, sections=labels, places=places)

    def stages(self) -> set[str]:
        """Return the stages of the exposure's inspection that the panels in sight need."""
        panels = (self._panels.get(name) for name in self._cards if self._is_in_sight(name))
        return {stage for panel in panels if panel for stage in panel.stages}

    def show(self, scene: Scene) -> None:
        """Update the panels in sight. One that cannot draw its product holds up no other."""
        if scene.live:
            self.console.show(scene, self.tab.choices.exposure)
        for name, card in self._cards.items():
            if scene.live and not self._is_in_sight(name):
                continue
            panel = self._panels.get(name) or PLACES[name].panel(self.tab)
            panel.scene = scene
            try:
                panel.show(scene)
            except Exception:
                if not scene.live:
                    raise
                if name not in self._failed:
                    log.exception("a panel cannot draw what it was given", panel=name)
                self._failed.add(name)
            if name not in self._panels:
                self._panels[name], card.children = panel, [panel.layout]
        if self.tab.new_scripts:
            self.tab.choices.scripts.extend(self.tab.new_scripts)
            self.tab.new_scripts.clear()

    def _is_in_sight(self, name: str) -> bool:
        place, choices = PLACES[name], self.tab.choices
        return choices.section in (*place.sections, *place.if_tall * choices.is_tall)


@cache
def _template() -> Template:
    return Environment(autoescape=True).from_string(asset("page.html"))
