"""The shot kernel: every ion is drawn, and meets the dead time that its shot's earlier ions left.

Poisson arrivals are exponential gaps in cumulative intensity, so ions come out in order and
need no sort. An ion's *position* is its shot times `ONE_SHOT` plus its phase in that shot (see
`sim.arrivals`); one run of gaps passes through a whole block of shots. Each block has its own
random numbers, keyed on the seed and the block's number, so that any range of shots can be made
on any thread with the same result.

The work is cut into short loops that do one thing each, so that most become vector instructions
and none has a branch that is hard to predict: one marks the few ions that need more thought, and
another sees to those.
Indices are cast to unsigned where it counts, which spares numba's test for negative ones.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy import float32, int32, uint32, uint64

from sim.arrivals import ONE_SHOT, PHASE_BITS, ArrivalTable
from tofcore.jit import kernel

_IN_SHOT = ONE_SHOT - 1
MAX_BLOCK_SHOTS = 1 << 15
GAPS_AT_ONCE = 128
_LONGEST_GAP = float(MAX_BLOCK_SHOTS * ONE_SHOT)
"""Any longer gap would end the block too; `GAPS_AT_ONCE` of these still fit in 63 bits."""
_RARE_PER_SHOT = 0.02
"""Below this, gaps of single precision could favour some bins, so they get more digits."""
_GOLDEN = uint64(0x9E3779B97F4A7C15)
_SQRT_HALF_BITS = 0x3F3504F3
_BYTES_TO_BITS = uint64(0x0102040810204080)
"""A word of eight bytes, each 0 or 1, times this has them as the bits of its top byte."""
_leaf_kernel = kernel(forceinline=True, _nrt=False)
"""For one that allocates nothing: numba then counts no references to the table's arrays."""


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
def _exponential(random_bits: uint32) -> float32:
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
    halves = words.view(uint32)
    exponentials, gaps = np.empty(GAPS_AT_ONCE, np.float32), np.empty(GAPS_AT_ONCE)
    state = _mix(uint64(key) + _mix(uint64(block) * _GOLDEN))
    mean_gap, end = ONE_SHOT / ions_per_shot, shots << PHASE_BITS
    position = ions = 0
    while position < end and ions + GAPS_AT_ONCE <= len(out):
        for index in range(len(words)):
            state += _GOLDEN
            words[index] = _mix(state)
        for index in range(len(halves)):
            exponentials[index] = _exponential(halves[index])
        for index in range(len(gaps)):
            gaps[index] = min(exponentials[index] * mean_gap, _LONGEST_GAP)
        if ions_per_shot < _RARE_PER_SHOT:
            for index in range(len(gaps)):
                uniform = _mix(~state + uint64(index)) / 2.0**64
                gaps[index] += uniform * min(mean_gap * 2.0**-21, ONE_SHOT)
        for index in range(GAPS_AT_ONCE):
            position += int(gaps[index])
            out[uint64(ions + index)] = position
        ions += GAPS_AT_ONCE
    while ions > 0 and out[ions - 1] >= end:
        ions -= 1
    return ions


