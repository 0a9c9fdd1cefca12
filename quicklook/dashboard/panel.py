"""What a panel is, and the parts that panels are built from."""

from collections.abc import Sequence
from functools import cache
from html import escape
from importlib.resources import files
from typing import Any

from bokeh.core.properties import Bool, Float, Instance, Int, List, String
from bokeh.model import DataModel
from bokeh.models import Column, CustomJS, Div, InlineStyleSheet, LayoutDOM, Row

from quicklook.dashboard.console import Console
from quicklook.dashboard.markup import badge
from quicklook.dashboard.scene import Scene


@cache
def asset(name: str) -> str:
    """Return one of the page's scripts, style sheets or templates."""
    return (files("quicklook.dashboard") / "assets" / name).read_text(encoding="utf-8")


class Choices(DataModel):
    """What the user of one browser tab has chosen. The browser and the server both see it."""

    section = String("exposure")
    is_tall = Bool(False, help="Whether the window has room for a third row of cards.")
    exposure = String("", help="The id of the exposure to show; empty to follow the newest.")
    overlays = List(String)
    zoom_bins = List(Float, help="Setting this zooms the spectrum to a start and an end.")
    stretch = List(Float, help="The shots whose spectrum to show; empty for all.")
    line_bins = List(Float, help="The flight time of the line that was last clicked, if any was.")
    scripts = List(Instance(CustomJS), help="Those of the panels made so far.")
    console = Instance(Console)
    sent = Int(0, help="The number of the server's last update.")
    drawn = Int(-1, help="The number of the last update that the browser has drawn.")


class Tab:
    """What the panels of one browser tab share."""

    def __init__(self, live: bool) -> None:
        self.live = live
        self.choices = Choices(name="choices", console=Console())
        self.look: dict[str, Any] = {
            "stylesheets": [InlineStyleSheet(css=asset("panels.css"))],
            "margin": 0,
        }
        """Keywords that give a widget the dashboard's look."""
        self.new_scripts: list[CustomJS] = []

    def run(self, script: str, **models: Any) -> None:
        """Have the browser run one of the assets once, when the panel in the making is shown."""
        self.new_scripts.append(CustomJS(args=models, code=asset(script)))

    def html(self, text: str = "", **options: Any) -> Div:
        """Return a block of HTML, in which `$$` starts no mathematics. Escape users' text."""
        return Div(text=text, disable_math=True, **self.look | options)


class Panel:
    """One card. A subclass sets `layout` when it is made, and draws in `show`."""

    layout: LayoutDOM
    stages: tuple[str, ...] = ()
    """Those of the exposure's `Inspection` that it needs."""

    def __init__(self, tab: Tab) -> None:
        self.tab = tab
        self.scene = Scene()
        """The one that was last shown."""
        self._seen: tuple[object, ...] | None = None

    def show(self, scene: Scene) -> None:
        """Bring the card up to date. Bokeh sends only the properties that get a new value."""
        raise NotImplementedError

    def unchanged(self, *inputs: object) -> bool:
        """Return whether these equal the inputs of the last call, so that work can be skipped."""
        seen, self._seen = self._seen, inputs
        return seen == inputs

    def redraw(self, attr: str, old: Any, new: Any) -> None:
        """Show the last scene again: a callback for a control's `on_change`."""
        self.show(self.scene)


class Card:
    """A title with a note and controls, above a body or the reason that there is none."""

    def __init__(
        self,
        tab: Tab,
        title: str,
        body: LayoutDOM,
        controls: Sequence[LayoutDOM] = (),
        *above: LayoutDOM,
    ) -> None:
        self._title, self._body = title, body
        self._heading = tab.html(sizing_mode="stretch_width", css_classes=["heading"])
        self._reason = tab.html(sizing_mode="stretch_both", css_classes=["empty"], visible=False)
        top = Row(self._heading, *controls, sizing_mode="stretch_width", min_height=26, spacing=6)
        self.layout = Column(top, *above, body, self._reason, sizing_mode="stretch_both", spacing=2)
        self.filled()

    def filled(self, note_html: str = "", caution: str = "") -> None:
        """Show the body, with a word of caution if it is not to be taken at face value."""
        note_html = f"{badge(caution, 'warn')}&ensp;{note_html}" if caution else note_html
        self._heading.text = f"<h2>{escape(self._title)}</h2><span class=note>{note_html}</span>"
        self._body.visible, self._reason.visible = True, False

    def empty(self, reason: str) -> None:
        """Show a sentence in place of the body; `backquotes` mark a command."""
        parts = escape(reason).split("`")
        parts[1::2] = [f"<code>{part}</code>" for part in parts[1::2]]
        self._heading.text = f"<h2>{escape(self._title)}</h2>"
        self._reason.text = f"<p>{''.join(parts)}</p>"
        self._body.visible, self._reason.visible = False, True
