"""The shot kernel: every ion is drawn, and meets the dead time that its shot's earlier ions left.

Poisson arrivals are exponential gaps in cumulative intensity, so ions come out in order and
need no sort. An ion's *position* is its shot times `ONE_SHOT` plus its phase in that shot (see
`sim.arrivals`); one run of gaps passes through a whole block of shots. Each block has its own
random numbers, keyed on the seed and the block's number, so that any range of shots can be made
on any thread with the same result.

The work is cut into short loops with no branch that is hard to predict: each lists the few ions
that need more thought, and a second loop sees to those. That is three times faster than one loop.
Indices are cast to unsigned where it counts, which spares numba's test for negative ones.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy import float32, int32, uint32, uint64

from tofcore.jit import kernel

if TYPE_CHECKING:
    from sim.arrivals import ArrivalTable

PHASE_BITS = 40
ONE_SHOT = 1 << PHASE_BITS
_IN_SHOT = ONE_SHOT - 1
MAX_BLOCK_SHOTS = 1 << 15
GAPS_AT_ONCE = 128
_LONGEST_GAP = float(MAX_BLOCK_SHOTS * ONE_SHOT)
"""Any longer gap would end the block too; `GAPS_AT_ONCE` of these still fit in 63 bits."""
_RARE_PER_SHOT = 0.02
"""Below this, gaps of single precision could favour some bins, so a block starts at random."""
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
    state = _mix(uint64(key) + _mix(uint64(block) * _GOLDEN))
    mean_gap, end = ONE_SHOT / ions_per_shot, shots << PHASE_BITS
    position = ions = 0
    if ions_per_shot < _RARE_PER_SHOT:
        position = int(min(mean_gap * 2.0**-21, ONE_SHOT) * (_mix(~state) / 2.0**64))
    while position < end and ions + GAPS_AT_ONCE <= len(out):
        for index in range(GAPS_AT_ONCE // 2):
            state += _GOLDEN
            words[index] = _mix(state)
        for index in range(GAPS_AT_ONCE):
            gap = _exponential(halves[index]) * mean_gap
            out[uint64(ions + index)] = int(min(gap, _LONGEST_GAP))
        for index in range(GAPS_AT_ONCE):
            position += out[uint64(ions + index)]
            out[uint64(ions + index)] = position
        ions += GAPS_AT_ONCE
    while ions > 0 and out[ions - 1] >= end:
        ions -= 1
    return ions


@kernel()
def find_bins(
    positions: np.ndarray, table: "ArrivalTable", bins: np.ndarray, unsure: np.ndarray
) -> None:
    """Write the bin of every ion; `unsure` is room for as many indices."""
    guide, bin_phase, shift = table.guide, table.bin_phase, uint64(table.guide_shift)
    listed = uint64(0)
    for index in range(len(positions)):
        entry = guide[uint64(positions[index] & _IN_SHOT) >> shift]
        bins[index], unsure[listed] = entry, index
        listed += uint64(uint32(entry) >> 31)
    for index in range(np.int64(listed)):
        ion = uint32(unsure[index])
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


@kernel()
def find_lost(
    positions: np.ndarray,
    bins: np.ndarray,
    table: "ArrivalTable",
    detector: Detector,
    lost: np.ndarray,
) -> int:
    """Write the indices of the ions that find the detector dead, and return their number.

    Dead time acts in continuous time. Two ions' bins settle nearly every case, so the times
    within the bins are worked out only when the dead time ends in between.
    """
    dead_bins, paralysable = detector
    if dead_bins == 0:
        return 0
    whole_bins, close = int(dead_bins), uint64(0)
    for index in range(1, len(positions)):
        lost[close] = index
        close += uint64(uint32(bins[uint64(index)] - bins[uint64(index - 1)]) <= whole_bins + 1)

    bin_phase, first_cell, cell_phase = table.bin_phase, table.first_cell, table.cell_phase
    count, last_lost, blocker = 0, -1, 0
    for listed in range(np.int64(close)):
        ion = np.int64(lost[listed])
        blocker += (paralysable | (last_lost != ion - 1)) * (ion - 1 - blocker)
        if positions[uint64(ion)] >> PHASE_BITS != positions[uint64(blocker)] >> PHASE_BITS:
            continue
        waited = bins[uint64(ion)] - bins[uint64(blocker)]
        if waited >= whole_bins:
            now = _time_in_bin(positions[ion], bins[ion], bin_phase, first_cell, cell_phase)
            then = _time_in_bin(
                positions[blocker], bins[blocker], bin_phase, first_cell, cell_phase
            )
            if waited + now - then >= dead_bins:
                continue
        lost[uint64(count)] = last_lost = ion
        count += 1
    return count


@kernel()
def _time_in_bin(
    position: int, bin_: int, bin_phase: np.ndarray, first_cell: np.ndarray, cell_phase: np.ndarray
) -> float:
    """Return how far through its bin an ion arrives, from 0 to 1."""
    phase, begin, end = position & _IN_SHOT, bin_phase[bin_], bin_phase[bin_ + 1]
    first, cells = first_cell[bin_], first_cell[bin_ + 1] - first_cell[bin_]
    through = (phase - begin) / (end - begin)
    if cells < 2:
        return through
    cell = min(int(through * cells), cells - 1)  # right for a flat rate, and else near
    while cell > 0 and cell_phase[first + cell - 1] > phase:
        cell -= 1
    while cell < cells - 1 and cell_phase[first + cell] <= phase:
        cell += 1
    begin = cell_phase[first + cell - 1] if cell > 0 else begin
    end = cell_phase[first + cell] if cell < cells - 1 else end
    return (cell + (phase - begin) / (end - begin)) / cells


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
    bins, indices = np.empty(len(positions), np.int32), np.empty(len(positions), np.int32)
    for start in range(first - first % block_shots, last, block_shots):
        wanted = min(block_shots, last - start)
        ions = draw_positions(key, start // block_shots, table.ions_per_shot, wanted, positions)
        early = 0
        while early < ions and positions[early] >> PHASE_BITS < first - start:
            early += 1
        arrived = positions[early:ions]
        find_bins(arrived, table, bins, indices)
        for index in range(len(arrived)):
            histogram[uint32(bins[index])] += 1
        for index in range(find_lost(arrived, bins, table, detector, indices)):
            histogram[uint32(bins[uint32(indices[index])])] -= 1
