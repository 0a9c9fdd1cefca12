"""When a shot's ions arrive: the cumulative intensity of lines and background, as a table.

An ion's *phase* is the share of a shot's ions that are expected before it, as an integer below
`ONE_SHOT`. Phases are uniform, and this table turns them into bins and times.
"""

import math
from typing import NamedTuple

import numpy as np

from tofcore.jit import kernel

PHASE_BITS = 40
ONE_SHOT = 1 << PHASE_BITS
_FWHM_PER_SIGMA = 2 * math.sqrt(2 * math.log(2))
_CORE_FWHM = 2.5
"""A line's core reaches this many widths each way: 5.9 σ, all but 4e-9 of a Gaussian."""
_FAINTEST_TAIL = 1e-10
"""Ions a shot and bin at which a Lorentzian tail ends: 0.001 counts in 10 million shots."""
_TAIL_LENGTHS, _SHORTEST_TAIL_FWHM = 20.0, 0.02
"""An exponential ends after the first. One shorter than the second would overflow, and is none."""
_FAINTEST_TOTAL = 1e-20
_MAX_CELLS_PER_BIN = 256
_MAX_FINE_CELLS = 2**20


class ArrivalTable(NamedTuple):
    """Every bin gets its exact share of the ions; within a bin, the rate is flat in each cell."""

    ions_per_shot: float
    """Of the ions that arrive inside the recorded range."""
    bin_phase: np.ndarray
    """The phase at each bin's edge."""
    first_cell: np.ndarray
    """Bin i is cut into the equal cells from `first_cell[i]` up to `first_cell[i + 1]`.

    A bin outside every line's core has none."""
    cell_phase: np.ndarray
    """The phase at each cell's end."""
    guide: np.ndarray
    """The bin at each of 2ⁿ equal steps in phase; as ~bin where it ends within the step."""
    guide_shift: int


def tabulate_arrivals(
    bins: int,
    centres: np.ndarray,
    fwhm_bins: np.ndarray,
    ions_per_shot: np.ndarray,
    lorentzian_fraction: float,
    background_per_shot: float,
    tail_bins: np.ndarray | None = None,
) -> ArrivalTable:
    """Tabulate lines, with centres in bins, on a background that is even over the bins.

    A line's Gaussian is convolved with an exponential of `tail_bins`, which is early below 0.
    """
    tail_bins = np.zeros(len(centres)) if tail_bins is None else tail_bins
    first_cell = np.zeros(bins + 1, np.int32)
    _cut_bins(centres, fwhm_bins, _cells_wanted(fwhm_bins, ions_per_shot), first_cell)
    cell_ions = np.zeros(first_cell[-1])
    bin_ions = np.full(bins, background_per_shot / bins)
    _add_lines(
        (centres, fwhm_bins, ions_per_shot, tail_bins),
        lorentzian_fraction,
        first_cell,
        cell_ions,
        bin_ions,
    )
    total = float(cell_ions.sum() + bin_ions.sum())
    total = total if total > _FAINTEST_TOTAL else 0.0
    guide_bits = min(max((256 * len(centres)).bit_length(), 12), 17)
    table = ArrivalTable(
        total,
        np.zeros(bins + 1, np.int64),
        first_cell,
        np.zeros(len(cell_ions), np.int64),
        np.full(2**guide_bits + 1, bins - 1, np.int32),
        PHASE_BITS - guide_bits,
    )
    if total > 0:
        _accumulate(cell_ions, bin_ions, table)
    return table


def _cells_wanted(fwhm_bins: np.ndarray, ions_per_shot: np.ndarray) -> np.ndarray:
    """Return cells a bin for each line's core.

    Cells matter only to the dead time. Their error falls with their width squared, so strong
    lines, whose counts would show it, and narrow lines get more.
    """
    cells = np.clip(80 * np.cbrt(ions_per_shot) / np.minimum(fwhm_bins, 2.5), 1, _MAX_CELLS_PER_BIN)
    in_all = (cells * 2 * _CORE_FWHM * fwhm_bins).sum()
    return np.ceil(cells / max(1.0, in_all / _MAX_FINE_CELLS)).astype(np.int32)


@kernel()
def _cut_bins(
    centres: np.ndarray, fwhm_bins: np.ndarray, cells: np.ndarray, first_cell: np.ndarray
) -> None:
    """Give each bin as many cells as any line whose core covers it wants."""
    bins = len(first_cell) - 1
    for line in range(len(centres)):
        low, high = _bins_near(centres[line], _CORE_FWHM * fwhm_bins[line], bins)
        for bin_ in range(low, high):
            first_cell[bin_ + 1] = max(first_cell[bin_ + 1], cells[line])
    cells_so_far = 0
    for edge in range(1, bins + 1):
        cells_so_far += first_cell[edge]
        first_cell[edge] = cells_so_far


