"""Traces drawn against time, under the alarms and the segments."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from processors.results.report import Findings
from quicklook.show.figures import COLOURS, new_figure, plain_label
from quicklook.show.traces import Traces

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS, _MOST_HOUSEKEEPING, _MOST_LABELS = 128, 4, 8
_LEAST_TICK_COUNTS = 50


def trace_figure(traces: Traces, found: Findings, title: str) -> "Figure":
    """Return panels of the rate, the ions, each ratio, the shift and housekeeping values."""
    panels: list[Callable[[Axes], None]] = [partial(_rate, traces)]
    if alone := [names for names in traces.asked if not names[1:]]:
        panels.append(partial(_ions, traces, alone))
    panels += [partial(_ions, traces, [names]) for names in traces.asked if names[1:]]
    if np.isfinite(traces.shifts[0]).any():
        panels.append(partial(_shifts, traces))
    panels += [partial(_value, traces, name) for name in traces.ticks.names[:_MOST_HOUSEKEEPING]]
    kinds = list(dict.fromkeys(alarm.kind for alarm in found.alarms or ()))
    heights = [0.25 + 0.2 * len(kinds)] * bool(kinds) + [1.6] * len(panels)
    figure = new_figure(10, sum(heights) + 0.9)
    all_axes = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[
        :, 0
    ]
    if kinds:
        _alarms(found, kinds, all_axes[0])
    for panel, axes in zip(panels, all_axes[-len(panels) :], strict=True):
        panel(axes)
        for segment in (found.segments or ())[1:]:
            axes.axvline(segment.span[0], color=COLOURS[7], linewidth=0.8, linestyle="--")
    _name_segments(found, all_axes[-len(panels)])
    all_axes[-1].set(xlabel=traces.step, xlim=traces.ticks.clock[[0, -1]])
    all_axes[-1].xaxis.set_major_formatter("{x:,.0f}")
    figure.suptitle(plain_label(title), fontsize="medium")
    figure.align_ylabels()
    return figure


def _alarms(found: Findings, kinds: list[str], axes: "Axes") -> None:
    for alarm in found.alarms or ():
        (begin, end), row = alarm.span, kinds.index(alarm.kind)
        axes.barh(row, end - begin, 0.6, begin, color=COLOURS[1], edgecolor=COLOURS[1])
    axes.set_yticks(range(len(kinds)), [kind.replace("_", " ") for kind in kinds], fontsize="small")
    axes.set_ylim(len(kinds) - 0.5, -0.5)
    axes.tick_params(length=0)
    axes.spines[["left", "bottom"]].set_visible(False)


def _name_segments(found: Findings, axes: "Axes") -> None:
    if 1 < len(segments := found.segments or []) <= _MOST_LABELS:
        for one in (segment for segment in segments if segment.classification):
            label = plain_label(one.classification.label if one.classification else "")
            where = sum(one.span) / 2, 1.0
            axes.text(*where, label, transform=axes.get_xaxis_transform(), ha="center", va="bottom")


def _rate(traces: Traces, axes: "Axes") -> None:
    ticks = traces.ticks
    pooled = max(int(_LEAST_TICK_COUNTS * len(ticks) / max(ticks.counts[-1], 1)), 1)
    ticks = ticks.at(
        np.append(np.arange(0, len(ticks), min(pooled, len(ticks) // 16 + 1)), len(ticks))
    )
    axes.stairs(
        np.diff(ticks.counts) / np.diff(ticks.clock), ticks.clock, baseline=None, color=COLOURS[6]
    )
    axes.set(ylabel=f"counts a {traces.step}", ylim=(0, None))


def _ions(traces: Traces, asked: list[tuple[str, ...]], axes: "Axes") -> None:
    for names in asked:
        edges = traces.pooled(_MOST_POINTS, names)
        _band(axes, traces.slices.clock[edges], *traces.values(names, edges), "/".join(names))
    if asked[0][1:]:
        axes.set_ylabel(plain_label("/".join(asked[0])))
    else:
        axes.set_ylabel(f"{traces.unit} a {traces.step}")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    axes.set_ylim(0, None)


def _shifts(traces: Traces, axes: "Axes") -> None:
    """A slice with few counts says nothing, and would only stretch the axis."""
    shift, sigma = traces.shifts
    is_known = sigma < 4 * np.nanmedian(sigma)
    _band(axes, traces.slices.clock, np.where(is_known, shift, np.nan), sigma)
    axes.set_ylabel("shift, bins")


def _value(traces: Traces, name: str, axes: "Axes") -> None:
    series, clock = traces.ticks.series(name), traces.ticks.clock
    read = np.isfinite(series.mean)
    middles = (clock[1:] + clock[:-1])[read] / 2
    axes.plot(middles, series.mean[read], linewidth=1, marker="." if read.sum() < 20 else "")
    axes.fill_between(middles, series.low[read], series.high[read], alpha=0.25, linewidth=0)
    axes.set_ylabel(plain_label(name[:24]))


def _band(
    axes: "Axes", edges: np.ndarray, value: np.ndarray, sigma: np.ndarray, name: str = ""
) -> None:
    (line,) = axes.step(
        edges, np.append(value, value[-1]), where="post", linewidth=1, label=plain_label(name)
    )
    low, high = (np.append(one, one[-1]) for one in (value - sigma, value + sigma))
    axes.fill_between(
        edges, low, high, step="post", color=line.get_color(), alpha=0.25, linewidth=0
    )
