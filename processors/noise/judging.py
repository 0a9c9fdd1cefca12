"""How many counts one ion is, and the spectrum in ions that the later stages see."""

from dataclasses import dataclass, replace

import numpy as np

from processors.noise.pulses import find_pulses
from processors.noise.raggedness import ragged_dispersion
from processors.noise.scatter import Floor, could_be_lines, floor_of, odd_scatter, sample_blocks
from tofcore import Spectrum
from tofcore.caveat import Caveat
from tofcore.timeline import Slices
from tofcore.timeline.tally import COUNTS

UNFIT = "the counts are not Poisson, and cannot be turned into ions"
_LEAST_MULTIPLES, _MOST_CHANCE, _FIRST_LOOK = 8, 1e-6, 64
_ROUND_STEPS, _LEAST_SINGLES = (10, 25), 5
"""A table that is made by hand has round numbers too, but not many of the very smallest."""
_LIGHTEST_MZ, _NO_FLOOR = 0.8, Floor()
_LEAST_BINS = 512
"""Fewer do not show the floor, which all the signs are held against."""
_HIDDEN_SIGMAS = 2.0
"""On a filled floor, which may be a baseline, an ion is as large as the noise could hide."""


@dataclass(frozen=True, slots=True)
class Noise:
    """The default is that of counted ions."""

    counts_per_ion: float = 1
    """Unless `is_exact`, what to divide by so that sums are no more precise than they seem."""
    is_exact: bool = True
    floor: Floor = _NO_FLOOR
    caveats: tuple[Caveat, ...] = ()

    def in_ions(self, spectrum: Spectrum) -> Spectrum:
        """Return the spectrum less any baseline, and divided by the size of an ion."""
        counts, size = spectrum.counts, self.counts_per_ion
        if not self.is_exact:
            net = (counts - self.floor.level) * (counts > self.floor.clear)
            return replace(spectrum, counts=net / size, values="corrected")
        if size == 1:
            return spectrum
        values = "counts" if spectrum.values == "scaled" else spectrum.values
        return replace(spectrum, counts=(counts // size).astype(np.int64), values=values)

    def slices_in_ions(self, slices: Slices) -> Slices:
        """Return slices that are divided likewise. What is left of one entry goes to the next."""
        if (size := self.counts_per_ion) == 1:
            return slices
        table = slices.tally.table.copy()
        table[:, COUNTS] //= size
        counts = np.diff(slices.counts.cumsum() // size, prepend=0).astype(np.int64)
        (kept,) = counts.nonzero()
        tally, starts = replace(slices.tally, table=table), kept.searchsorted(slices.starts)
        return Slices(tally, slices.frames, starts, slices.bins[kept], counts[kept])


def judge_noise(spectrum: Spectrum, is_coarse: bool = False) -> Noise:
    """Return what the counts' own scatter says of them. In coarse bins, lines are spikes too."""
    counts, scale = spectrum.counts, spectrum.instrument.calibration
    before_lines = max(int(scale.time_bins(_LIGHTEST_MZ)), 0) if scale else 0
    step = _common_step(counts, blocks := sample_blocks(counts))
    if step == 1:
        is_moot = is_coarse or spectrum.values == "scaled"
        return Noise() if is_moot else _inexact(counts, blocks, 1, before_lines) or Noise()
    if not is_coarse and (inexact := _inexact(counts // step, blocks / step, step, before_lines)):
        return inexact
    seen = f"all are multiples of {step:,}"
    is_round = any(step % one == 0 for one in _ROUND_STEPS)
    if is_round and np.count_nonzero(counts == step) < _LEAST_SINGLES and not odd_scatter(blocks):
        return Noise()
    done = "that is taken as one ion, and all but the peak list and the total are divided by it"
    return Noise(step, caveats=_caveat(seen, done))


def _common_step(counts: np.ndarray, blocks: np.ndarray) -> int:
    """Return the largest whole number that divides all counts, if chance cannot have done that."""
    some = blocks[blocks != 0][:_FIRST_LOOK]
    if np.gcd.reduce(some.astype(np.int64)) == 1:
        return 1
    filled = counts[counts != 0]
    if filled.size < _LEAST_MULTIPLES or filled.min() < 0 or (filled % 1).any():
        return 1
    step = int(np.gcd.reduce(filled.astype(np.int64)))
    return step if filled.min() < filled.max() and step**-filled.size < _MOST_CHANCE else 1


def _inexact(counts: np.ndarray, blocks: np.ndarray, step: int, before_lines: int) -> Noise | None:
    """Judge counts that are divided by their common `step`."""
    if counts.size < _LEAST_BINS:
        return None
    floor = floor_of(blocks)
    if pulses := find_pulses(counts, floor, before_lines):
        size, bins = step * pulses.dispersion, pulses.length_bins
        seen = f"single ions show as pulses of some {step * pulses.area:,.0f} counts"
        seen += f", {bins} bins long" * (bins > 1)
    elif (scatter := odd_scatter(blocks)) and (
        step > 1 or not could_be_lines(scatter, blocks, counts[:before_lines])
    ):
        hidden = _HIDDEN_SIGMAS * scatter.cell_sigma if floor.level else 0.0
        size = step * max(scatter.dispersion, hidden, 1)
        seen = f"the background's variance is {step * scatter.dispersion:,.2f} times its mean"
        floor = floor if floor.level else _NO_FLOOR
    elif dispersion := ragged_dispersion(counts, floor.clear):
        size = step * dispersion
        seen = f"within the strongest lines the variance is some {size:,.0f} times the mean"
    else:
        return None
    floor = Floor(*(step * one for one in floor))
    if floor.level:
        seen += f", on a level of {floor.level:,.0f}"
    done = f"the mass scale, class and mixture take {size:,.1f} counts as one ion"
    return Noise(size, False, floor, _caveat(seen, done))


def _caveat(seen: str, done: str) -> tuple[Caveat]:
    return (Caveat("not_poisson", f"the counts are not Poisson: {seen}; {done}"),)
