"""Traces drawn against time, under the alarms and the segments."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from processors.results.report import Findings
from quicklook.show.figures import COLOURS, new_figure, plain_label
from quicklook.show.traces import Traces, pooled_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS, _MOST_HOUSEKEEPING, _MOST_LABELS = 128, 4, 8
_MOST_LINEAR_RANGE = 100


def trace_figure(traces: Traces, found: Findings, title: str) -> "Figure":
    """Return panels of the rate, the ions, each ratio, the shift and housekeeping values."""
    panels: list[Callable[[Axes], None]] = [partial(_rate, traces)]
    if alone := [names for names in traces.asked if not names[1:]]:
        panels.append(partial(_ions, traces, alone))
    panels += [partial(_ions, traces, [names]) for names in traces.asked if names[1:]]
    if np.isfinite(traces.shifts[0]).any():
        panels.append(partial(_shifts, traces))
    if traces.step != "scan":  # a dose or a depth is only another clock
        panels += [partial(_value, traces, one) for one in traces.ticks.names[:_MOST_HOUSEKEEPING]]
    kinds = list(dict.fromkeys(alarm.kind for alarm in found.alarms or ()))
    heights = [0.25 + 0.2 * len(kinds)] * bool(kinds) + [1.6] * len(panels)
    figure = new_figure(10, sum(heights) + 0.9)
    all_axes = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[
        :, 0
    ]
    if kinds:
        _alarms(traces, found, kinds, all_axes[0])
    for panel, axes in zip(panels, all_axes[-len(panels) :], strict=True):
        panel(axes)
        for segment in (found.segments or ())[1:]:
            axes.axvline(
                traces.place(segment.span[0]), color=COLOURS[7], linewidth=0.8, linestyle="--"
            )
    _name_segments(traces, found, all_axes[-len(panels)])
    all_axes[-1].set(xlabel=traces.axis_name, xlim=traces.axis(traces.ticks)[[0, -1]])
    all_axes[-1].xaxis.set_major_formatter("{x:,.12g}")
    figure.suptitle(plain_label(title), fontsize="medium")
    figure.align_ylabels()
    return figure


def _alarms(traces: Traces, found: Findings, kinds: list[str], axes: "Axes") -> None:
    for alarm in found.alarms or ():
        (begin, end), row = map(traces.place, alarm.span), kinds.index(alarm.kind)
        axes.barh(row, end - begin, 0.6, begin, color=COLOURS[1], edgecolor=COLOURS[1])
    axes.set_yticks(range(len(kinds)), [kind.replace("_", " ") for kind in kinds], fontsize="small")
    axes.set_ylim(len(kinds) - 0.5, -0.5)
    axes.tick_params(length=0)
    axes.spines[["left", "bottom"]].set_visible(False)


def _name_segments(traces: Traces, found: Findings, axes: "Axes") -> None:
    if 1 < len(segments := found.segments or []) <= _MOST_LABELS:
        least = (segments[-1].span[1] - segments[0].span[0]) / (2 * _MOST_LABELS)
        for one in (one for one in segments if one.classification and np.ptp(one.span) > least):
            label = plain_label(one.classification.label if one.classification else "")
            where = traces.place(sum(one.span) / 2), 1.0
            axes.text(*where, label, transform=axes.get_xaxis_transform(), ha="center", va="bottom")


def _rate(traces: Traces, axes: "Axes") -> None:
    ticks = pooled_ticks(traces.ticks)
    axes.stairs(
        np.diff(ticks.counts) / np.diff(ticks.clock),
        traces.axis(ticks),
        baseline=None,
        color=COLOURS[6],
    )
    axes.set(ylabel=f"counts a {traces.step}", ylim=(0, None))


def _ions(traces: Traces, asked: list[tuple[str, ...]], axes: "Axes") -> None:
    for names in asked:
        edges = traces.pooled(_MOST_POINTS * (4 if traces.step == "scan" else 1), names)
        _band(
            axes, traces.axis(traces.slices)[edges], *traces.values(names, edges), "/".join(names)
        )
    if asked[0][1:]:
        axes.set_ylabel(plain_label("/".join(asked[0])))
    else:
        axes.set_ylabel(f"{traces.unit} a {traces.step}")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    tops = [line.get_ydata().max() for line in axes.lines]  # type: ignore[union-attr]
    if min(tops) > 0 and max(tops) > _MOST_LINEAR_RANGE * min(tops):
        axes.set_yscale("log")
        axes.set_ylim(min(tops) / 1000, 2 * max(tops))
    else:
        axes.set_ylim(0, None)


def _shifts(traces: Traces, axes: "Axes") -> None:
    """A slice with few counts says nothing, and would only stretch the axis."""
    shift, sigma = traces.shifts
    is_known = sigma < 4 * np.nanmedian(sigma)
    _band(axes, traces.slices.clock, np.where(is_known, shift, np.nan), sigma)
    axes.set_ylabel("shift, bins")


def _value(traces: Traces, name: str, axes: "Axes") -> None:
    series, clock = traces.ticks.series(name), traces.axis(traces.ticks)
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
