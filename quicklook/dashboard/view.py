"""The page: its panels in a Bokeh document."""

from functools import cache

import structlog
from bokeh.document import Document
from bokeh.events import ConnectionLost, DocumentReady
from bokeh.models import CustomJS
from jinja2 import Environment, Template

from quicklook.dashboard.panel import Panel, Tab, asset
from quicklook.dashboard.panels import PLACES, SECTIONS
from quicklook.dashboard.scene import Scene

TITLE = "COSIMA quick look"
log = structlog.get_logger()


class View:
    """Fills a document with the panels of some sections, and keeps those in sight up to date."""

    def __init__(self, document: Document, sections: tuple[str, ...], live: bool) -> None:
        self.tab = Tab(live)
        self.tab.choices.section = sections[0]
        self._panels: dict[str, Panel] = {
            name: place.panel(self.tab)
            for name, place in PLACES.items()
            if set(place.sections) & set(sections)
        }
        self._failed: set[str] = set()
        choices = self.tab.choices
        scripts = [panel.script for panel in self._panels.values() if panel.script]
        scripts.append(CustomJS(args={"choices": choices}, code=asset("page.js")))
        choices.tags = [*scripts]  # Bokeh keeps in step only the models that a root leads to
        with document.models.freeze():
            for name, panel in self._panels.items():
                panel.layout.name = name
                document.add_root(panel.layout)
            document.add_root(choices)
        document.js_on_event(DocumentReady, *scripts)
        document.js_on_event(ConnectionLost, CustomJS(code=asset("reconnect.js")))
        document.config.update(reconnect_session=False, notify_connection_status=False)
        document.title = TITLE
        document.template = _template()
        document.template_variables.update(
            style=asset("page.css"),
            sections={name: SECTIONS[name] for name in sections},
            places={name: PLACES[name] for name in self._panels},
        )

    def show(self, scene: Scene) -> None:
        """Update the panels in sight. One that cannot draw its product holds up no other."""
        for name, panel in self._panels.items():
            if scene.live and self.tab.choices.section not in PLACES[name].sections:
                continue
            panel.scene = scene
            try:
                panel.show(scene)
            except Exception:
                if not scene.live:
                    raise
                if name not in self._failed:
                    log.exception("a panel cannot draw what it was given", panel=name)
                self._failed.add(name)


@cache
def _template() -> Template:
    return Environment(autoescape=True).from_string(asset("page.html"))
