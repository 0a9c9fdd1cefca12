"""The headline figures of an exposure, as HTML."""

from html import escape

from processors.results.isotopes import Ratio
from processors.results.peaks import MassScale, Watched
from processors.results.report import Findings
from processors.results.sample import Classification
from quicklook.dashboard.markup import badge, counted, figure_tile, percent, typeset
from quicklook.dashboard.scene import Scene, Shown
from quicklook.show.peak_table import ratio_with_error

_MOST_RATIOS = 2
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
    return (
        _name(shown, classification)
        + _progress(scene, shown)
        + _rate(shown)
        + _dead_time(scene.findings("detect"), shown)
        + _calibration(scene.findings("peak-list").calibration, shown)
        + _watch_list(scene.findings("peak-list").watch or [])
        + "".join(map(_ratio, scene.findings("peak-list").ratios[:_MOST_RATIOS]))
        + _verdict(classification)
    )


def _name(shown: Shown, classification: Classification | None) -> str:
    known = shown.conditions
    facts = [known.instrument.name] if known.instrument.name != "unknown" else []
    facts += [f"{known.polarity} ions"] if known.polarity else []
    if position := known.position:
        facts.append(f"x {position.x_um:g} µm, y {position.y_um:g} µm")
    badges = [_origin(known.origin, "data")]
    if classification:
        badges.append(_origin(classification.reference.origin, "reference set"))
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
    shots, planned = shown.conditions.shots, shown.planned_shots
    rate_hz = shown.conditions.instrument.shot_rate_hz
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
    known, per_shot, per_s = shown.conditions, shown.counts_per_shot, shown.counts_per_s
    total = f"{shown.total_counts:,.0f} counts"
    if known.shots:
        per_shot = shown.total_counts / known.shots if per_shot is None else per_shot
        if rate_hz := known.instrument.shot_rate_hz:
            return figure_tile(
                f"Count rate · {per_shot:.3g} a shot", f"{per_shot * rate_hz:,.0f} /s", total
            )
        return figure_tile("Count rate", f"{per_shot:.3g} a shot", total)
    if per_s is None:
        return figure_tile("Counts", f"{shown.total_counts:,.0f}")
    return figure_tile("Count rate", f"{per_s:,.0f} /s", total)


def _dead_time(detect: Findings, shown: Shown) -> str:
    if shown.conditions.values == "corrected":
        return figure_tile("Dead time", "corrected", "by the source")
    if not (dead_time := detect.dead_time):
        return figure_tile("Dead time", "–")
    if (loss := dead_time.worst_loss) is None or not dead_time.corrected:
        return figure_tile("Dead time", "not corrected", dead_time.reason or "")
    saturated = sum("saturated" in peak.flags for peak in detect.peaks or ())
    if saturated:
        lines = counted(saturated, "line")
        return figure_tile("Dead time", "saturated", f"lower limits for {lines}", "bad")
    tone = "warn" if loss >= _WARNING_LOSS else ""
    return figure_tile("Dead time", f"{100 * loss:.1f} % lost", "worst line; corrected", tone)


def _calibration(scale: MassScale | None, shown: Shown) -> str:
    if scale and scale.refitted:
        residual, lines = f"{scale.residual_ppm:.0f} ppm", f"rms on {len(scale.lines)} lines"
        return figure_tile("Calibration residual", residual, lines)
    if shown.calibration:
        return figure_tile("Calibration residual", "–", "as given; error unknown")
    return figure_tile("Calibration residual", "no mass scale", "channels only", "warn")


def _watch_list(rows: list[Watched]) -> str:
    """Return the watched ion that is furthest from its precision, if any is watched."""
    if not rows:
        return ""
    if unseen := [typeset(row.formula) for row in rows if row.precision is None]:
        return figure_tile("Watch list", "not seen", ", ".join(unseen))
    last = max(rows, key=lambda row: (row.precision or 0) / row.wanted_precision)
    state = f"{typeset(last.formula)} ± {100 * (last.precision or 0):.2g} %"
    if (last.precision or 0) <= last.wanted_precision:
        return figure_tile("Watch list", "✓ reached", state, "good")
    more = f"{last.more_shots:,} more shots" if last.more_shots else "not reached"
    return figure_tile("Watch list", state, more)


def _ratio(row: Ratio) -> str:
    name = "/".join(map(typeset, row.ratio.split("/")))
    if row.value is None:
        return figure_tile(name, "–", "not measured")
    value, _, error = ratio_with_error(row.value, row.sigma).partition(" ")
    parted = ", ".join(map(typeset, row.interferences))
    return figure_tile(name, value, error + (parted and f", less {parted}"))


def _verdict(classification: Classification | None) -> str:
    if not classification:
        return figure_tile("Class", "–")
    label, chance = classification.label, percent(classification.probability)
    if classification.decided:
        return figure_tile("Class", f"✓ {label}", f"decided, {chance}", "good")
    if label == "unknown":
        return figure_tile("Class", label, "fits no reference")
    if classification.unfamiliar:
        return figure_tile("Class", f"{label}?", "unlike its references")
    return figure_tile("Class", label, f"{chance}, not decided")
