"""The headline figures of an exposure, as HTML."""

from html import escape

from processors.results.peaks import MassScale
from processors.results.report import Findings
from processors.results.sample import Classification
from quicklook.dashboard.markup import (
    badge,
    class_name,
    clock,
    counted,
    figure_tile,
    layer_names,
    shortened,
)
from quicklook.dashboard.scene import Scene, Shown
from quicklook.show.shares import probability_text

Figure = tuple[str, ...]
"""What `figure_tile` takes."""
_LONGEST_LARGE_NAME, _LONGEST_NAME = 28, 110
_RUNNING = "Running", "good"
_WARNING_LOSS = 0.1
"""The share of a line lost to dead time at which the figure turns amber."""

_ENDINGS = {
    "complete": ("Complete", ""),
    "decided": ("Stopped when decided", "good"),
    "precise": ("Stopped when precise", "good"),
    "alarm": ("Stopped at an alarm", "bad"),
    "stopped": ("Stopped early", ""),
    "error": ("Ended by an error", "bad"),
    "aborted": ("Aborted", "bad"),
}


def headlines(scene: Scene, shown: Shown) -> str:
    """Return a tile for each figure."""
    classification = scene.findings("classify").classification
    figures = {
        "detect": _dead_time(scene.findings("detect"), shown),
        "peak-list": _calibration(scene.findings("peak-list").calibration, shown),
        "classify": _layers(scene.findings("monitor")) or _verdict(classification),
    }
    tiles = (
        figure_tile(figure[0], figure[1], "out of date", "stale")
        if scene.lag(kind) and kind in shown.products
        else figure_tile(*figure)
        for kind, figure in figures.items()
    )
    own = _name(shown, classification), _progress(scene, shown), figure_tile(*_rate(scene, shown))
    return "".join((*own, *tiles))


def _name(shown: Shown, classification: Classification | None) -> str:
    known = shown.conditions
    facts = [f"No. {shown.number}, {clock(shown.began)}"] if shown.began is not None else []
    facts += [known.instrument.name] if known.instrument.name != "unknown" else []
    facts += [f"{known.polarity} ions"] if known.polarity else []
    if position := known.position:
        facts.append(f"x\u00a0{position.x_um:g}, y\u00a0{position.y_um:g}\u00a0µm")
    badges = [_origin(known.origin, "data")]
    if classification:
        badges.append(_origin(classification.reference.origin, "reference set"))
    name = escape(shortened(shown.name, _LONGEST_NAME))
    return (
        f'<div class="tile name" title="{escape(shown.name)}">'
        f"<small>{escape(' · '.join(facts) or 'Exposure')}</small>"
        f"<b class={'long' if len(shown.name) > _LONGEST_LARGE_NAME else 'short'}>{name}</b>"
        f"<span>{' '.join(badges)}</span></div>"
    )


def _origin(origin: str, what: str) -> str:
    if origin == "unknown":
        return badge(f"{what} of unknown origin")
    return badge(f"{origin} {what}", "good" if origin == "measured" else "warn")


def _state(scene: Scene, shown: Shown) -> tuple[str, str]:
    if shown.end_reason:
        return _ENDINGS.get(shown.end_reason, (shown.end_reason, ""))
    if not scene.connected:
        return "Last seen running", "bad"
    if shown.status == "stalled" or shown.is_quiet:
        return "Stalled", "bad"
    return ("Asked to stop", "warn") if shown.is_asked_to_stop else _RUNNING


def _progress(scene: Scene, shown: Shown) -> str:
    shots, planned, rate_hz = shown.shots, shown.planned_shots, shown.shot_rate_hz
    if not scene.live:
        return figure_tile("Shots", "unknown" if shots is None else f"{shots:,}")
    state = _state(scene, shown)
    value, bar, left = "<span>shots not counted</span>", "", ""
    if shots is not None:
        value = f"{shots:,} <span>{f'of {planned:,} ' if planned else ''}shots</span>"
    if shots is not None and planned:
        bar = f'<div class=bar><i style="width:{min(shots / planned, 1):.1%}"></i></div>'
        if state == _RUNNING and rate_hz and shots < planned:
            hours, rest = divmod(round((planned - shots) / rate_hz), 3600)
            minutes = f"{hours}:{rest // 60:02}" if hours else rest // 60
            left = f"&ensp;{minutes}:{rest % 60:02} left"
    return (
        f'<div class="tile progress"><small>{badge(*state)}{left}</small><b>{value}</b>{bar}</div>'
    )


def _rate(scene: Scene, shown: Shown) -> Figure:
    known, per_shot, per_s = shown.conditions, shown.counts_per_shot, shown.counts_per_s
    title, total = "Count rate", f"{shown.total_counts:,.0f} counts"
    if not shown.end_reason and (not scene.connected or _state(scene, shown)[0] == "Stalled"):
        return title, "no frames" if scene.connected else "not known", total, "stale"
    if known.shots:
        if per_shot is None:
            title, per_shot = "Mean rate", shown.total_counts / known.shots
        if rate_hz := known.instrument.shot_rate_hz:
            return f"{title} · {per_shot:#.3g} a shot", f"{per_shot * rate_hz:,.0f} /s", total
        return title, f"{per_shot:#.3g} a shot", total
    if per_s is None:
        return "Counts", f"{shown.total_counts:,.0f}"
    return title, f"{per_s:,.0f} /s", total


def _dead_time(detect: Findings, shown: Shown) -> Figure:
    if shown.conditions.values == "corrected":
        return "Dead time", "corrected", "by the source"
    if not (dead_time := detect.dead_time):
        return "Dead time", "–"
    if (loss := dead_time.worst_loss) is None or not dead_time.corrected:
        return "Dead time", "not corrected", dead_time.reason or ""
    if saturated := sum("saturated" in peak.flags for peak in detect.peaks or ()):
        return "Dead time", "saturated", f"lower bounds for {counted(saturated, 'line')}", "bad"
    tone = "warn" if loss >= _WARNING_LOSS else ""
    return "Dead time, at worst", f"{100 * loss:.1f} % lost", "corrected", tone


def _calibration(scale: MassScale | None, shown: Shown) -> Figure:
    if scale and scale.refitted:
        return "Mass scale", f"{scale.residual_ppm:.0f} ppm", f"rms, {len(scale.lines)}\u00a0lines"
    if shown.calibration or not shown.measurement.spectrum:
        return "Mass scale", "as given", "error unknown"
    return "Mass scale", "none", "channels only", "warn"


def _layers(monitored: Findings) -> Figure | None:
    if not (names := layer_names(monitored)):
        return None
    before, last = (shortened(name, 40) for name in names[-2:])
    return f"Class of layer {len(names)}", last, f"after {before}"


def _verdict(classification: Classification | None) -> Figure:
    if not classification:
        return "Class", "–"
    name = shortened(class_name(classification), 40)
    chance = probability_text(classification.probability).replace(" ", "\u00a0")
    if classification.decided:
        return "Class", f"✓ {name}", f"decided, {chance}", "good"
    if name == "unknown":
        return "Class", name, "fits no reference"
    if classification.unfamiliar:
        return "Class", name, "unlike its references"
    return "Class", name, f"{chance}, not decided"
