"""Lines that have lost counts which no model can give back: their shape is not their own."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from processors.detector import Overload
from processors.rough_peaks import RoughPeaks
from tofcore import Calibration, Spectrum
from tofcore.caveat import Caveat

_MOST_CHANCE, _LEAST_CEILING = 3e-4, 30
_LEAST_FIRED, _SKEWING_FIRED, _SKEWING_COUNTS = 0.2, 0.3, 200_000
"""Counts a shot. The first loses a tenth; with the second, or so many counts, the skew shows."""
_MOST_FIRED = 2.0
"""A detector that records more in one line recovers well within it."""
_ONCE, _WIDEST_NS = 1.02, 25.0
"""Only in a line this narrow can more than one count a shot still mean a large loss."""
_FOOT_SHARE, _RISE_SIGMAS, _REACH = 1e-3, 4.0, 4.0
_SHIFT_FWHM_PER_YIELD, _MOST_YIELD = 0.12, 5.0  # Lehto et al. (2015), eq. 9
_CLIPPED_SHIFT = 0.1
"""Of the flat top's length: where in it an uneven line's own top lay is not known."""


def find_overloads(spectrum: Spectrum, rough: Callable[[], RoughPeaks]) -> tuple[Overload, ...]:
    """Return the clipped lines, and those that fire in many shots with no dead time known.

    Only the second kind needs the `rough` peaks, which cost more than all of this.
    """
    if spectrum.values != "counts":
        return ()
    found: list[Overload] = []
    shots = spectrum.shots if spectrum.instrument.dead_time_bins is None else None
    for one in (*_clipped(spectrum.counts), *(_firing(spectrum, shots, rough()) if shots else ())):
        if not any(other.first <= one.time_bins < other.stop for other in found):
            found.append(one)
    return tuple(found)


def _clipped(counts: np.ndarray) -> Iterator[Overload]:
    """Counting noise spreads the fullest bins over some 3√n values, so they rarely tie."""
    if (ceiling := int(counts.max())) < _LEAST_CEILING:
        return
    spread = 3 * math.sqrt(ceiling)
    (near,) = (counts > int(ceiling - spread)).nonzero()
    full = near[counts[near] == ceiling]
    (breaks,) = (np.diff(full) > 1).nonzero()
    is_register = ceiling & (ceiling + 1) == 0
    by_chance = (near.size - full.size + 1) / spread
    log_chance = (full.size - 1) * math.log(by_chance) - math.lgamma(full.size)
    if log_chance - is_register * math.log(ceiling) > math.log(_MOST_CHANCE):
        return
    firsts, lasts = full[np.append(0, breaks + 1)], full[np.append(breaks, -1)]
    if not is_register and set((lasts - firsts + 1).tolist()) in ({1}, {2}):
        return  # equal or symmetric lines that were made without noise
    for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True):
        length = last - first + 1
        span = _span(counts, first, last, _REACH * (length + 8))
        yield Overload(*span, (first + last) / 2, max(_CLIPPED_SHIFT * length, 0.3), ceiling)


def _firing(spectrum: Spectrum, shots: int, rough: RoughPeaks) -> Iterator[Overload]:
    counts, instrument = spectrum.counts, spectrum.instrument
    if rough.counts.max(initial=0) > _MOST_FIRED * shots:
        return
    for k in np.flatnonzero(rough.counts > 0.7 * _LEAST_FIRED * shots):
        top, fwhm_bins = round(rough.time_bins[k]), float(rough.fwhm_bins[k])
        first, stop = _span(
            counts, top - int(fwhm_bins / 2), top + int(fwhm_bins / 2), _REACH * fwhm_bins
        )
        fired = float(counts[first:stop].sum() - rough.background[k] * (stop - first)) / shots
        is_narrow = fwhm_bins * (instrument.bin_ns or math.inf) < _WIDEST_NS
        least = _LEAST_FIRED if fired * shots > _SKEWING_COUNTS else _SKEWING_FIRED
        if least < fired < (_MOST_FIRED if is_narrow else _ONCE):
            ions_per_shot = -math.log(max(1 - fired, math.exp(-_MOST_YIELD)))
            shift_bins = _SHIFT_FWHM_PER_YIELD * fwhm_bins * ions_per_shot
            yield Overload(first, stop, float(rough.time_bins[k]), shift_bins, fired=fired)


def overload_caveats(overloads: tuple[Overload, ...], scale: Calibration | None) -> list[Caveat]:
    """Say what was seen of the clipped lines, and of each that fires in many shots."""

    def place(one: Overload) -> str:
        return f"m/z {scale.mz(one.time_bins):.2f}" if scale else f"bin {one.time_bins:.0f}"

    sentences = []
    if clipped := [one for one in overloads if one.ceiling]:
        where = place(max(clipped, key=lambda one: one.stop - one.first))
        where += f" and {len(clipped) - 1} more" * (len(clipped) > 1)
        sentences.append(f"the top is clipped at {clipped[0].ceiling:,} counts a bin, at {where}")
    for one in (one for one in overloads if not one.ceiling):
        often = (
            f"in {one.fired:.0%} of the shots" if one.fired < 1 else f"{one.fired:.2f} times a shot"
        )
        sentences.append(f"the line at {place(one)} fires {often}, and no dead time is stated")
    return [
        Caveat("saturated", f"{one}: counts are lost, and a blend would not show")
        for one in sentences
    ]


def _span(counts: np.ndarray, first: int, last: int, reach_bins: float) -> tuple[int, int]:
    """Widen a line's top to its feet, or to the valley before a neighbour."""
    first, last = max(first, 0), min(last, counts.size - 1)
    foot, lengths = _FOOT_SHARE * counts[first : last + 1].max(), []
    for flank in (counts[first::-1], counts[last:]):
        roots = np.sqrt(flank[: int(reach_bins) + 2])  # whose noise is 1/2
        rises = roots > 1.1 * np.minimum.accumulate(roots) + _RISE_SIGMAS / 2
        end = int(np.append(rises | (roots**2 <= foot), True).argmax())
        lengths.append(int(roots[: end + 1].argmin()))
    return first - lengths[0], last + lengths[1] + 1
