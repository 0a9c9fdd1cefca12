"""What the header's controls and the trouble bar know. Their scripts are in the page itself."""

from collections.abc import Sequence
from dataclasses import asdict

from bokeh.core.properties import Any, Bool, Dict, List, String
from bokeh.model import DataModel

from quicklook.dashboard.markup import clock, exposure_title
from quicklook.dashboard.scene import Scene, Shown, Trouble


class Console(DataModel):
    """The browser only reads this: the server checks each request for itself."""

    troubles = List(Dict(String, Any))
    shown = Dict(String, Any, help="The `id` and `title` of the exposure shown, and `is_open`.")
    offered = List(List(String), help="The id and the title of each exposure to choose from.")
    may_act = Bool(False)

    def show(self, scene: Scene, pinned: str) -> None:
        """Bring all of it up to date."""
        self.tell(scene.troubles)
        offered = [one for one in scene.held if not one.end_reason or one.id == pinned]
        shown = scene.shown
        self.update(
            shown={"id": shown.id, "title": _title(shown), "is_open": not shown.end_reason}
            if shown
            else {},
            offered=[[one.id, _title(one)] for one in offered],
            may_act=scene.may_act,
        )

    def tell(self, troubles: Sequence[Trouble]) -> None:
        """Bring the troubles up to date."""
        self.troubles = [asdict(one) | {"clock": clock(one.time)} for one in troubles]


def _title(shown: Shown) -> str:
    return exposure_title(shown.number, shown.conditions.label)
