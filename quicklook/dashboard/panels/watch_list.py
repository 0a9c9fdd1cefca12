"""Every watched ion and ratio: how well it is known, and whether the plan will reach its target."""

from typing import Any

from bokeh import models as m

from processors.results.isotopes import Ratio
from processors.results.peaks import Watched
from quicklook.dashboard.markup import ions_name, time_span
from quicklook.dashboard.panel import Card, Panel, Tab
from quicklook.dashboard.scene import Scene, Shown
from quicklook.dashboard.tables import Column, LiveTable
from quicklook.show.peak_table import ratio_with_error, with_error
from quicklook.show.report_text import parted_from

_COLUMNS = (
    Column("ion", "Ion"),
    Column("error", "Error"),
    Column("target", "Target"),
    Column("needs", "Needs"),
    Column("plan", "In plan"),
    Column("remove", "", is_button=True),
)
_FIELDS = ("key", *(one.field for one in _COLUMNS), "ion_tip", "needs_tip", "plan_tip", "plan_tone")
_SURELY_IN_SIGHT = 3
Row = dict[str, Any]


class WatchListPanel(Panel):
    """The ions of `--watch`, those added here, and the ratios of `--ratio`."""

    def __init__(self, tab: Tab) -> None:
        super().__init__(tab)
        self._table = LiveTable(tab, "watched", _COLUMNS)
        own = {"syncable": False, **tab.look}
        entry = m.TextInput(placeholder="26Mg:1%", width=116, max_length=200, **own)
        entry.css_classes = ["hint"]
        self._controls = [entry, add := m.Button(label="Add", **own)]
        refusal = tab.html(render_as_text=True, visible=False, syncable=False)
        refusal.update(sizing_mode="stretch_width", css_classes=["refusal"])
        self._card = Card(tab, "Watch list", self._table.layout, self._controls, refusal)
        self.layout = self._card.layout
        if tab.live:
            models = {"entry": entry, "add": add, "picks": self._table.picks, "refusal": refusal}
            tab.run("watch_list.js", choices=tab.choices, **models)

    def show(self, scene: Scene) -> None:
        for control in self._controls:
            control.visible = scene.may_act and scene.shown is not None
        if (shown := scene.shown) is None or not (rows := _rows(shown, scene.may_act)):
            how = "Add an ion, or a ratio such as 25Mg/24Mg:5%," if scene.may_act else ""
            how = how or "`--watch 26Mg:1%` names an ion"
            self._card.empty(f"{how} to see how long it takes to reach the error that you want.")
            return
        self._card.filled(
            f"{len(rows)} in all" * (len(rows) > _SURELY_IN_SIGHT), scene.lag("peak-list")
        )
        if not self.unchanged(rows):
            data = {field: [row.get(field, "") for row in rows] for field in _FIELDS}
            self._table.fill(data | {"remove_tip": [f"Remove {row['key']}" for row in rows]})


def _rows(shown: Shown, may_act: bool) -> list[Row]:
    found = shown.findings("peak-list")
    rows = {one.formula: _watched(one, shown, found.warnings) for one in found.watch or ()}
    for ion in (entry.partition(":")[0] for entry in shown.added_ions):
        tip = "Waiting for the peak-list processor"
        row = rows.setdefault(
            ion, {"ion": ions_name(ion), "needs": "not yet read", "needs_tip": tip}
        )
        row["remove"] = "×" * may_act
    rows |= {one.ratio: _ratio(one) for one in found.ratios if one.ratio not in rows}
    return [{"key": key, **row} for key, row in rows.items()]


def _watched(one: Watched, shown: Shown, warnings: list[str]) -> Row:
    amount = with_error(one.ions, one.ions_sigma, ",.0f")
    row = {"ion": ions_name(one.formula), "target": _share(one.wanted_precision, 3)}
    if one.value is not None:
        amount = ratio_with_error(one.value, one.sigma)
        row["ion"] += f" {amount.partition(' ')[0]}"
    row["ion_tip"] = amount + parted_from(one.interferences)
    why = next((text for text in warnings if f" {one.formula} " in f" {text} "), "")
    if one.precision is None:
        is_read = one.ions is not None or one.value is not None
        return row | {
            "error": "not seen" if is_read else "no value",
            "needs_tip": why,
            "needs": "–",
        }
    row["error"] = f"±{_share(one.precision, 2)}"
    if one.precision <= one.wanted_precision:
        return row | {"plan": "✓\u00a0reached", "plan_tone": "good"}
    if not (shots := shown.conditions.shots):
        return row | {"needs": "shots unknown"}
    if not one.more_shots:
        return row | {"needs": "out of reach", "needs_tip": why, "plan": "no", "plan_tone": "bad"}
    needed, rate_hz = shots + one.more_shots, shown.shot_rate_hz
    more = f"{one.more_shots:,} shots"
    row["needs"] = time_span(one.more_shots / rate_hz).replace(" ", "\u00a0") if rate_hz else more
    row["needs_tip"] = f"{one.more_shots:,} more shots, {needed:,} in all"
    if (planned := shots if shown.end_reason else shown.planned_shots) is None:
        return row | {"plan": "no plan"}
    row["plan_tip"] = f"It needs {needed:,} shots, and the exposure has {planned:,}"
    return row | {"plan": "yes"} if needed <= planned else row | {"plan": "no", "plan_tone": "warn"}


def _ratio(one: Ratio) -> Row:
    if one.value is None:
        return {"ion": ions_name(one.ratio), "error": "no value"}
    value, _, error = ratio_with_error(one.value, one.sigma).partition(" ")
    natural = "" if one.natural is None else f", natural {one.natural:.4g}"
    return {
        "ion": f"{ions_name(one.ratio)} {value}",
        "ion_tip": f"{value} {error}{natural}{parted_from(one.interferences)}",
        "error": error.replace(" ", ""),
    }


def _share(share: float, digits: int) -> str:
    return f"{float(f'{100 * share:.{digits}g}'):g}\u00a0%"
