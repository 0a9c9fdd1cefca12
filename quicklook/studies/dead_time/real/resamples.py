"""Scoring every correction on the same resamples of a file's shots."""

from collections.abc import Sequence

import numpy as np

from processors.dead_time.supplied import Supplied
from quicklook.studies.dead_time.cells import Cell
from quicklook.studies.dead_time.estimates import BUILT_IN, MODEL, Correction, fit_model, formula
from quicklook.studies.dead_time.real.original import Original
from quicklook.studies.dead_time.real.overlay import Overlay
from quicklook.studies.dead_time.scoring import score
from tofcore.timeline.ion_list import IonList

CASE = "strongest"


def run_resamples(
    corrections: Sequence[str | Correction],
    original: Original,
    trials: int,
    seed: int,
    ions_per_shot: float,
) -> list[Cell]:
    """Return a cell for each correction, at one yield.

    A right correction gives back the ions that arrived, with those that the file's own detector
    lost. Those losses fall on pairs within a real shot, so thinning lowers them in proportion.
    """
    overlay = Overlay(original, ions_per_shot)
    random = np.random.default_rng([seed, round(1e9 * ions_per_shot)])
    readers = [_Reader(one, original, overlay.shots) for one in corrections]
    resamples = (overlay.resample(random) for _ in range(trials))
    figures = np.array([[one.compare(*pair) for one in readers] for pair in resamples])
    own, fwhm_bins = original.own, original.shape.fwhm_bins
    truth = 1 + overlay.kept * own.loss
    return [
        score(
            Cell(ions_per_shot, fwhm_bins, CASE, None, shots=overlay.shots),
            shares / truth - 1,
            shifts_bins - overlay.kept * own.shift_bins,
            true_ions=ions_per_shot * overlay.shots,
            shared_variance=overlay.drawn_share,
            truth_doubt=overlay.kept * own.loss_doubt / truth,
        )
        for shares, shifts_bins in figures.transpose(1, 2, 0)
    ]


class _Reader:
    """Reads the line after one correction, and in the same way from the untouched ions."""

    def __init__(self, correction: str | Correction, original: Original, shots: int) -> None:
        self.original, self.shots = original, shots
        self.correct: Supplied | None = None
        self.seen = original.near
        self.centre_bins = original.centre_bins - self.seen.start
        if correction != MODEL:
            self.correct = formula(correction, [self.centre_bins], original.shape.fwhm_bins)
            if self.correct.takes_ions or correction not in BUILT_IN:  # ours look no further
                self.seen = slice(0, original.bins)

    def compare(self, arrived: IonList, recorded: IonList) -> tuple[float, float]:
        """Return the share of the line that comes back, and how far it has moved."""
        before, after = (
            np.bincount(one.bins, minlength=self.original.bins)[self.seen]
            for one in (arrived, recorded)
        )
        dead_time_bins = self.original.imposed_bins
        with np.errstate(all="ignore"):
            if self.correct is None:
                found, truth = self._fit(after, dead_time_bins), self._fit(before, 0.0)
            else:
                corrected = self.correct(after, self.shots, dead_time_bins, recorded)
                found, truth = self._sum(corrected), self._sum(before)
            return found[0] / truth[0], found[1] - truth[1]

    def _fit(self, counts: np.ndarray, dead_time_bins: float) -> tuple[float, float]:
        line = [self.centre_bins], self.original.shape
        found = fit_model(counts[None], self.shots, dead_time_bins, *line)
        return found.ions[0], found.time_bins[0]

    def _sum(self, values: np.ndarray) -> tuple[float, float]:
        line, first = self.original.line, self.seen.start
        own = values[line.start - first : line.stop - first]
        return own.sum(), own @ np.arange(own.size) / max(own.sum(), 1.0)
