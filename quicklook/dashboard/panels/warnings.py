"""The line at the bottom: what the source and the processors want the user to know."""

from html import escape

from quicklook.dashboard.markup import counted
from quicklook.dashboard.panel import Panel, Tab
from quicklook.dashboard.scene import Scene
from quicklook.show.pages import html_text


class WarningsPanel(Panel):
    """One line of warnings, which opens into a list under the pointer."""

    def __init__(self, tab: Tab) -> None:
        super().__init__(tab)
        self.layout = self._line = tab.html(sizing_mode="stretch_both")

    def show(self, scene: Scene) -> None:
        found: list[str] = []
        if scene.shown:
            found += scene.shown.conditions.notes
            for product in scene.shown.products.values():
                if isinstance(own := product.get("warnings"), list):  # a user's may hold anything
                    found += map(str, own)
        found = list(dict.fromkeys(found))
        items = "".join(html_text(warning, "li") for warning in found)
        count = counted(len(found), "warning")
        line = f"<p><b>▲ {count}:</b> {escape('  ·  '.join(found))}</p><ul>{items}</ul>"
        self._line.text = f"<div class=warnings tabindex=0>{line}</div>" if found else ""
