"""The table of detected peaks."""

import math
from typing import Any

from bokeh import models as m

from processors.interface import Data
from quicklook.dashboard.markup import species_name
from quicklook.dashboard.panel import Card, Panel, Tab
from quicklook.dashboard.scene import Scene
from quicklook.dashboard.tables import new_table

_COLUMNS = (
    ("mz", "m/z", "0.000", 58),
    ("species", "Species", None, 78),
    ("counts", "Counts", "0,0", 62),
    ("ions", "Ions", "0,0", 62),
    ("seen", "At shot", "0,0", 58),
    ("flags", "Flags", None, 62),
)
_ZOOM = """
const [row] = source.selected.indices, {time_bins, fwhm_bins} = source.data
if (row !== undefined) {
  const reach = Math.max(12 * fwhm_bins[row], 20)
  choices.zoom_bins = [time_bins[row] - reach, time_bins[row] + reach]
  setTimeout(() => source.selected.indices = [])  // rows move as peaks arrive
}
"""


class DetectionsPanel(Panel):
    """Peaks, the latest first until a heading is clicked. A click on a row zooms the spectrum."""

    def __init__(self, tab: Tab) -> None:
        super().__init__(tab)
        self._source = m.ColumnDataSource(_data([]), name="detections_table")
        zoom = m.CustomJS(args={"source": self._source, "choices": tab.choices}, code=_ZOOM)
        self._source.selected.js_on_change("indices", zoom)
        columns = [column for column in _COLUMNS if tab.live or column[0] != "seen"]
        table = new_table(tab, self._source, columns)
        self._card = Card(tab, "Detections", table)
        self.layout = self._card.layout

    def show(self, scene: Scene) -> None:
        peaks = scene.shown.peaks if scene.shown else []
        if not peaks:
            searched = scene.product("detect").get("peaks") is not None
            self._card.empty("No line stands out yet." if searched else scene.why_missing("detect"))
            return
        self._card.filled(f"{len(peaks)} peak{'s' * (len(peaks) > 1)}; click one to zoom")
        if not self.unchanged(peaks):
            peaks = sorted(peaks, key=_latest_then_strongest)
            self._source.data = _data(peaks)


def _latest_then_strongest(peak: Data) -> tuple[float, float]:
    return -(peak.get("first_seen_shots") or 0), -(peak.get("counts") or 0)


def _data(peaks: list[Data]) -> dict[str, list[Any]]:
    def numbers(key: str, missing: float = math.nan) -> list[float]:
        return [missing if peak.get(key) is None else peak[key] for peak in peaks]

    return {
        **{key: numbers(key) for key in ("mz", "counts", "ions", "time_bins")},
        "fwhm_bins": numbers("fwhm_bins", 0),
        "seen": numbers("first_seen_shots"),
        "species": [species_name(peak) for peak in peaks],
        "flags": [", ".join(peak.get("flags") or ()) for peak in peaks],
    }
