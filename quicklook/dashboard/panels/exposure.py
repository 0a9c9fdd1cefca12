"""The strip at the top: what is being measured, how far it is, and whether all is well."""

from html import escape

from bokeh.models import Row, Select

from processors.interface import Data
from quicklook.dashboard.markup import badge, figure_tile, percent
from quicklook.dashboard.panel import Panel, Tab
from quicklook.dashboard.scene import Scene, Shown

WARNING_LOSS = 0.1
"""The share of a line lost to dead time at which the figure turns amber."""

_ENDINGS = {
    "complete": ("Complete", ""),
    "decided": ("Stopped when decided", "good"),
    "stopped": ("Stopped early", ""),
    "error": ("Ended by an error", "bad"),
    "aborted": ("Aborted", "bad"),
}
_FOLLOW = ("", "Follow the newest")


class ExposurePanel(Panel):
    """The headline figures, an alert for a silent source or hub, and a choice of exposure."""

    def __init__(self, tab: Tab) -> None:
        super().__init__(tab)
        self._tiles = tab.html(sizing_mode="stretch_both")
        self._picker = Select(value="", width=160, align="center", visible=False, **tab.look)
        self._picker.js_link("value", tab.choices, "exposure")
        self.layout = Row(self._tiles, self._picker, sizing_mode="stretch_both")

    def show(self, scene: Scene) -> None:
        pinned, shown = self.tab.choices.exposure, scene.shown
        offered = {one.id: one.name for one in scene.held if not one.end_reason}
        if pinned:
            offered.setdefault(pinned, shown.name if shown and shown.id == pinned else pinned)
        self._picker.update(
            options=[_FOLLOW, *offered.items()],
            value=pinned,
            visible=bool(pinned) or len(offered) > 1,
        )
        tiles = _tiles(scene, shown) if shown else _waiting(scene)
        self._tiles.text = f"<div class=tiles>{tiles}</div>{_alert(scene)}"


def _alert(scene: Scene) -> str:
    if not scene.connected:
        tone, text = "bad", f"No answer from the hub at {scene.hub}. Trying again."
    elif scene.shown and scene.shown.status == "stalled":
        tone, text = "warn", "The source has stalled: no frames are arriving."
    elif scene.shown and scene.shown.status == "aborted":
        tone, text = "bad", "The source went silent. The counts so far are kept."
    else:
        return ""
    return f'<div role=alert class="alert {tone}">{escape(text)}</div>'


def _waiting(scene: Scene) -> str:
    if scene.connected:
        how = f"Start one with: quicklook simulate default --hub {scene.hub}"
        return figure_tile("Exposure", "Waiting for an exposure", how)
    return figure_tile("Exposure", "Waiting for the hub", f"quicklook hub --bind {scene.hub}")


def _tiles(scene: Scene, shown: Shown) -> str:
    classification = scene.product("classify").get("classification")
    return (
        _name(shown, classification)
        + _progress(scene, shown)
        + _rate(shown)
        + _dead_time(scene.product("detect"))
        + _calibration(scene.product("peak-list").get("calibration"), shown)
        + _verdict(classification)
    )


def _name(shown: Shown, classification: Data | None) -> str:
    spectrum = shown.spectrum
    facts = [spectrum.instrument.name] if spectrum.instrument.name != "unknown" else []
    facts += [f"{spectrum.polarity} ions"] if spectrum.polarity else []
    if position := spectrum.position:
        facts.append(f"x {position.x_um:g} µm, y {position.y_um:g} µm")
    badges = [_origin(spectrum.origin, "data")]
    if classification:
        badges.append(_origin(classification["reference"]["origin"], "reference set"))
    name = escape(shown.name)
    return (
        f'<div class="tile name" title="{name}"><small>{escape(" · ".join(facts) or "Exposure")}'
        f"</small><b>{name}</b><span>{' '.join(badges)}</span></div>"
    )


def _origin(origin: str, what: str) -> str:
    if origin == "unknown":
        return badge(f"{what} of unknown origin")
    return badge(f"{origin} {what}", "good" if origin == "measured" else "warn")


def _progress(scene: Scene, shown: Shown) -> str:
    shots, planned = shown.spectrum.shots, shown.planned_shots
    rate_hz = shown.spectrum.instrument.shot_rate_hz
    if not scene.live:
        return figure_tile("Shots", "unknown" if shots is None else f"{shots:,}")
    if shown.end_reason:
        state, tone = _ENDINGS.get(shown.end_reason, (shown.end_reason, ""))
    elif not scene.connected:
        state, tone = "Last seen running", "bad"
    else:
        state, tone = ("Stalled", "warn") if shown.status == "stalled" else ("Running", "good")
    value, bar = "<span>shots not counted</span>", ""
    if shots is not None:
        value = f"{shots:,} <span>{f'of {planned:,} ' if planned else ''}shots</span>"
    if shots is not None and planned:
        bar = f'<div class=bar><i style="width:{min(shots / planned, 1):.1%}"></i></div>'
        if state == "Running" and rate_hz and shots < planned:
            minutes, seconds = divmod(round((planned - shots) / rate_hz), 60)
            value += f"<span> · {minutes}:{seconds:02} left</span>"
    return (
        f'<div class="tile progress"><small>{badge(state, tone)}</small><b>{value}</b>{bar}</div>'
    )


def _rate(shown: Shown) -> str:
    spectrum, per_shot, per_s = shown.spectrum, shown.counts_per_shot, shown.counts_per_s
    total = f"{shown.total_counts:,.0f} counts"
    if spectrum.shots:
        per_shot = shown.total_counts / spectrum.shots if per_shot is None else per_shot
        if rate_hz := spectrum.instrument.shot_rate_hz:
            return figure_tile(
                f"Count rate · {per_shot:.3g} a shot", f"{per_shot * rate_hz:,.0f} /s", total
            )
        return figure_tile("Count rate", f"{per_shot:.3g} a shot", total)
    return figure_tile("Count rate", "–" if per_s is None else f"{per_s:,.0f} /s", total)


def _dead_time(detect: Data) -> str:
    if not (dead_time := detect.get("dead_time")):
        return figure_tile("Dead time", "–")
    if (loss := dead_time.get("worst_loss")) is None or not dead_time.get("corrected"):
        return figure_tile("Dead time", "not corrected", dead_time.get("reason") or "")
    saturated = sum("saturated" in (peak.get("flags") or ()) for peak in detect.get("peaks") or ())
    if saturated:
        lines = f"{saturated} line{'s' * (saturated > 1)}"
        return figure_tile("Dead time", "saturated", f"lower limits for {lines}", "bad")
    tone = "warn" if loss >= WARNING_LOSS else ""
    return figure_tile("Dead time", f"{100 * loss:.1f} % lost", "worst line; corrected", tone)


def _calibration(scale: Data | None, shown: Shown) -> str:
    if scale and scale.get("refitted"):
        residual, lines = f"{scale['residual_ppm']:.0f} ppm", f"rms on {len(scale['lines'])} lines"
        return figure_tile("Calibration residual", residual, lines)
    if shown.calibration:
        return figure_tile("Calibration residual", "–", "scale as given")
    return figure_tile("Calibration residual", "no mass scale", "channels only", "warn")


def _verdict(classification: Data | None) -> str:
    if not classification:
        return figure_tile("Class", "–")
    label, chance = classification["label"], percent(classification["probability"])
    if classification.get("decided"):
        return figure_tile("Class", f"✓ {label}", f"decided, {chance}", "good")
    return figure_tile("Class", label, f"{chance}, not decided")
