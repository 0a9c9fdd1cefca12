"""The table of detected peaks."""

from typing import Any

import numpy as np
from bokeh import models as m

from processors.results.peaks import Peak, column_of
from processors.species.labels import label
from quicklook.dashboard.markup import counted, in_words, species_name, typeset
from quicklook.dashboard.panel import Card, Panel, Tab
from quicklook.dashboard.scene import Scene
from quicklook.dashboard.tables import Column, LiveTable
from quicklook.show.peak_table import lower_bound_mark

_COLUMNS = (
    Column("mz", "m/z", 3),
    Column("channel", "Channel", 1),
    Column("species", "Species"),
    Column("counts", "Counts", 0, spare=1),
    Column("ions", "Ions", 0),
    Column("first_seen_shots", "At shot", 0, spare=2),
    Column("flags", "Flags"),
)
_PICKED = """
const {key, time_bins, fwhm_bins} = source.data, row = key.indexOf(cb_obj.row)
if (row >= 0) {
  const at = time_bins[row], reach = Math.max(12 * fwhm_bins[row] || 0, 20)
  choices.setv({zoom_bins: [at - reach, at + reach], line_bins: [at]})
}
"""


class DetectionsPanel(Panel):
    """Peaks, the latest first until a heading is clicked. A click on a row goes to its line."""

    def __init__(self, tab: Tab) -> None:
        super().__init__(tab)
        self._table = table = LiveTable(tab, "detected", _COLUMNS, "species or m/z")
        picked = m.CustomJS(args={"source": table.source, "choices": tab.choices}, code=_PICKED)
        table.picks.js_on_change("row", picked)
        self._card = Card(tab, "Detections", table.layout, [table.search])
        self.layout = self._card.layout

    def show(self, scene: Scene) -> None:
        shown = scene.shown
        if shown is None or not (peaks := shown.peaks):
            searched = scene.findings("detect").peaks is not None
            nothing = "No line stands out yet." if scene.live else "No line stands out."
            self._card.empty(nothing if searched else scene.why_missing("detect"))
            return
        hint = "<span class=spare>; click one to zoom</span>"
        self._card.filled(counted(len(peaks), "peak") + hint, scene.lag("detect"))
        if not self.unchanged(peaks):
            self._table.fill(_data(sorted(peaks, key=_latest_then_strongest), scene.live))


def _latest_then_strongest(peak: Peak) -> tuple[float, float]:
    return -(peak.first_seen_shots or 0), -(peak.counts or 0)


def _data(peaks: list[Peak], is_live: bool) -> dict[str, Any]:
    numbers = ("mz", "time_bins", "fwhm_bins", "counts", "ions", "first_seen_shots")
    data: dict[str, Any] = {key: column_of(peaks, key) for key in numbers}
    data["channel"] = np.where(np.isnan(data["mz"]), data["time_bins"], np.nan)
    if not is_live:
        data["first_seen_shots"][:] = np.nan
    flags = [in_words(", ".join(peak.flags)) for peak in peaks]
    return data | {
        "key": [str(peak.id or f"{peak.time_bins}") for peak in peaks],
        "species": [species_name(peak) for peak in peaks],
        "species_tip": [_candidates(peak) for peak in peaks],
        "ions_before": [lower_bound_mark(peak) for peak in peaks],
        "flags": flags,
        "search": [
            f"{label(peak.species)} {species_name(peak)} {said}"
            for peak, said in zip(peaks, flags, strict=True)
        ],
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
