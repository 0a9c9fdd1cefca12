"""One line's flight time against shots: a drift bends the band, and a jump breaks it."""

import numpy as np
from bokeh import models as m
from bokeh.palettes import Blues256

from processors.results.peaks import Peak
from quicklook.dashboard import plots
from quicklook.dashboard.inspection import Inspection
from quicklook.dashboard.markup import species_name
from quicklook.dashboard.panels.time.lane import Clock, Lane


class FlightLane(Lane):
    """The counts as recorded, around where the line is fitted."""

    def __init__(self, clock: Clock) -> None:
        super().__init__(clock, "flight_lane", has_axis=True)
        empty: dict[str, list[object]] = {one: [] for one in ("image", "x", "y", "dw", "dh")}
        self._source = m.ColumnDataSource(empty, name="flight")
        colours = m.LinearColorMapper(["#ffffff", *Blues256[-2::-1]], low=0, high=255)
        self.plot.image(*empty, source=self._source, color_mapper=colours, level="image")
        self.plot.hspan(0, line_color=plots.VERMILION, line_dash="dotted")
        self.plot.ygrid.visible = False

    def draw(self, inspection: Inspection, peak: Peak) -> None:
        """Show the line of one peak."""
        assert inspection.slices is not None
        (rates, first, last), clock = inspection.flight(peak), inspection.slices.totals.clock
        top = np.quantile(rates.max(axis=0), 0.9) or rates.max() or 1
        self._source.data = {
            "image": [(255 * np.minimum(rates / top, 1) ** 0.75).astype(np.uint8)],
            "x": [clock[0]],
            "y": [first],
            "dw": [clock[-1] - clock[0]],
            "dh": [last - first],
        }
        place = f"bin {peak.top_bins:,.0f}" if peak.mz is None else f"m/z {peak.mz:.2f}"
        self.frame(f"flight time of {species_name(peak) or place}, bins", first, last)
