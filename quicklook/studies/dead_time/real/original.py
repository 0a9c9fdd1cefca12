"""An event file as the truth: its strongest line, and what its own detector has lost of that."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from processors.dead_time import shot_by_shot
from processors.response import measure_response
from quicklook.studies.dead_time.real.line import line_bins, strongest_line
from tofcore import InputError
from tofcore.caveat import Caveat
from tofcore.line_shape import LineShape
from tofcore.measurement import NOT_POISSON, Measurement
from tofcore.timeline.ion_list import IonList

Known = Literal["given", "measured", "bounded"]

LEAST_COUNTS, LEAST_SHOTS = 500, 100
"""In the line, and with a count in it."""
IMPOSED_OVER_OWN, LEAST_IMPOSED_OVER_OWN = 10, 5
"""Two dead times in a row act as the longer alone only if it is much the longer."""
_LEAST_IMPOSED_BINS = 4.0
_LOSS_DOUBT = 1 / 3
"""The share of the own loss that a soft recovery or a yield's odd distribution may hide."""
_DISAGREEMENT = 1.25
_REACH_BINS = 2**14
"""Corrections see this much of the spectrum on each side, which tells them a shot's yield."""
_LEAD_DEAD_TIMES = 5


@dataclass(frozen=True, slots=True)
class OwnDeadTime:
    """The file's own dead time, and what it cost the line. A `bounded` one is at most `bins`."""

    bins: float
    known: Known
    loss: float
    """The ions that were lost, for each count."""
    loss_doubt: float
    shift_bins: float
    """How much later the ions lay than the counts."""


@dataclass(frozen=True, slots=True, eq=False)
class Original:
    """A stretch of a file's spectrum, ion by ion. Its times count from the file's `first_bin`."""

    source: str
    reading: dict[str, Any]
    shots: int
    bin_ns: float | None
    first_bin: int
    bins: int
    shot_index: np.ndarray
    time_bins: np.ndarray
    """Spread evenly over a tick of the file's clock, so that the dead time need not be whole."""
    shape: LineShape
    centre_bins: float
    line_counts: int
    own: OwnDeadTime
    imposed_bins: float
    yield_variation: float | None
    caveats: tuple[Caveat, ...]

    @property
    def counts_per_shot(self) -> float:
        """The line's yield in the file."""
        return self.line_counts / self.shots

    @property
    def line(self) -> slice:
        """The bins that are judged."""
        return line_bins(self.centre_bins, self.shape.fwhm_bins)

    @property
    def near(self) -> slice:
        """The line, and all before it that could shadow it."""
        lead = math.ceil(_LEAD_DEAD_TIMES * self.imposed_bins)
        return slice(max(self.line.start - lead, 0), 2 * self.line.stop - self.line.start)

    def in_ns(self, bins: float) -> float | None:
        """Return a time in nanoseconds, if the bin width is known."""
        return None if self.bin_ns is None else bins * self.bin_ns

    def as_dict(self) -> dict[str, Any]:
        """Return the JSON's `events`: what is measured, and what is imposed."""
        return {
            "shots": self.shots,
            "bin_ns": self.bin_ns,
            "line_time_bins": self.first_bin + self.centre_bins,
            "line_fwhm_bins": self.shape.fwhm_bins,
            "line_counts": self.line_counts,
            "yield_variation": self.yield_variation,
            "own_dead_time_bins": self.own.bins,
            "own_dead_time_known": self.own.known,
            "own_loss": self.own.loss,
            "own_loss_doubt": self.own.loss_doubt,
            "imposed_dead_time_bins": self.imposed_bins,
        }