@kernel()
def _add_lines(
    lines: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    lorentzian_fraction: float,
    first_cell: np.ndarray,
    cell_ions: np.ndarray,
    bin_ions: np.ndarray,
) -> None:
    """Integrate each line's core over the cells, and its tails over whole bins."""
    centres, fwhm_bins, ions_per_shot, tail_bins = lines
    for line in range(len(centres)):
        centre, fwhm, ions = centres[line], fwhm_bins[line], ions_per_shot[line]
        low, high = _bins_near(centre, _CORE_FWHM * fwhm, len(bin_ions))
        tail = tail_bins[line] if abs(tail_bins[line]) > _SHORTEST_TAIL_FWHM * fwhm else 0.0
        before = _share_before(low - 0.5 - centre, fwhm, lorentzian_fraction, tail)
        for bin_ in range(low, high):
            cells = first_cell[bin_ + 1] - first_cell[bin_]
            for cell in range(cells):
                edge = bin_ - 0.5 + (cell + 1) / cells
                share = _share_before(edge - centre, fwhm, lorentzian_fraction, tail)
                cell_ions[first_cell[bin_] + cell] += ions * max(share - before, 0.0)
                before = share

        first, last = _bins_near(
            centre, _CORE_FWHM * fwhm + _TAIL_LENGTHS * abs(tail), len(bin_ions)
        )
        for bin_ in range(high if tail > 0 else first, last if tail > 0 else low):
            share = _share_before(bin_ + 0.5 - centre, fwhm, 0.0, tail)
            share -= _share_before(bin_ - 0.5 - centre, fwhm, 0.0, tail)
            bin_ions[bin_] += ions * (1 - lorentzian_fraction) * max(share, 0.0)

        half, area = fwhm / 2, ions * lorentzian_fraction / math.pi
        first, last = _bins_near(centre, math.sqrt(area * half / _FAINTEST_TAIL), len(bin_ions))
        _add_tail(bin_ions[first:low], first - centre, half, area)
        _add_tail(bin_ions[high:last], high - centre, half, area)


@kernel()
def _add_tail(bin_ions: np.ndarray, from_centre: float, half_width: float, area: float) -> None:
    """The arctangents at a bin's two edges differ by the arctangent of `step`."""
    for index in range(len(bin_ions)):
        step = half_width / (half_width**2 + (from_centre + index) ** 2 - 0.25)
        # Outside the core step stays below 0.2, where this Padé form is right to 3e-5.
        bin_ions[index] += area * 3 * step / (3 + step * step)


@kernel()
def _bins_near(centre: float, reach_bins: float, bins: int) -> tuple[int, int]:
    low, high = centre - reach_bins + 0.5, centre + reach_bins + 1.5
    return int(min(max(low, 0.0), bins)), int(min(max(high, 0.0), bins))


@kernel()
def _share_before(
    from_centre: float, fwhm: float, lorentzian_fraction: float, tail: float
) -> float:
    gaussian = 0.5 * math.erfc(-from_centre / fwhm * (_FWHM_PER_SIGMA / math.sqrt(2)))
    if tail != 0:
        sigma, side = fwhm / _FWHM_PER_SIGMA, math.copysign(1.0, tail)
        decay, z = sigma / abs(tail), side * from_centre / sigma
        if z > -8:
            held_back = 0.5 * math.erfc((decay - z) / math.sqrt(2))
            gaussian -= side * held_back * math.exp(decay * (decay / 2 - z))
    if lorentzian_fraction == 0:
        return gaussian
    lorentzian = 0.5 + math.atan(2 * from_centre / fwhm) / math.pi
    return gaussian + lorentzian_fraction * (lorentzian - gaussian)


@kernel()
def _accumulate(cell_ions: np.ndarray, bin_ions: np.ndarray, table: ArrivalTable) -> None:
    """Fill in the table's phases and its guide."""
    total, bin_phase, first_cell, cell_phase, guide, guide_shift = table
    phase_per_ion = ONE_SHOT / total
    so_far, step = 0.0, 0
    for bin_ in range(len(bin_ions)):
        cells = first_cell[bin_ + 1] - first_cell[bin_]
        if cells == 0:
            so_far += bin_ions[bin_]
        for cell in range(first_cell[bin_], first_cell[bin_ + 1]):
            so_far += cell_ions[cell] + bin_ions[bin_] / cells
            cell_phase[cell] = int(so_far * phase_per_ion + 0.5)
        end = min(int(so_far * phase_per_ion + 0.5), ONE_SHOT)
        if bin_ == len(bin_ions) - 1:
            end = ONE_SHOT
        bin_phase[bin_ + 1] = end
        while step << guide_shift < end:
            guide[step] = bin_ if (step + 1) << guide_shift <= end else ~bin_
            step += 1
