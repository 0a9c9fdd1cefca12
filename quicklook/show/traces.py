"""Traces as columns, and as rows of bars in a terminal."""

from dataclasses import dataclass

import numpy as np

from processors.monitor.traces import IonTrace
from quicklook.show.report_text import Parts, bars
from quicklook.show.terminal import heading, plain
from tofcore.timeline import Tally

_TEXT_CELLS, _LEAST_DIVISOR = 60, 25


@dataclass(frozen=True, eq=False)
class Traces:
    """Each of `asked` is an ion, or one over another. `shifts` are bins, and their errors."""

    ticks: Tally
    slices: Tally
    ions: dict[str, IonTrace]
    asked: list[tuple[str, ...]]
    unit: str
    shifts: np.ndarray

    @property
    def step(self) -> str:
        """What time is counted in."""
        return self.slices.unit

    def pooled(self, most: int, names: tuple[str, ...] = ()) -> np.ndarray:
        """Return the edges of at most so many runs of slices, with enough of any divisor."""
        if names[1:]:
            most = min(most, int(self.ions[names[1]].amounts.sum() / _LEAST_DIVISOR))
        size = len(self.slices)
        return np.append(np.arange(0, size, -(-size // max(most, 1))), size)

    def values(self, names: tuple[str, ...], edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return an ion's amount a shot, or a ratio, between edges; and its error."""
        (above, variance), *divisor = (
            [np.add.reduceat(row, edges[:-1]) for row in (one.amounts, one.variances)]
            for one in map(self.ions.__getitem__, names)
        )
        below, own = divisor[0] if divisor else (np.diff(self.slices.clock[edges]), 0 * above)
        below = np.where(below > np.sqrt(own), below, np.nan)
        return above / below, np.sqrt(np.maximum(variance, 1) + own * (above / below) ** 2) / below

    def columns(self) -> dict[str, np.ndarray]:
        """Return the table's columns."""
        clock, step = self.slices.clock.astype(np.int64), self.step
        columns = {
            f"first_{step}": clock[:-1],
            f"last_{step}": clock[1:],
            f"{step}s": np.diff(clock),
        }
        columns["total_counts"] = np.diff(self.slices.counts).astype(np.int64)
        for names in self.asked:
            name, (value, sigma) = "/".join(names), self.values(names, np.arange(clock.size))
            if names[1:]:
                columns |= {name: value.round(6), f"{name}_sigma": sigma.round(6)}
            else:
                own = self.ions[name]
                columns[name] = own.amounts.round(2)
                columns[f"{name}_sigma"] = np.sqrt(np.maximum(own.variances, 1)).round(2)
                columns[f"{name}_per_{step}"] = value.round(9)
        columns["shift_bins"], columns["shift_bins_sigma"] = self.shifts.round(3)
        for name in self.slices.names:
            columns[f"housekeeping {name}" if name in columns else name] = self.slices.series(
                name
            ).mean
        return columns


def traces_text(traces: Traces) -> Parts:
    """Yield a row of bars for the count rate and for each trace, from 0 to its highest value."""
    edges = traces.pooled(_TEXT_CELLS)
    totals = traces.slices.at(edges)
    rows = {"Rate": (np.diff(totals.counts) / np.maximum(np.diff(totals.clock), 1), "counts")}
    for names in traces.asked:
        own = traces.pooled(_TEXT_CELLS, names)
        values = traces.values(names, own)[0][own.searchsorted(edges[:-1], "right") - 1]
        rows["/".join(names)] = np.nan_to_num(values), "" if names[1:] else traces.unit
    for name, (values, unit) in rows.items():
        top = f" up to {values.max():.3g}" + (f" {unit} a {traces.step}" if unit else "")
        yield (
            heading(f"{name} ") + plain(bars(values), "not bold blue") + plain(top, "not bold dim")
        )
    first, last = (f"{totals.clock[end]:,.0f}" for end in (0, -1))
    yield plain(
        f"{traces.step:<12}{first}{last:>{max(len(totals) - len(first), len(last) + 1)}}", "dim"
    )
