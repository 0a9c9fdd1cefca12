"""From a stretch of counts to its lines: scan, fit, revise."""

import math
from dataclasses import dataclass

import numpy as np

from processors.peaks.fit import Fit, fit_windows
from processors.peaks.fit_kernel import MOST_WIDENING
from processors.peaks.lines import COLUMNS, TIME, UNSETTLED, merged
from processors.peaks.revise import line_price, revise
from processors.peaks.scan import METHODS, Method, log_threshold, scan
from processors.peaks.shape_prior import ShapePrior
from processors.peaks.stretch import Stretch
from processors.peaks.windows import cut_windows, windows_with
from processors.settings import Settings

NO_LINES = np.empty((0, COLUMNS))
_MOST_SCANS, _MOST_REVISIONS = 3, 4


@dataclass(frozen=True, slots=True, eq=False)
class Search:
    """What to look for, and how much evidence it takes."""

    prior: ShapePrior
    method: Method
    threshold: float
    price: float

    @classmethod
    def for_spectrum(cls, prior: ShapePrior, bins: int, settings: Settings) -> "Search":
        """Return the search that holds the settings' false-alarm rate over a whole spectrum."""
        threshold = log_threshold(prior, bins, settings.false_alarm)
        return cls(prior, METHODS[settings.method], threshold, line_price(settings.false_alarm))


def resolve(
    stretch: Stretch,
    search: Search,
    lines: np.ndarray = NO_LINES,
    bystanders: np.ndarray = NO_LINES,
    within: tuple[float, float] = (-math.inf, math.inf),
) -> np.ndarray:
    """Return the stretch's lines, starting from any that are known.

    New lines are taken only `within` those flight times. `bystanders`, the lines outside, are
    allowed for but not fitted.
    """
    prior = search.prior
    for _ in range(_MOST_SCANS):  # each line found clears the view of its neighbours
        new = scan(stretch, merged(lines, bystanders), prior, search.method, search.threshold)
        new = new[(within[0] <= new[:, TIME]) & (new[:, TIME] < within[1])]
        if not len(new):
            break
        lines = merged(lines, new)
    if len(lines) and prior.shape.has_wings:  # so that the wings are not those of first guesses
        lines = _fitted(stretch, lines, bystanders, prior).lines
    for revision in range(_MOST_REVISIONS + 1):
        if not (due := windows_with(lines, lines[:, UNSETTLED] > 0)).any():
            break
        fit = _fitted(stretch, lines[due], merged(lines[~due], bystanders), prior)
        if revision == _MOST_REVISIONS:
            fit.lines[:, UNSETTLED] = 0
        lines = merged(lines[~due], revise(fit, prior, search.price)[0])
    # What grows as wide as a line may be is a swell in the background.
    return lines[prior.width_offsets(lines) < math.log(0.99 * MOST_WIDENING)]


def _fitted(stretch: Stretch, lines: np.ndarray, bystanders: np.ndarray, prior: ShapePrior) -> Fit:
    return fit_windows(cut_windows(stretch, lines, prior.shape.chen, bystanders), lines, prior)
