"""The lanes of the count rate, of ions and ratios, and of a housekeeping value."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from bokeh import models as m

from processors.results.timeline import Segment
from quicklook.dashboard import plots
from quicklook.dashboard.markup import class_name, shortened
from quicklook.dashboard.panels.time.lane import Clock, Lane, rounded_up, steps
from quicklook.show.traces import Traces, pooled_ticks
from tofcore.timeline import Tally

ION_COLOURS = (plots.BLUE, plots.ORANGE, plots.GREEN, plots.PURPLE, plots.SKY, plots.BLACK)
_MOST_TICKS, _MOST_STEPS, _LEAST_STEPS, _IONS_A_STEP = 256, 80, 8, 30
_MOST_LINEAR_RANGE, _LOG_RANGE = 12, 30
_LEAST_NAMED_SHARE = 0.15


class RateLane(Lane):
    """All counts, with the class of each segment along its foot."""

    def __init__(self, clock: Clock) -> None:
        super().__init__(clock, "rate_lane")
        self._rate = m.ColumnDataSource({"x": [], "y": []}, name="rate")
        self._names = m.ColumnDataSource({"x": [], "text": []}, name="segment_names")
        self.plot.varea("x", 0, "y", source=self._rate, color=plots.INK, alpha=0.07)
        self.plot.line("x", "y", source=self._rate, color=plots.INK)
        style = plots.text_style("#00664b") | {"x_offset": 5, "text_baseline": "bottom"}
        style |= {"background_fill_color": "white", "background_fill_alpha": 0.8, "y_offset": -2}
        self.plot.text("x", 0, "text", source=self._names, text_font_style="bold", **style)

    def draw(self, tally: Tally, segments: Sequence[Segment]) -> None:
        """Show the rate, and where the composition changed."""
        ticks = pooled_ticks(tally, _MOST_TICKS)
        rates = np.diff(ticks.counts) / np.maximum(np.diff(ticks.clock), 1)
        self._rate.data = dict(zip("xy", steps(ticks.clock, rates), strict=True))
        self.frame(f"all counts a {tally.unit}", 0, rounded_up(rates.max()))
        shots, begins = self._clock.shots, [one.span[0] for one in segments]
        is_wide = np.diff([*begins, shots.end]) > _LEAST_NAMED_SHARE * (shots.end - shots.start)
        named = list(compress(segments, is_wide)) if segments[1:] else []
        self._names.data = {
            "x": [one.span[0] for one in named],
            "text": [shortened(class_name(one.classification), 16) for one in named],
        }


class IonLane(Lane):
    """Each trace with its error. The scale is linear unless that would flatten one."""

    def __init__(self, clock: Clock) -> None:
        super().__init__(clock, "ion_lane", has_axis=True)
        empty: dict[str, list[object]] = {one: [] for one in ("x", "y", "around", "band", "colour")}
        self._source = source = m.ColumnDataSource(empty, name="ion_traces")
        self.plot.patches("around", "band", source=source, color="colour", alpha=0.2, line_alpha=0)
        self.plot.multi_line("x", "y", source=source, line_color="colour", line_width=1.5)

    def clear(self) -> None:
        """Show no trace."""
        self._source.data = {column: [] for column in self._source.data}

    def draw(self, traces: Traces) -> None:
        """Show the traces in the order of `ION_COLOURS`."""
        drawn = []
        for names in traces.asked:
            enough = int(traces.ions[names[0]].amounts.sum() / _IONS_A_STEP)
            edges = traces.pooled(min(max(enough, _LEAST_STEPS), _MOST_STEPS), names)
            drawn.append(steps(traces.slices.clock[edges], *traces.values(names, edges)))
        tops = [top for _, y, _ in drawn if (top := float(np.nan_to_num(y).max())) > 0] or [1.0]
        is_log = max(tops) > _MOST_LINEAR_RANGE * min(tops)
        low = rounded_up(min(tops)) / _LOG_RANGE if is_log else 0.0
        kinds = {
            "ratio" if names[1:] else f"{traces.unit} a {traces.step}" for names in traces.asked
        }
        self.frame(", or ".join(sorted(kinds)), low, rounded_up(max(tops)), is_log)
        self._source.data = {
            "x": [x for x, _, _ in drawn],
            "y": [np.maximum(y, low) for _, y, _ in drawn],
            "around": [_there_and_back(x, x, y) for x, y, _ in drawn],
            "band": [np.maximum(_there_and_back(y - s, y + s, y), low) for _, y, s in drawn],
            "colour": list(ION_COLOURS[: len(drawn)]),
        }


def _there_and_back(there: np.ndarray, back: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the outline of a band: a piece for each run of known values, with NaN between."""
    known = np.flatnonzero(np.isfinite(values))
    runs = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
    pieces = [np.r_[there[run], back[run[::-1]], np.nan] for run in runs]
    return np.concatenate(pieces, dtype=there.dtype)[:-1]


class HousekeepingLane(Lane):
    """One value, with its lowest and highest in each tick."""

    def __init__(self, clock: Clock) -> None:
        super().__init__(clock, "housekeeping_lane")
        empty: dict[str, list[object]] = {one: [] for one in ("x", "y", "low", "high")}
        self._source = source = m.ColumnDataSource(empty, name="housekeeping")
        self.plot.varea("x", "low", "high", source=source, color=plots.PURPLE, alpha=0.3)
        self.plot.line("x", "y", source=source, color="#a24f80", line_width=1.5)

    def draw(self, tally: Tally, name: str) -> None:
        """Show the readings of one name."""
        ticks = pooled_ticks(tally, _MOST_TICKS, least_counts=0)
        series = ticks.series(name)
        read = np.flatnonzero(np.isfinite(series.mean))
        edges = np.append(ticks.clock[read], ticks.clock[read[-1] + 1])
        columns = edges.repeat(2)[1:-1], *(one[read].repeat(2) for one in series)
        self._source.data = dict(zip(self._source.data, columns, strict=True))
        low, high = float(series.low[read].min()), float(series.high[read].max())
        margin = max((high - low) / 10, 1e-9 * abs(high)) if high > low else abs(high) / 10 or 1
        self.frame(
            f"{shortened(name, 20)} {series.mean[read[-1]]:.4g}", low - margin, high + margin
        )