@kernel()
def _no_marks(ions: int) -> np.ndarray:
    """Return a byte for each ion, in whole groups of 64."""
    return np.zeros((ions + 63) // 64 * 64, np.uint8)


@kernel()
def _marked(marks: np.ndarray) -> np.ndarray:
    """Return `np.flatnonzero(marks)`, at a cost that follows the marked."""
    words, found, count = marks.view(uint64), np.empty(len(marks), uint32), 0
    for group in range(len(marks) // 64):
        bits = uint64(0)
        for word in range(8):
            eight = words[uint64(8 * group + word)] * _BYTES_TO_BITS >> uint64(56)
            bits |= eight << uint64(8 * word)
        while bits:
            found[uint64(count)] = 64 * group + np.int64(trailing_zeros(bits))
            bits &= bits - uint64(1)
            count += 1
    return found[:count]


@kernel()
def find_bins(positions: np.ndarray, table: ArrivalTable) -> np.ndarray:
    """Return the bin of every ion."""
    bins, unsure = np.empty(len(positions), int32), _no_marks(len(positions))
    guide, bin_phase, shift = table.guide, table.bin_phase, uint64(table.guide_shift)
    for index in range(len(positions)):
        bins[index] = guide[uint64(positions[index] & _IN_SHOT) >> shift]
    for index in range(len(positions)):
        unsure[index] = bins[index] < 0
    for ion in _marked(unsure):
        phase = positions[ion] & _IN_SHOT
        step = uint64(phase) >> shift
        following = guide[step + uint64(1)]
        low, high = np.int64(~bins[ion]), np.int64(max(following, ~following))
        # Where the rate is flat across the step, the first guess or the next bin is right.
        bin_ = low + ((high - low) * (phase - np.int64(step << shift)) >> table.guide_shift)
        bin_ += bin_phase[uint64(bin_ + 1)] <= phase
        while phase < bin_phase[uint64(bin_)] or phase >= bin_phase[uint64(bin_ + 1)]:
            if phase < bin_phase[uint64(bin_)]:
                high = bin_ - 1
            else:
                low = bin_ + 1
            bin_ = (low + high) >> 1
        bins[ion] = bin_
    return bins


@kernel()
def find_live(
    positions: np.ndarray, bins: np.ndarray, table: ArrivalTable, detector: Detector
) -> np.ndarray:
    """Return which ions find the detector live.

    Dead time acts in continuous time. Two ions' bins settle nearly every case, so the times
    within the bins are worked out only when the dead time may end in between.
    """
    dead_bins, paralysable = detector
    live = np.ones(len(positions), np.bool_)
    if dead_bins == 0:
        return live
    whole_bins, close = int(dead_bins), _no_marks(len(positions))
    for index in range(len(positions) - 1):
        close[index + 1] = uint32(bins[index + 1] - bins[index]) <= uint32(whole_bins + 1)

    last_lost, blocker, timed, live_again = -1, 0, -1, 0
    for ion in _marked(close):
        # The ion before began the dead time, unless it was itself lost to it.
        blocker += (paralysable | (last_lost != ion - 1)) * (ion - 1 - blocker)
        began = positions[uint64(blocker)]
        if positions[ion] >> PHASE_BITS != began >> PHASE_BITS:
            continue
        if bins[ion] - bins[uint64(blocker)] >= whole_bins:
            if timed != blocker:
                time = _time_at(began & _IN_SHOT, bins[uint64(blocker)], table)
                timed, live_again = blocker, _phase_at(time + dead_bins, table)
            if positions[ion] & _IN_SHOT >= live_again:
                continue
        live[ion], last_lost = False, np.int64(ion)  # type: ignore[assignment]
    return live


@kernel()
def find_times(positions: np.ndarray, bins: np.ndarray, table: ArrivalTable) -> np.ndarray:
    """Return the time of every ion; here bin i runs from i to i + 1."""
    times = np.empty(len(positions))
    for index in range(len(positions)):
        times[index] = _time_at(positions[index] & _IN_SHOT, bins[index], table)
    return times


@_leaf_kernel
def _time_at(phase: int, bin_: int, table: ArrivalTable) -> float:
    """Return the time of a phase in a known bin; here bin i runs from i to i + 1."""
    first = table.first_cell[uint64(bin_)]
    cells = max(table.first_cell[uint64(bin_ + 1)] - first, 1)
    cell, left = 0, cells
    while left > 1:
        half = left >> 1
        later = table.cell_phase[uint64(first + cell + half - 1)] <= phase
        cell += half & -np.int64(later)  # type: ignore[assignment]
        left -= half
    begin, end = _cell_edges(bin_, cell, cells, table)
    return bin_ + (cell + (phase - begin) / (end - begin)) / cells


@_leaf_kernel
def _phase_at(time: float, table: ArrivalTable) -> int:
    """Return the first phase at or after a time."""
    bin_ = int(time)
    if bin_ >= len(table.bin_phase) - 1:
        return ONE_SHOT
    cells = max(table.first_cell[uint64(bin_ + 1)] - table.first_cell[uint64(bin_)], 1)
    through = (time - bin_) * cells
    cell = min(int(through), cells - 1)
    begin, end = _cell_edges(bin_, cell, cells, table)
    return begin + math.ceil((through - cell) * (end - begin))


@_leaf_kernel
def _cell_edges(bin_: int, cell: int, cells: int, table: ArrivalTable) -> tuple[int, int]:
    at = table.first_cell[uint64(bin_)] + cell
    begin = table.cell_phase[uint64(at - 1)] if cell > 0 else table.bin_phase[uint64(bin_)]
    end = table.cell_phase[uint64(at)] if cell < cells - 1 else table.bin_phase[uint64(bin_ + 1)]
    return begin, end


@kernel()
def count_shots(
    key: int,
    shots: tuple[int, int],
    block_shots: int,
    table: ArrivalTable,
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
        bins = find_bins(arrived, table)
        live = find_live(arrived, bins, table, detector)
        for index in range(len(arrived)):
            histogram[uint32(bins[index])] += live[index]
