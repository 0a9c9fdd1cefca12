"""What the sweep simulates."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sim.arrivals import tabulate_arrivals
from sim.counting import ShotSeries
from sim.flaws import Flaws
from sim.shot_kernel import Detector
from tofcore import InputError, Instrument
from tofcore.line_shape import LineShape

Case = Literal["alone", "background", "neighbour", "edge"]
Assumption = Literal[
    "paralysable", "varying yield", "echo", "soft recovery",
    "dead time -10 %", "dead time +10 %", "dead time right",
]  # fmt: skip

CASES: tuple[Case, ...] = ("alone", "background", "neighbour")
BROKEN_CASES: tuple[Case, ...] = ("alone", "neighbour")
ASSUMPTIONS: tuple[Assumption, ...] = (
    "paralysable", "varying yield", "echo", "soft recovery", "dead time -10 %", "dead time +10 %",
)  # fmt: skip
AT_THE_EDGE: tuple[Assumption, ...] = ("dead time -10 %", "dead time right", "dead time +10 %")
YIELDS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0)
BACKGROUND_PER_BIN = 1e-4
"""Ions a shot: 36 counts a bin in 360,000 shots."""
NEIGHBOUR_SHARE = 0.01
YIELD_VARIATION = 0.3
ECHO_SHARE, ECHO_DEAD_TIMES = 0.02, 2
EDGE_FWHM_BINS, EDGE_DEAD_TIME_BINS, EDGE_BEHIND_BINS = 8.0, 100.0, 102
"""A counter with 0.25 ns bins and 25 ns of dead time, whose shadows end sharply."""
MAX_WIDTH_BINS = 200
"""For the line and for the dead time."""

_CASTS_A_SHADOW = 0.01
"""The least yield that gets a neighbour. A neighbour loses no greater share than this yield."""
_AMPLE_YIELD = {"background": 0.02, "neighbour": 0.2, "edge": 0.2}
"""Below it a trial takes more shots, so that the line has as many ions as at this yield."""
_BROKEN_YIELDS = {"alone": (0.01, 0.05, 0.2, 0.5, 1.0, 2.0), "neighbour": (0.05, 0.2, 1.0)}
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
    def is_shadowed(self) -> bool:
        """Whether the line that is judged is a weak one behind the strong one."""
        return self.case in ("neighbour", "edge")

    @property
    def bins(self) -> int:
        """The length of the spectrum."""
        return 2 * math.ceil(6 * self.shape.fwhm_bins + 3 * self.dead_time_bins + 5)

    @property
    def lines(self) -> list[tuple[float, float]]:
        """Each line's time and ions a shot. The last is the one that is judged."""
        lines = [(self.bins / 2, self.ions_per_shot)]
        if self.is_shadowed:
            # Nearer than two widths, a fit would be testing the blend and not the dead time.
            behind = math.ceil(max(self.dead_time_bins, 2 * self.shape.fwhm_bins))
            behind = EDGE_BEHIND_BINS if self.case == "edge" else behind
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

    def shots_of_a_trial(self, shots: int) -> int:
        """Return the shots asked for, or more where the line would have too few ions to tell."""
        return round(shots * max(_AMPLE_YIELD.get(self.case, 0) / self.ions_per_shot, 1))

    def shot_series(self, seed: int, ideal: bool = False) -> ShotSeries:
        """Return the simulator's shots; on an `ideal` detector, the same ions as they arrive."""
        times_bins, ions_per_shot = np.array(self.lines).T.copy()
        table = tabulate_arrivals(
            self.bins,
            times_bins,
            np.full(times_bins.size, float(self.shape.fwhm_bins)),
            ions_per_shot,
            float(self.shape.lorentzian_fraction),
            self.background_per_bin * self.bins,
        )
        own = f"{self.shape.fwhm_bins} {self.lines} {self.case} {self.broken}"
        key = int(np.random.default_rng([seed, *own.encode()]).integers(2**63))
        variation = YIELD_VARIATION if self.broken == "varying yield" else 0.0
        if ideal:
            return ShotSeries(key, table, Detector(0.0, False), variation)
        flaws = {
            "echo": Flaws(echoes=((ECHO_DEAD_TIMES * self.dead_time_bins, ECHO_SHARE),)),
            "soft recovery": Flaws(recovery_bins=self.dead_time_bins),
        }
        detector = Detector(float(self.dead_time_bins), self.broken == "paralysable")
        return ShotSeries(key, table, detector, variation, flaws.get(self.broken or ""))


def yields_up_to(max_yield: float) -> list[float]:
    """Return the yields of a sweep, in ions a shot."""
    return [one for one in YIELDS if one < max_yield] + [max_yield]


def sweep(instrument: Instrument | None, max_yield: float) -> list[Condition]:
    """Return the conditions up to a yield: for COSIMA at both its widths, or for one profile."""
    shapes, dead_time_bins = _detector(instrument)
    yields = yields_up_to(max_yield)
    held = [
        Condition(shape, dead_time_bins, ions_per_shot, case)
        for ions_per_shot in yields
        for shape in shapes
        for case in CASES
        if case != "neighbour" or ions_per_shot >= _CASTS_A_SHADOW
    ]
    shown = shown_yield(max_yield)
    broken = [
        Condition(one.shape, dead_time_bins, one.ions_per_shot, one.case, assumption)
        for one in held
        if one.case in BROKEN_CASES and one.ions_per_shot in (*_BROKEN_YIELDS[one.case], shown)
        for assumption in ASSUMPTIONS
    ]
    # A profile's own neighbour stands at the edge of the shadow, if that has one.
    edge = [
        Condition(LineShape(EDGE_FWHM_BINS), EDGE_DEAD_TIME_BINS, shown, "edge", assumption)
        for assumption in AT_THE_EDGE
        if instrument is None and shown >= _CASTS_A_SHADOW
    ]
    return held + broken + edge


def shown_yield(max_yield: float) -> float:
    """Return the yield at which every case meets every broken assumption."""
    return min(max_yield, 1.0)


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
