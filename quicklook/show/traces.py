"""Traces as columns, and as rows of bars in a terminal."""

from dataclasses import dataclass

import numpy as np

from processors.monitor.traces import BIN, IonTrace
from quicklook.api.keywords import Listed, ion_names, split_commas
from quicklook.show.report_text import Parts, bars
from quicklook.show.terminal import heading, plain
from tofcore import InputError
from tofcore.timeline import Tally

MOST_IONS = 12
_TEXT_CELLS, _LEAST_DIVISOR, _LEAST_TICK_COUNTS = 60, 25, 50
Asked = list[tuple[str, ...]]


def parse_traced(given: Listed, are_ions: bool) -> Asked:
    """Return each ion alone, or with its divisor. A trace's columns may have any name."""
    asked = []
    for item in split_commas(given):
        names = [name.strip() for name in item.split("/")]
        if len(names) > 2 or not all(names):
            raise InputError(f"--ion takes ions and ratios, as in 24Mg,28Si/Au, not {item!r}")
        asked.append(
            tuple(
                one if not are_ions or BIN.fullmatch(one) else ion_names(one, numbers=True)[0]
                for one in names
            )
        )
    if len(asked) > MOST_IONS:
        raise InputError(f"--ion takes at most {MOST_IONS} ions and ratios")
    return list(dict.fromkeys(asked))


def pooled_ticks(
    ticks: Tally, most: int | None = None, least_counts: int = _LEAST_TICK_COUNTS
) -> Tally:
    """Return the tally in at most so many runs of ticks, with enough counts to draw a rate."""
    pooled = max(int(least_counts * len(ticks) / max(ticks.counts[-1], 1)), 1)
    step = max(min(pooled, len(ticks) // 16 + 1), -(-len(ticks) // most) if most else 1)
    return ticks.at(np.append(np.arange(0, len(ticks), step), len(ticks)))


@dataclass(frozen=True, eq=False)
class Traces:
    """Each of `asked` is an ion, or one over another. `shifts` are bins, and their errors."""

    ticks: Tally
    slices: Tally
    ions: dict[str, IonTrace]
    asked: Asked
    unit: str
    shifts: np.ndarray

    @property
    def step(self) -> str:
        """What time is counted in."""
        return self.slices.unit

    def axis(self, tally: Tally) -> np.ndarray:
        """Return a tally's edges in seconds where those are known, else in steps."""
        return tally.clock if tally.times_s is None else tally.times_s

    @property
    def axis_name(self) -> str:
        """What `axis` is in."""
        return self.step if self.slices.times_s is None else "seconds"

    def place(self, steps: float) -> float:
        """Return where on the axis so many steps are."""
        return float(np.interp(steps, self.ticks.clock, self.axis(self.ticks)))

    def pooled(self, most: int, names: tuple[str, ...] = ()) -> np.ndarray:
        """Return the edges of at most so many runs of slices, with enough of any divisor."""
        if names[1:]:
            divisor = self.ions[names[1]]
            most = min(most, int(divisor.amounts.sum() / min(divisor.noise, 1) / _LEAST_DIVISOR))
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
        variance = np.maximum(variance, self.ions[names[0]].noise)
        return above / below, np.sqrt(variance + own * (above / below) ** 2) / below

    def columns(self) -> dict[str, np.ndarray]:
        """Return the table's columns."""
        clock, step = self.slices.clock.astype(np.int64), self.step
        columns = {
            f"first_{step}": clock[:-1],
            f"last_{step}": clock[1:],
            f"{step}s": np.diff(clock),
        }
        if (times_s := self.slices.times_s) is not None:
            columns |= {"first_s": times_s[:-1], "last_s": times_s[1:]}
        columns["total_counts"] = np.diff(self.slices.counts).astype(np.int64)
        for names in self.asked:
            name, (value, sigma) = "/".join(names), self.values(names, np.arange(clock.size))
            if names[1:]:
                columns |= {name: value.round(6), f"{name}_sigma": sigma.round(6)}
            else:
                own = self.ions[name]
                digits = 2 if own.noise >= 1 else 15
                columns[name] = own.amounts.round(digits)
                columns[f"{name}_sigma"] = np.sqrt(np.maximum(own.variances, own.noise)).round(
                    digits
                )
                columns[f"{name}_per_{step}"] = value.round(9)
        if step != "scan":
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
    ends = traces.axis(totals)[[0, -1]]
    first, last = (f"{end:,.0f}" if end >= 100 else f"{end:.3g}" for end in ends)
    yield plain(
        f"{traces.axis_name:<12}{first}{last:>{max(len(totals) - len(first), len(last) + 1)}}",
        "dim",
    )
