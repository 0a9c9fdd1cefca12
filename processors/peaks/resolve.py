"""From a stretch of counts to its lines: scan, fit, revise."""

import math
from dataclasses import dataclass

import numpy as np

from processors.detector import Detector
from processors.peaks.fit import fit_through_dead_time, line_price
from processors.peaks.kernels.window_fit import MOST_WIDENING
from processors.peaks.lines import ANNOUNCED, HELD, NO_LINES, TIME, UNSETTLED, merged
from processors.peaks.scan import METHODS, Method, log_threshold, scan
from processors.peaks.scan_kernel import LEAST_FWHM_CELLS, WINDOW_FWHM
from processors.peaks.stretch import Stretch, cut_stretch
from processors.peaks.windows import cut_windows, reach_fwhm, windows_with
from processors.settings import Settings
from processors.shape.prior import ShapePrior

_MOST_SCANS, _MOST_REVISIONS = 3, 4
_MOST_BORROWED_LINES = 8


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


def find_lines(
    counts: np.ndarray, detector: Detector, prior: ShapePrior, settings: Settings
) -> np.ndarray:
    """Return all the lines of a spectrum."""
    stretch = cut_stretch(counts, detector, prior.shape.fwhm_bins)
    search = Search.for_spectrum(prior, counts.size, settings)
    lines = resolve(stretch, search)
    if prior.shape.has_wings and len(lines):  # until they were fitted, tails passed for background
        lines = resolve(stretch, search, lines)
    return lines


def held_line(
    counts: np.ndarray, detector: Detector, prior: ShapePrior, lines: np.ndarray, time_bins: float
) -> np.ndarray:
    """Return the fit of one further line that is held at a flight time, among a spectrum's."""
    fwhm_bins = prior.shape.fwhm_bins_at(time_bins)
    first, stop = (int(time_bins + side * (WINDOW_FWHM * fwhm_bins + 4)) for side in (-1, 1))
    stretch = cut_stretch(counts, detector, prior.shape.fwhm_bins, first, stop)
    new = prior.guess(np.array([time_bins]), 1.0)
    new[:, HELD] = 1
    near = np.abs(lines[:, TIME] - time_bins) < reach_fwhm(prior.shape) * fwhm_bins
    fitted = _fitted(stretch, merged(lines[near], new), lines[~near], prior, 0.0)
    held: np.ndarray = fitted[fitted[:, HELD] > 0]
    return held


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
    prior, new = search.prior, None
    for _ in range(_MOST_SCANS):  # each line found clears the view of its neighbours
        new = scan(stretch, merged(lines, bystanders), prior, search.method, search.threshold, new)
        new = new[(within[0] <= new[:, TIME]) & (new[:, TIME] < within[1])]
        if not len(new):
            break
        lines = merged(lines, new)
    if lines[:, UNSETTLED].any() and prior.shape.has_wings:  # or wings stay those of first guesses
        lines = _fitted(stretch, lines, bystanders, prior, 0.0)
    for _ in range(_MOST_REVISIONS):
        if not (due := windows_with(lines, lines[:, UNSETTLED] > 0, prior.shape)).any():
            break
        others = lines[~due]
        revised = _fitted(stretch, lines[due], merged(others, bystanders), prior, search.price)
        lines = merged(others, revised)
    # What grows as wide as a line may be is a swell in the background.
    return lines[prior.width_offsets(lines) < math.log(0.99 * MOST_WIDENING)]


def resolve_run(
    counts: np.ndarray, detector: Detector, search: Search, lines: np.ndarray, first: int, stop: int
) -> tuple[slice, np.ndarray]:
    """Return which of a spectrum's `lines` a run of bins held, and the lines that it holds now."""
    shape, times = search.prior.shape, lines[:, TIME]
    fwhm_bins = max(shape.fwhm_bins_at(float(min(stop, counts.size))), LEAST_FWHM_CELLS)
    start, end, gap = first - 0.5, stop - 0.5, reach_fwhm(shape) * fwhm_bins
    low, high = times.searchsorted([start, end]).tolist()
    for _ in range(_MOST_BORROWED_LINES):  # so that no blend is cut in two
        if low > 0 and times[low - 1] > start - gap:
            low, start = low - 1, times[low - 1]
        if high < times.size and times[high] < end + gap:
            high, end = high + 1, times[high]
    margin = math.ceil((WINDOW_FWHM + 2) * fwhm_bins) + 4
    stretch = cut_stretch(counts, detector, shape.fwhm_bins, int(start) - margin, int(end) + margin)
    near_low, near_high = times.searchsorted([start - margin, end + margin])
    bystanders = np.concatenate([lines[near_low:low], lines[high:near_high]])
    own = lines[low:high].copy()
    own[:, UNSETTLED] = own[:, ANNOUNCED] = 1
    return slice(low, high), resolve(stretch, search, own, bystanders, (start, end))


def _fitted(
    stretch: Stretch, lines: np.ndarray, bystanders: np.ndarray, prior: ShapePrior, price: float
) -> np.ndarray:
    windows = cut_windows(stretch, lines, prior.shape, bystanders)
    return fit_through_dead_time(windows, lines, prior, price).lines
