"""Four peak pickers at one false-alarm rate: `python -m validation.peak_pickers`.

For each background, each picker gets the lowest threshold at which at most 5 % of finished blanks
have a line. That takes knowing the background, and holds for one look only. The thresholds as
shipped have neither fault.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import ndimage, signal

from processors import Settings
from processors.detector import Detector
from processors.peaks import find_peaks
from processors.peaks.lines import TIME
from processors.peaks.resolve import NO_LINES
from processors.peaks.scan import METHODS, scan
from processors.peaks.stretch import cut_stretch
from processors.shape.prior import ShapePrior
from tofcore import Spectrum
from tofcore.line_shape import LineShape
from validation.detection import distances_bins, simulated, weak_lines
from validation.verdict import Check, conclude

Picker = Callable[[Spectrum, float], np.ndarray]
_BLANKS, _SPECTRA, _FALSE_ALARM = 200, 25, 0.05
_PRIOR = ShapePrior(LineShape(2.5))


def scanned(method: str, spectrum: Spectrum, threshold: float) -> np.ndarray:
    """Return the flight times at which one of our methods passes a log threshold."""
    stretch = cut_stretch(spectrum.counts, Detector(), _PRIOR.shape.fwhm_bins)
    return scan(stretch, NO_LINES, _PRIOR, METHODS[method], threshold)[:, TIME]


def boxcar(spectrum: Spectrum, threshold: float) -> np.ndarray:
    """Lehto et al. (2015), §5.1: maxima of a 5-bin sum, over the lower of those 20 bins away."""
    sums = ndimage.convolve1d(spectrum.counts, np.ones(5, int), mode="constant")
    tops, _ = signal.find_peaks(sums)
    tops = tops[(tops >= 20) & (tops < sums.size - 20)]
    return tops[sums[tops] - np.minimum(sums[tops - 20], sums[tops + 20]) > threshold]


def prominent(spectrum: Spectrum, threshold: float) -> np.ndarray:
    """Return the maxima that `scipy.signal.find_peaks` finds prominent."""
    tops: np.ndarray = signal.find_peaks(spectrum.counts, prominence=threshold, wlen=41)[0]
    return tops


def shipped(method: str, spectrum: Spectrum, false_alarm: float) -> np.ndarray:
    """Return the report's flight times."""
    peaks = find_peaks(spectrum, Settings(method=method, false_alarm=false_alarm)).peaks or []
    return np.array([peak["time_bins"] for peak in peaks])


def _alarms(pick: Picker, blanks: list[Spectrum], threshold: float) -> float:
    return float(np.mean([pick(blank, threshold).size > 0 for blank in blanks]))


def _lowest_threshold(pick: Picker, blanks: list[Spectrum]) -> float:
    low, high = 0.0, 40.0
    for _ in range(9):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if _alarms(pick, blanks, middle) > _FALSE_ALARM else (low, middle)
        )
    return high


def compare(counts: int, level: float) -> Iterator[Check]:
    """Lines of some counts, on a background of `level` a bin."""
    blanks = [simulated({}, level, seed).spectrum() for seed in range(_BLANKS)]
    exposures = [weak_lines(counts, level, seed) for seed in range(_SPECTRA)]
    pickers: dict[str, Picker] = {name: partial(scanned, name) for name in METHODS}
    pickers |= {"Lehto's boxcar": boxcar, "scipy find_peaks": prominent}
    rows = [(name, pick, _lowest_threshold(pick, blanks)) for name, pick in pickers.items()]
    rows += [(f"{name}, as shipped", partial(shipped, name), _FALSE_ALARM) for name in METHODS]
    for name, pick, threshold in rows:
        found = [
            distances_bins(pick(one.spectrum(), threshold), one).min(axis=0, initial=np.inf) < 2
            for one in exposures
        ]
        measured = f"{np.mean(found):.1%} found, {_alarms(pick, blanks, threshold):.1%} of blanks"
        yield Check(f"{counts} counts on {level:g} a bin: {name}", measured)


if __name__ == "__main__":
    conclude([*compare(25, 1.0), *compare(15, 0.05)])
