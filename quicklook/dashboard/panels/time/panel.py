"""The card that holds the lanes, and chooses what they show."""

from bokeh import models as m

from processors.monitor.traces import name_of
from processors.results.peaks import Peak
from quicklook.dashboard.inspection import Inspection
from quicklook.dashboard.markup import badge, ions_name, legend_entry, shortened
from quicklook.dashboard.panel import Card, Panel, Tab
from quicklook.dashboard.panels.time.alarms import AlarmLane
from quicklook.dashboard.panels.time.flight import FlightLane
from quicklook.dashboard.panels.time.lane import Clock, rounded_up
from quicklook.dashboard.panels.time.series import ION_COLOURS, HousekeepingLane, IonLane, RateLane
from quicklook.dashboard.scene import Scene, Shown
from quicklook.show.traces import Asked, parse_traced
from tofcore import InputError
from tofcore.timeline import Tally

_USUAL_IONS, _MOST_WATCHED, _AHEAD = 3, 4, 1.3
_DOUBTS = {"upper_limit": "no peak", "saturated": "lower bound"}


class TimePanel(Panel):
    """Alarms, the rate and ions on the left; housekeeping and flight time beside them."""

    stages = ("tracer", "steadiest")

    def __init__(self, tab: Tab) -> None:
        super().__init__(tab)
        self._clock = clock = Clock(tab)
        self._alarms, self._rate, self._ions = AlarmLane(clock), RateLane(clock), IonLane(clock)
        self._housekeeping, self._flight = HousekeepingLane(clock), FlightLane(clock)
        self._keys = ""
        self._inspected: object = None
        left = m.Column(self._alarms.plot, self._rate.plot, self._ions.plot)
        self._right = m.Column(self._housekeeping.plot, self._flight.plot)
        for part, share in (
            (left, 5),
            (self._right, 3),
            (self._rate.plot, 2),
            (self._ions.plot, 3),
            (self._housekeeping.plot, 2),
            (self._flight.plot, 3),
        ):
            part.update(sizing_mode="stretch_both", styles={"flex": f"{share} 1 0"})
        self._typed = m.TextInput(placeholder="ions: Na, 28Si/Au", width=140, **tab.look)
        self._typed.update(max_length=200, css_classes=["hint"])
        self._name = m.Select(width=110, visible=False, **tab.look)
        body = m.Row(left, self._right, sizing_mode="stretch_both")
        self._card = Card(tab, "Time", body, [self._typed, self._name] if tab.live else [])
        self.layout = self._card.layout
        if tab.live:
            for control in (self._typed, self._name):
                control.on_change("value", self.redraw)

    def show(self, scene: Scene) -> None:
        shown, choices = scene.shown, self.tab.choices
        if shown is None or (tally := shown.tally) is None or len(tally) < 2:
            self._typed.visible = self._name.visible = False
            self._card.empty(_why_not(scene))
            return
        self._typed.visible = True
        monitored, inspection = scene.findings("monitor"), scene.inspection
        self._set_clock(scene, shown, tally)
        shots = self._clock.shots.start, self._clock.shots.end
        name = self._housekeeping_name(scene, tally)
        if not self.unchanged(
            shown.id, shown.frame, monitored.alarms, monitored.segments, name, shots
        ):
            self._alarms.draw(monitored.alarms or ())
            self._rate.draw(tally, monitored.segments or ())
            self._clock.borders.data = {"x": [one.span[0] for one in monitored.segments or ()][1:]}
            if name:
                self._housekeeping.draw(tally, name)
        inspected = shown.id, inspection, self._typed.value, list(choices.line_bins), shots
        if inspected != self._inspected:
            self._inspected, self._keys = inspected, self._draw_ions(inspection)
            line = self._line(inspection)
            self._flight.plot.visible = line is not None
            if inspection and line:
                self._flight.draw(inspection, line)
        self._housekeeping.plot.visible = bool(name)
        self._housekeeping.plot.xaxis.visible = not self._flight.plot.visible
        self._right.visible = bool(name) or self._flight.plot.visible
        caution = scene.lag("monitor") and "alarms out of date"
        caution = caution if "monitor" in shown.products else "not monitored: no alarms"
        hint = "drag for a stretch’s spectrum" * scene.live
        self._card.filled(f"{self._keys} <span class=spare>{hint}</span>", caution)

    def _set_clock(self, scene: Scene, shown: Shown, tally: Tally) -> None:
        """Leave room ahead in steps, so that the plots stand still while a stretch is dragged."""
        start, end = map(float, tally.clock[[0, -1]])
        if scene.live and not shown.end_reason:
            planned = (tally.knows_shots and shown.planned_shots) or 0
            end = min(rounded_up(_AHEAD * end), planned if planned >= end else float("inf"))
        self._clock.shots.update(start=start, end=end)
        self._clock.ticks.args = {"first": f"{tally.unit} "}
        stretch = scene.stretch(self.tab.choices.stretch)
        data = (
            {"begin": [stretch.begin], "end": [stretch.end]}
            if stretch
            else {"begin": [], "end": []}
        )
        if data != self._clock.stretch.data:
            self._clock.stretch.data = data

    def _housekeeping_name(self, scene: Scene, tally: Tally) -> str:
        """Return the one that is chosen, else one that has passed its limit, else the first."""
        alarmed = [one.name for one in scene.findings("monitor").alarms or ()]
        usual = next((one for one in (*alarmed, *tally.names) if one in tally.names), "")
        options = [
            ("", shortened(usual, 24)),
            *((one, shortened(one, 24)) for one in tally.names if one != usual),
        ]
        self._name.update(options=options, visible=len(options) > 1)
        return str(self._name.value if self._name.value in tally.names else usual)

    def _draw_ions(self, inspection: Inspection | None) -> str:
        """Return the keys. An ion that cannot be traced holds up no other."""
        if inspection is None or inspection.tracer is None:
            self._ions.clear()
            return ""
        keys, traced, refusals = "", Asked(), []
        try:
            typed = parse_traced(self._typed.value, are_ions=True)
        except InputError as error:
            typed, refusals = [], [str(error).replace("--ion", "this")]
        if typed[len(ION_COLOURS) :]:
            refusals.append(f"only the first {len(ION_COLOURS)} are drawn")
        for names in typed[: len(ION_COLOURS)] or _usual(inspection.shown):
            try:
                caveats = [one for name in names for one in inspection.trace(name).caveats]
            except InputError as error:
                refusals.append(str(error))
                continue
            doubts = ", ".join(dict.fromkeys(_DOUBTS.get(one.kind, one.kind) for one in caveats))
            text = ions_name("/".join(names)) + (doubts and f" ({doubts})")
            keys += legend_entry(text, ION_COLOURS[len(traced)], "; ".join(caveats))
            traced.append(names)
        self._ions.draw(inspection.traces(traced))
        return keys + "".join(badge(shortened(one, 120), "bad") for one in refusals[:1])

    def _line(self, inspection: Inspection | None) -> Peak | None:
        if inspection is None or inspection.slices is None:
            return None
        if not (clicked := self.tab.choices.line_bins):
            return inspection.steadiest
        peaks = inspection.shown.findings("detect").peaks or ()
        return min(peaks, key=lambda peak: abs(peak.time_bins - clicked[0]), default=None)


def _usual(shown: Shown) -> Asked:
    """Return what is watched, filled up with the strongest lines in order of mass."""
    listed, peaks = shown.findings("peak-list"), shown.findings("detect").peaks
    if not peaks:
        return []
    watched = [*(one.formula for one in listed.watch or ()), *(one.ratio for one in listed.ratios)]
    watched = list(dict.fromkeys(watched))[:_MOST_WATCHED]
    others = sorted((one for one in peaks if one.name not in watched), key=lambda one: -one.counts)
    strongest = sorted(others[: max(_USUAL_IONS - len(watched), 0)], key=lambda one: one.time_bins)
    return [tuple(name.split("/")) for name in (*watched, *map(name_of, strongest))]


def _why_not(scene: Scene) -> str:
    if scene.shown is None:
        return "The count rate, ions and alarms appear here against time."
    if scene.shown.tally is not None and not scene.shown.end_reason:
        return "The count rate, ions and alarms appear here from the second frame on."
    return (
        "The true order of these counts in time is not known, as with any finished spectrum. "
        "So there are no traces and no alarms."
    )
