"""The detector: its dead time, and how many shots were still listening in each bin."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tofcore import Spectrum

_DEEPEST_YIELD, _LEAST_LIVE_SHOTS = 7.0, 10
RIVAL_SIGMAS = (-3, 3)


@dataclass(frozen=True, slots=True)
class Overload:
    """The bins of a line that is cut off at a `ceiling`, or else has `fired` counts a shot."""

    first: int
    stop: int
    time_bins: float
    time_sigma_bins: float
    ceiling: int | None = None
    fired: float = 0.0

    def holds(self, time_bins: np.ndarray) -> np.ndarray:
        """Say of each flight time whether it lies within."""
        return (self.first - 0.5 <= time_bins) & (time_bins < self.stop - 0.5)


@dataclass(frozen=True, slots=True, eq=False)
class Detector:
    """The shots and the dead time that every stage allows for. The default allows for none."""

    shots: int = 1
    dead_time_bins: float = 0.0
    uncorrected: str | None = None
    """Why a spectrum's dead time is not allowed for."""
    gain: np.ndarray | None = None
    """Where the yield was uneven, each bin's ions a count, by the bin-by-bin formula in each part.

    `shots` are then those of an even exposure that is as intense.
    """
    saturated_bins: np.ndarray | None = None
    """The bins that left no shot live in some part of such an exposure."""
    overloads: tuple[Overload, ...] = ()
    """The lines that have lost counts in a way that the dead time does not describe."""
    rivals: tuple[tuple["Detector", ...], ...] = ()
    """For each thing that is not known exactly, detectors that are a few errors off in it."""
    is_contradicted: bool = False
    """Whether single ions have ruled out this dead time."""
    is_supplied: bool = False
    """Whether `gain` is a user's correction, to which nothing is added."""

    @classmethod
    def of(cls, spectrum: Spectrum, most_counts: float | None = None) -> "Detector":
        """Return a spectrum's detector. `most_counts` spares the search for its fullest bin."""
        shots, dead_time_bins = spectrum.shots or 0, spectrum.instrument.dead_time_bins or 0.0
        why = why_uncorrected(spectrum)
        if not why and dead_time_bins:
            most_counts = spectrum.counts.max() if most_counts is None else most_counts
            if most_counts > shots * math.ceil(1 / dead_time_bins):
                why = (
                    f"a bin holds {most_counts:,.0f} counts, more than {shots:,} shots can record: "
                    "the shots or the dead time are wrong"
                )
        return cls(uncorrected=why) if why else cls(shots, dead_time_bins)

    def unsure_by(self, sigma_bins: float) -> "Detector":
        """Return this detector with the rivals of a dead time that has an error."""
        if self.uncorrected or not sigma_bins:
            return self
        others = (max(self.dead_time_bins + side * sigma_bins, 0) for side in RIVAL_SIGMAS)
        return replace(self, rivals=(tuple(Detector(self.shots, one) for one in others),))

    @property
    def most_ions(self) -> float:
        """The ions within one dead time past which too few shots stay live to measure more."""
        if not self.dead_time_bins:
            return math.inf
        return self.shots * min(_DEEPEST_YIELD, math.log(2 + self.shots / _LEAST_LIVE_SHOTS))

    def cells(
        self, counts: np.ndarray, first: int = 0, stop: int | None = None, cell_bins: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the counts and the live share of a run of bins, in whole cells of `cell_bins`."""
        lead = min(first // cell_bins, math.ceil(self.dead_time_bins / cell_bins) + 1)
        part = counts[first - lead * cell_bins : stop]
        cells = _in_cells(part, cell_bins)
        if not self.dead_time_bins and self.gain is None:
            return cells[lead:], np.ones(cells[lead:].size)
        live = live_share(cells, self.shots, self.dead_time_bins / cell_bins)
        if self.gain is not None:
            gain = self.gain[first - lead * cell_bins : stop]
            live = cell_bins / _in_cells(gain, cell_bins) if self.is_supplied else live
            np.divide(cells, _in_cells(part * gain, cell_bins), out=live, where=cells > 0)
        return cells[lead:], live[lead:]

    def own_dead_share(self, fwhm_bins: np.ndarray) -> np.ndarray:
        """Return about what share of a line's ions arrives within one dead time."""
        share: np.ndarray = np.tanh(self.dead_time_bins / fwhm_bins)
        return share

    def saturated(
        self, ions: np.ndarray, fwhm_bins: np.ndarray, time_bins: np.ndarray | None = None
    ) -> np.ndarray:
        """Say of each line whether it is overloaded, or leaves too few shots live to measure."""
        saturated: np.ndarray = ions * self.own_dead_share(fwhm_bins) > self.most_ions
        if self.saturated_bins is not None and time_bins is not None:
            ends = self.saturated_bins.searchsorted([time_bins - fwhm_bins, time_bins + fwhm_bins])
            saturated |= ends[1] > ends[0]
        if time_bins is not None:
            for one in self.overloads:
                saturated |= one.holds(time_bins)
        return saturated


def _in_cells(values: np.ndarray, cell_bins: int) -> np.ndarray:
    if cell_bins == 1:
        return values.astype(float)
    whole = values[: values.size // cell_bins * cell_bins]
    return np.add.reduceat(whole, np.arange(0, whole.size, cell_bins), dtype=float)


def why_uncorrected(spectrum: Spectrum) -> str | None:
    """Return why the spectrum's dead time cannot be corrected, or None if it can."""
    if spectrum.values == "corrected":
        return "the file is already corrected for it"
    if spectrum.values != "counts":
        return "the values are not counts"
    if spectrum.instrument.dead_time_bins is None:
        return "the dead time is unknown; dead_time_ns and bin_ns in the header or profile give it"
    if not spectrum.shots:
        return "the number of shots is unknown" if spectrum.shots is None else "there are no shots"
    return None


def live_share(counts: np.ndarray, shots: float, dead_time_bins: float) -> np.ndarray:
    """Return the share of shots that were live, averaged over each bin.

    Given this, a bin's counts have the likelihood of a Poisson variable with mean ions × live
    share, and it carries the binomial statistics of strong lines with it.

    >>> live_share(np.array([0, 50, 0, 0, 0]), 100, 2.0).tolist()
    [1.0, 0.75, 0.5, 0.75, 1.0]
    """
    share = counts_before(np.asarray(counts, dtype=float), dead_time_bins)
    share *= -1 / shots
    share += 1
    return np.maximum(share, 0.5 / shots, out=share)


def counts_before(counts: np.ndarray, dead_time_bins: float) -> np.ndarray:
    """Return the counts in the last dead time, averaged over each bin.

    Counts are taken to lie evenly within their bins, so a bin's own count half.
    """
    whole, part = min(int(dead_time_bins), counts.size), dead_time_bins % 1
    edge = 1 - (1 - part) ** 2 / 2, part * part / 2
    if 0 < whole < 10:  # numpy has a quick way with up to 11 weights
        return np.convolve(counts, [0.5, *[1.0] * (whole - 1), *edge])[: counts.size]
    so_far = np.cumsum(counts)
    before: np.ndarray = so_far - counts / 2
    before[whole:] += (edge[0] * counts - so_far)[: counts.size - whole]
    before[whole + 1 :] += edge[1] * counts[: max(counts.size - whole - 1, 0)]
    return before
