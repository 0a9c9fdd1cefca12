"""The table of detected peaks."""

from typing import Any

import numpy as np
from bokeh import models as m

from processors.results.peaks import Peak
from processors.species.labels import label
from quicklook.dashboard.markup import counted, species_name, typeset
from quicklook.dashboard.panel import Card, Panel, Tab
from quicklook.dashboard.scene import Scene
from quicklook.dashboard.tables import new_table

_COLUMNS = (
    ("mz", "m/z", "0.000", 60),
    ("time_bins", "Channel", "0,0.0", 70),
    ("species", "Species", None, 104),
    ("counts", "Counts", "0,0", 64),
    ("ions", "Ions", "0,0", 64),
    ("first_seen_shots", "At shot", "0,0", 64),
    ("flags", "Flags", None, 66),
)
_ZOOM = """
const [row] = source.selected.indices, {time_bins, fwhm_bins} = source.data
if (row !== undefined) {
  const reach = Math.max(12 * fwhm_bins[row] || 0, 20)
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
        self._table = new_table(tab, self._source, _COLUMNS)
        self._card = Card(tab, "Detections", self._table)
        self.layout = self._card.layout

    def show(self, scene: Scene) -> None:
        shown = scene.shown
        if shown is None or not (peaks := shown.peaks):
            searched = scene.findings("detect").peaks is not None
            nothing = "No line stands out yet." if scene.live else "No line stands out."
            self._card.empty(nothing if searched else scene.why_missing("detect"))
            return
        self._card.filled(f"{counted(len(peaks), 'peak')}; click one to zoom", scene.lag("detect"))
        if self.unchanged(peaks):
            return
        self._source.data = _data(sorted(peaks, key=_latest_then_strongest))
        has_scale = shown.calibration is not None
        wanted = {
            "mz": has_scale,
            "species": has_scale,
            "time_bins": not has_scale,
            "ions": any(peak.ions is not None for peak in peaks),
            "first_seen_shots": scene.live and shown.conditions.shots is not None,
        }
        for column in self._table.columns:
            column.visible = wanted.get(column.field, True)


def _latest_then_strongest(peak: Peak) -> tuple[float, float]:
    return -(peak.first_seen_shots or 0), -(peak.counts or 0)


def _data(peaks: list[Peak]) -> dict[str, Any]:
    numbers = ("mz", "time_bins", "fwhm_bins", "counts", "ions", "first_seen_shots")
    return {
        **{key: np.array([getattr(peak, key) for peak in peaks], float) for key in numbers},
        "species": [species_name(peak) for peak in peaks],
        "species_tip": [_candidates(peak) for peak in peaks],
        "flags": [", ".join(peak.flags).replace("_", " ") for peak in peaks],
    }


def _candidates(peak: Peak) -> str:
    """Return a line for each species that the peak may be, with the peak's offset from it.

    >>> from processors.results.peaks import Candidate
    >>> _candidates(Peak(counts=9, mz=25.0, species=[Candidate("25Mg", -0.0003, 0.9)]))
    '²⁵Mg: -12 ppm'
    """
    return "\n".join(
        typeset(label([one]))
        + (
            f": {1e6 * one.delta_mz / peak.mz:+.0f} ppm"
            if one.delta_mz is not None and peak.mz
            else ""
        )
        for one in peak.species
    )
