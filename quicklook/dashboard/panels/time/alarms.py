"""Alarms as bars with their names, in as few rows as they fit."""

from collections.abc import Sequence

from bokeh import models as m

from processors.results.timeline import Alarm
from quicklook.dashboard import plots
from quicklook.dashboard.markup import in_words, sentence, shortened
from quicklook.dashboard.panels.time.lane import Clock, Lane

_ROW_PX, _MOST_ROWS = 15, 4
_LETTERS = 54
"""So many fit across the narrowest lane."""
_FIELDS = ("begin", "end", "row", "name", "at", "side", "message")


class AlarmLane(Lane):
    """Its height follows its rows. Pointing at a bar gives the alarm's message."""

    def __init__(self, clock: Clock) -> None:
        super().__init__(clock, "alarm_lane")
        plot = self.plot
        plot.update(
            sizing_mode="stretch_width", min_border_top=0, min_border_bottom=0, visible=False
        )
        plot.yaxis.visible = False
        self._source = source = m.ColumnDataSource({one: [] for one in _FIELDS}, name="alarm_bars")
        colours = {"fill_color": "#f9cdb8", "line_color": "#f5b496"}
        bars = plot.hbar("row", 0.84, "end", "begin", source=source, **colours)
        style = plots.text_style("#7d2500") | {"text_font_size": "11px", "text_baseline": "middle"}
        plot.text("at", "row", "name", source=source, text_align="side", **style)
        tip = '<div style="max-width: 28em">@message</div>'
        plot.add_tools(m.HoverTool(renderers=[bars], tooltips=tip, point_policy="follow_mouse"))

    def draw(self, alarms: Sequence[Alarm]) -> None:
        """Show these alarms."""
        start, end = self._clock.shots.start, self._clock.shots.end
        letter, taken = (end - start) / _LETTERS, list[list[tuple[float, float]]]()
        rows = []
        for one in sorted(alarms, key=lambda one: one.span):
            (begin, stop), name = one.span, in_words(one.kind)
            name = f" {shortened(one.name, 16)} past its limit " if one.name else f" {name} "
            width = letter * len(name)
            at, side = (begin, "left") if begin + width <= end else (max(stop, begin), "right")
            room = (
                min(begin, at - width * (side == "right")),
                max(stop, at + width * (side == "left")),
            )
            free = (
                n for n, own in enumerate(taken) if all(_is_apart(room, other) for other in own)
            )
            if (row := next(free, len(taken))) == _MOST_ROWS:
                row, name = _MOST_ROWS - 1, ""
            elif row == len(taken):
                taken.append([])
            taken[row].append(room)
            rows.append((begin, stop, row + 0.5, name, at, side, sentence(one.message)))
        data = {field: [row[at] for row in rows] for at, field in enumerate(_FIELDS)}
        if data != self._source.data:
            self._source.data = data
        self._y.update(start=max(len(taken), 1), end=0)
        self.plot.update(height=_ROW_PX * max(len(taken), 1), visible=bool(taken))


def _is_apart(one: tuple[float, float], other: tuple[float, float]) -> bool:
    return one[0] >= other[1] or other[0] >= one[1]
