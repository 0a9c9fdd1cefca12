"""What the sweep simulates."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sim import SimulatedExposure, simulate_lines
from tofcore import InputError, Instrument
from tofcore.line_shape import LineShape

Case = Literal["alone", "background", "neighbour"]
Assumption = Literal["paralysable", "varying yield", "dead time -10 %", "dead time +10 %"]

CASES: tuple[Case, ...] = ("alone", "background", "neighbour")
ASSUMPTIONS: tuple[Assumption, ...] = (
    "paralysable", "varying yield", "dead time -10 %", "dead time +10 %",
)  # fmt: skip
YIELDS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0)
BACKGROUND_PER_BIN = 1e-4
"""Ions a shot: 36 counts a bin in 360,000 shots."""
NEIGHBOUR_SHARE = 0.01
YIELD_VARIATION = 0.3
MAX_WIDTH_BINS = 200
"""For the line and for the dead time."""

_STRONG = 0.05
"""The least yield that gets a neighbour: below it, the neighbour would have next to no ions."""
_BROKEN_YIELDS = (0.01, 0.05, 0.2, 0.5, 1.0, 2.0)
_TOLD_DEAD_TIME = {"dead time -10 %": 0.9, "dead time +10 %": 1.1}


@dataclass(frozen=True, slots=True)
class Condition:
    """One line, centred on a bin of a short spectrum, and what lies round it."""

    shape: LineShape
    dead_time_bins: float
    ions_per_shot: float
    case: Case = "alone"
    broken: Assumption | None = None

    @property
    def told_dead_time_bins(self) -> float:
        """The dead time that the corrections are given."""
        return self.dead_time_bins * _TOLD_DEAD_TIME.get(self.broken or "", 1.0)

    @property
    def bins(self) -> int:
        """The length of the spectrum."""
        return 2 * math.ceil(6 * self.shape.fwhm_bins + 3 * self.dead_time_bins + 5)

    @property
    def lines(self) -> list[tuple[float, float]]:
        """Each line's time and ions a shot. The last is the one that is judged."""
        lines = [(self.bins / 2, self.ions_per_shot)]
        if self.case == "neighbour":
            # Nearer than two widths, a fit would be testing the blend and not the dead time.
            behind = math.ceil(max(self.dead_time_bins, 2 * self.shape.fwhm_bins))
            lines.append((self.bins / 2 + behind, NEIGHBOUR_SHARE * self.ions_per_shot))
        return lines

    @property
    def background_per_bin(self) -> float:
        """In ions a shot."""
        return BACKGROUND_PER_BIN if self.case == "background" else 0.0

    def arrivals_per_shot(self) -> np.ndarray:
        """Return the ions expected in each bin, a row for each line."""
        edges = np.arange(self.bins + 1) - 0.5
        return np.array([ions * self.shape.shares(edges, time) for time, ions in self.lines])

    def simulate(self, shots: int, seed: int) -> SimulatedExposure:
        """Return an exposure on an instrument of one nanosecond a bin."""
        instrument = Instrument(
            bins=self.bins,
            bin_ns=1.0,
            dead_time_ns=self.dead_time_bins,
            calibration_offset=0.0,
            calibration_slope=1.0,
            fwhm_bins=self.shape.fwhm_bins,
            lorentzian_fraction=self.shape.lorentzian_fraction,
        )
        return simulate_lines(
            {time**2: ions for time, ions in self.lines},
            shots,
            seed,
            instrument,
            background_per_shot=self.background_per_bin * self.bins,
            paralysable=self.broken == "paralysable",
            yield_variation=YIELD_VARIATION if self.broken == "varying yield" else 0.0,
        )


def sweep(instrument: Instrument | None, max_yield: float) -> list[Condition]:
    """Return the conditions up to a yield: for COSIMA at both its widths, or for one profile."""
    shapes, dead_time_bins = _detector(instrument)
    yields = [one for one in YIELDS if one < max_yield] + [max_yield]
    broken_yields = [one for one in yields if one in _BROKEN_YIELDS] or [max_yield]
    held = [
        Condition(shape, dead_time_bins, ions_per_shot, case)
        for ions_per_shot in yields
        for shape in shapes
        for case in CASES
        if case != "neighbour" or ions_per_shot >= _STRONG
    ]
    return held + [
        Condition(shape, dead_time_bins, ions_per_shot, broken=assumption)
        for ions_per_shot in broken_yields
        for shape in shapes
        for assumption in ASSUMPTIONS
    ]


def _detector(instrument: Instrument | None) -> tuple[list[LineShape], float]:
    if instrument is None:
        return [LineShape(2.5), LineShape(5.7)], 5.12
    fwhm_bins, dead_time_bins = instrument.fwhm_bins, instrument.dead_time_bins
    if not fwhm_bins or not dead_time_bins:
        raise InputError(
            f"instrument {instrument.name!r} needs fwhm_bins, bin_ns and dead_time_ns above 0"
        )
    if max(fwhm_bins, dead_time_bins) > MAX_WIDTH_BINS:
        raise InputError(f"the line width and the dead time may be {MAX_WIDTH_BINS} bins at most")
    return [LineShape(fwhm_bins, 0, 0, instrument.lorentzian_fraction)], dead_time_bins
