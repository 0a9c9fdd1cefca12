"""The shot kernel: every ion is drawn, and meets the dead time that its shot's earlier ions left.

Poisson arrivals are exponential gaps in cumulative intensity, so ions come out in order and
need no sort. An ion's *position* is its shot times `ONE_SHOT` plus its phase in that shot (see
`sim.arrivals`); one run of gaps passes through a whole block of shots. Each block has its own
random numbers, keyed on the seed and the block's number, so that any range of shots can be made
on any thread with the same result.

Indices are cast to unsigned where it counts, which spares numba's test for negative ones.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy import float32, int32, uint64

from tofcore.jit import kernel

if TYPE_CHECKING:
    from sim.arrivals import ArrivalTable

PHASE_BITS = 40
ONE_SHOT = 1 << PHASE_BITS
IN_SHOT = ONE_SHOT - 1
MAX_BLOCK_SHOTS = 1 << 20
GAPS_AT_ONCE = 256
_GOLDEN = uint64(0x9E3779B97F4A7C15)
_SQRT_HALF_BITS = 0x3F3504F3


class Detector(NamedTuple):
    """A paralysable detector's dead time starts anew at every ion, recorded or not."""

    dead_time_bins: float
    paralysable: bool


@kernel()
def _mix(word: uint64) -> uint64:
    """SplitMix64's output function (Steele, Lea and Flood 2014)."""
    word = (word ^ (word >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> uint64(27))) * uint64(0x94D049BB133111EB)
    return word ^ (word >> uint64(31))


@kernel(inline="always")
def _exponential(random_bits: np.uint32) -> float32:
    """Return −ln u for u uniform in (0, 1], to 1e-7.

    The library's logarithm would keep the loop from being vectorised, and differs between
    machines. With u = 2ᵉ·m and m near 1, ln m = 2 artanh((m − 1)/(m + 1)) is a short series.
    """
    scaled = float32(float32(int32(random_bits >> 1)) + float32(0.5))
    bits = int32(scaled.view(int32) - _SQRT_HALF_BITS)
    mantissa = int32((bits & 0x7FFFFF) + _SQRT_HALF_BITS).view(float32)
    ratio = (mantissa - float32(1)) / (mantissa + float32(1))
    square = ratio * ratio
    series = float32(2 / 3) + square * (float32(2 / 5) + square * float32(2 / 7))
    halvings = float32(int32(31 - (bits >> 23)))
    return halvings * float32(0.6931471805599453) - ratio * (float32(2) + square * series)


@kernel()
def draw_positions(key: int, block: int, ions_per_shot: float, shots: int, out: np.ndarray) -> int:
    """Write the positions of the ions in a block's first `shots`, and return their number."""
    words = np.empty(GAPS_AT_ONCE // 2, np.uint64)
    halves = words.view(np.uint32)
    gaps = np.empty(GAPS_AT_ONCE, np.int64)
    state = _mix(uint64(key) + _mix(uint64(block) * _GOLDEN))
    mean_gap, end = ONE_SHOT / ions_per_shot, shots << PHASE_BITS
    position = ions = 0
    while ions + GAPS_AT_ONCE <= len(out):
        for index in range(GAPS_AT_ONCE // 2):
            state += _GOLDEN
            words[index] = _mix(state)
        for index in range(GAPS_AT_ONCE):
            gaps[index] = int(min(_exponential(halves[index]) * mean_gap, 2.0**61))
        for index in range(GAPS_AT_ONCE):
            position += gaps[index]
            if position >= end:
                return ions + index
            out[uint64(ions + index)] = position
        ions += GAPS_AT_ONCE
    return ions


@kernel()
def _time_in_bin(phase: int, bin_: int, first_cell: np.ndarray, cell_phase: np.ndarray) -> float:
    """Return how far through its bin an ion arrives, from 0 to 1."""
    cell = first_cell[bin_]
    while cell_phase[cell + 1] <= phase:
        cell += 1
    in_cell = (phase - cell_phase[cell]) / (cell_phase[cell + 1] - cell_phase[cell])
    return (cell - first_cell[bin_] + in_cell) / (first_cell[bin_ + 1] - first_cell[bin_])


@kernel()
def record_ions(positions: np.ndarray, table: "ArrivalTable", detector: Detector) -> int:
    """Keep the ions that find the detector live, with bins in place of phases; return how many.

    Dead time acts in continuous time. Two ions' bins settle nearly every case, so the times
    within the bins are worked out only when the dead time ends in between.
    """
    _, bin_phase, first_cell, cell_phase, guide, guide_shift = table
    dead_bins, paralysable = detector
    whole_bins = int(dead_bins) if dead_bins > 0 else -2
    last_clock, last_phase, counts = -ONE_SHOT, 0, 0
    for index in range(len(positions)):
        phase = positions[index] & IN_SHOT
        step = uint64(phase) >> uint64(guide_shift)
        bin_, highest = np.int64(guide[step]), np.int64(guide[step + uint64(1)])
        while bin_ < highest:
            middle = (bin_ + highest + 1) >> 1
            if bin_phase[uint64(middle)] <= phase:
                bin_ = middle
            else:
                highest = middle - 1

        clock = positions[index] - phase + bin_  # shots lie further apart than any dead time
        waited = clock - last_clock
        live = waited > whole_bins
        if uint64(waited - whole_bins) <= uint64(1):
            now = _time_in_bin(phase, bin_, first_cell, cell_phase)
            then = _time_in_bin(last_phase, last_clock & IN_SHOT, first_cell, cell_phase)
            live = waited + now - then >= dead_bins
        positions[uint64(counts)] = clock
        counts += live
        if live | paralysable:
            last_clock, last_phase = clock, phase
    return counts


@kernel()
def count_shots(
    key: int,
    shots: tuple[int, int],
    block_shots: int,
    table: "ArrivalTable",
    detector: Detector,
    positions: np.ndarray,
    histogram: np.ndarray,
) -> None:
    """Add a range of shots to a histogram; `positions` is room for one block's ions."""
    first, last = shots
    for start in range(first - first % block_shots, last, block_shots):
        wanted = min(block_shots, last - start)
        ions = draw_positions(key, start // block_shots, table.ions_per_shot, wanted, positions)
        early = 0
        while early < ions and positions[early] >> PHASE_BITS < first - start:
            early += 1
        arrived = positions[early:ions]
        for index in range(record_ions(arrived, table, detector)):
            histogram[uint64(arrived[index] & IN_SHOT)] += 1