def take_original(
    measured: Measurement,
    source: str,
    reading: dict[str, Any],
    impose_ns: float | None = None,
    seed: int = 0,
) -> Original:
    """Find the line to judge and the dead time to impose, or say why the file cannot serve."""
    ions, shots = _listed_ions(measured, source), measured.conditions.shots or 0
    instrument = measured.conditions.instrument
    assert measured.spectrum is not None
    centre_bins, shape, doubts = strongest_line(measured.spectrum, ions)
    line = line_bins(centre_bins, shape.fwhm_bins)
    in_line = (line.start <= ions.bins) & (ions.bins < line.stop)
    _check_enough(ions.shot_index[in_line], "its strongest line has", source)

    response, tick_bins = measure_response(ions, shots), _tick_bins(ions.time_bins[in_line])
    given_bins, shown_bins = instrument.dead_time_bins, response.dead_time_bins
    known: Known = "given" if given_bins is not None else "measured" if shown_bins else "bounded"
    own_bins = shown_bins if given_bins is None else given_bins
    if own_bins is None:
        own_bins = min(_least_gap_bins(ions) + tick_bins, line.stop - line.start)
    imposed_bins = _imposed_bins(own_bins, shape.fwhm_bins, impose_ns, instrument.bin_ns)

    reach = max(_REACH_BINS, 2 * (line.stop - line.start) + _LEAD_DEAD_TIMES * imposed_bins)
    kept = abs(ions.bins - centre_bins) <= reach
    margin = line.stop - line.start
    first = min(int(ions.bins[kept].min()), line.start - margin)
    stop = max(int(ions.bins[kept].max()) + 1, line.stop + margin)
    spread = tick_bins * (np.random.default_rng(seed).random(int(kept.sum())) - 0.5)
    notes = [Caveat("source", one) for one in measured.conditions.notes if NOT_POISSON not in one]
    return Original(
        source=source,
        reading=reading,
        shots=shots,
        bin_ns=instrument.bin_ns,
        first_bin=first,
        bins=stop - first,
        shot_index=ions.shot_index[kept],
        time_bins=np.clip(ions.time_bins[kept] + spread - first, 0, stop - first - 1),
        shape=shape,
        centre_bins=centre_bins - first,
        line_counts=int(in_line.sum()),
        own=_own_dead_time(ions, shots, line, own_bins, known),
        imposed_bins=imposed_bins,
        yield_variation=response.yield_variation,
        caveats=(*notes, *doubts, *_disagreement(given_bins, shown_bins)),
    )


def _listed_ions(measured: Measurement, source: str) -> IonList:
    if (ions := measured.ion_list) is None:
        has = "does not say which shot each ion came in" if measured.single_ions else "holds sums"
        raise InputError(f"{has}; --events needs single ions, each with its shot", source or None)
    _check_enough(ions.shot_index, "it has", source)
    return ions.in_order()


def _check_enough(shot_index: np.ndarray, whose: str, source: str) -> None:
    shots = np.count_nonzero(np.diff(shot_index, prepend=-1))
    if shot_index.size < LEAST_COUNTS or shots < LEAST_SHOTS:
        raise InputError(
            f"too few ions: {whose} {shot_index.size:,} counts in {shots:,} shots, and the bench "
            f"needs a line of {LEAST_COUNTS} counts in {LEAST_SHOTS} shots",
            source or None,
        )


def _tick_bins(time_bins: np.ndarray) -> float:
    steps = np.diff(np.unique(time_bins))
    return min(float(np.median(steps)), 1.0) if steps.size else 1.0


def _least_gap_bins(ions: IonList) -> float:
    return float(np.diff(ions.time_bins)[np.diff(ions.shot_index) == 0].min(initial=math.inf))


def _imposed_bins(
    own_bins: float, fwhm_bins: float, impose_ns: float | None, bin_ns: float | None
) -> float:
    if impose_ns is None:
        return max(IMPOSED_OVER_OWN * own_bins, fwhm_bins, _LEAST_IMPOSED_BINS)
    if not bin_ns:
        raise InputError("--impose-ns needs the width of a bin; --bin-ns gives it")
    if impose_ns < (least_ns := LEAST_IMPOSED_OVER_OWN * own_bins * bin_ns):
        raise InputError(
            f"--impose-ns must be at least {least_ns:.4g}, which is {LEAST_IMPOSED_OVER_OWN} times "
            f"the file's own dead time, not {impose_ns:g}"
        )
    return impose_ns / bin_ns


def _own_dead_time(
    ions: IonList, shots: int, line: slice, dead_time_bins: float, known: Known
) -> OwnDeadTime:
    counts, own = np.bincount(ions.bins), slice(max(line.start, 0), line.stop)
    arrived, counts = shot_by_shot(counts, shots, dead_time_bins, ions)[own], counts[own]
    loss, places = float(arrived.sum() / counts.sum() - 1), np.arange(counts.size)
    shift_bins = float(np.average(places, weights=arrived) - np.average(places, weights=counts))
    if known == "bounded":  # anything from none of this to all, and to the usual doubt beyond
        half = loss * (1 + _LOSS_DOUBT) / 2
        return OwnDeadTime(dead_time_bins, known, half, half, shift_bins / 2)
    return OwnDeadTime(dead_time_bins, known, loss, _LOSS_DOUBT * loss, shift_bins)


def _disagreement(given_bins: float | None, shown_bins: float | None) -> list[Caveat]:
    if given_bins is None or not shown_bins:
        return []
    if 1 / _DISAGREEMENT < given_bins / shown_bins < _DISAGREEMENT:
        return []
    return [
        Caveat(
            "dead_time",
            f"the file's own dead time is given as {given_bins:.3g} bins, but its ions show "
            f"{shown_bins:.3g}; the truth rests on the given one, which --dead-time-ns sets",
        )
    ]
