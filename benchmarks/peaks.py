"""Detecting and fitting a whole spectrum, and keeping up with one frame."""

import time
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize, signal

from benchmarks.harness import Row, duration, faster_row, median_seconds
from processors import Context, Processor, Settings
from processors.analysis import Analysis
from processors.detect import DetectProcessor
from processors.peak_list import PeakListProcessor, make_peak_list
from processors.peaks.rows import describe_lines
from sim import SimulatedExposure, load_scenario
from tofcore import Instrument, Spectrum
from tofcore.line_shape import FWHM_PER_SIGMA
from tofcore.spectrum import Frame

_FRAME_SHOTS, _FRAMES = 200, 600


def measure(scenario: Path) -> list[Row]:
    """Return the rows for a whole spectrum and for one frame."""
    exposure = next(iter(load_scenario(scenario).exposures()))
    spectrum = exposure.spectrum()
    return [*_whole_spectrum(exposure, spectrum), *_one_frame(exposure, spectrum)]


def _ours(spectrum: Spectrum) -> list[float]:
    """Measure the shape, detect, fit and part blends; like the baseline, stop short of masses."""
    analysis = Analysis(spectrum)
    peaks = describe_lines(analysis.lines, analysis.shape, analysis.detector)
    return [peak.time_bins for peak in peaks]


def _baseline(spectrum: Spectrum) -> list[float]:
    """Fit a Gaussian on a level to each prominent maximum, with Poisson weights."""

    def model(
        x: np.ndarray, height: float, centre: float, sigma: float, level: float
    ) -> np.ndarray:
        return height * np.exp(-0.5 * ((x - centre) / sigma) ** 2) + level

    counts, level = spectrum.counts, spectrum.counts.clip(0, 3).mean()
    fwhm_bins = spectrum.instrument.fwhm_bins_at(0.0)
    least, reach = level + 5 * np.sqrt(level + 1), int(4 * fwhm_bins)
    tops, _ = signal.find_peaks(counts, height=least, prominence=least, wlen=2 * reach + 1)
    centres = []
    with warnings.catch_warnings(action="ignore", category=optimize.OptimizeWarning):
        for top in tops:
            x = np.arange(max(top - reach, 0), min(top + reach + 1, counts.size))
            start = counts[top], top, fwhm_bins / FWHM_PER_SIGMA, level
            try:
                best, _ = optimize.curve_fit(model, x, counts[x], start, np.sqrt(counts[x] + 1))
            except RuntimeError:
                continue
            centres.append(best[1])
    return centres


def _openms(spectrum: Spectrum) -> list[float]:
    """Pick with the defaults, which give places and heights: no errors, and no dead time."""
    import pyopenms

    raw, picked = pyopenms.MSSpectrum(), pyopenms.MSSpectrum()
    raw.set_peaks((np.arange(float(spectrum.counts.size)), spectrum.counts.astype(np.float32)))
    pyopenms.PeakPickerHiRes().pick(raw, picked)
    return list(picked.get_peaks()[0])


def _whole_spectrum(exposure: SimulatedExposure, spectrum: Spectrum) -> list[Row]:
    finders = [partial(find, spectrum) for find in (_ours, _baseline, _openms)]
    ours_s, scipy_s, openms_s = median_seconds(*finders, repeats=15)
    truth = exposure.calibration.time_bins(exposure.lines.mz)
    ours, of_scipy, of_openms = (_Score.of(find(), truth) for find in finders)
    lines, peer = f"  lines found of {truth.size}, and false ones", "OpenMS PeakPickerHiRes"
    work = "Detect and fit a whole spectrum"
    return [
        faster_row(work, ours_s, "scipy find_peaks, curve_fit", scipy_s, 10),
        Row(lines, str(ours), str(of_scipy), "", "no fewer", ours.found >= of_scipy.found),
        Row(
            "The same, against a picker that fits nothing",
            duration(ours_s),
            f"{duration(openms_s)} ({peer})",
            f"{openms_s / ours_s:.2g}×",
        ),
        Row(lines, str(ours), str(of_openms)),
    ]


class _Score(NamedTuple):
    """A line is found if it is the nearest to some peak, and within a bin of it.

    A peak is false if no line lies within two bins.
    """

    found: int
    false: int

    @classmethod
    def of(cls, peaks: Sequence[float], truth: np.ndarray) -> Self:
        distance = np.abs(np.array(peaks)[:, None] - truth)
        nearest = distance.min(axis=1)
        return cls(np.unique(distance.argmin(axis=1)[nearest < 1]).size, int((nearest > 2).sum()))

    def __str__(self) -> str:
        return f"{self.found} and {self.false}"


def _one_frame(exposure: SimulatedExposure, spectrum: Spectrum) -> list[Row]:
    frames, instrument = list(islice(exposure.frames(_FRAME_SHOTS), _FRAMES)), spectrum.instrument
    longer = instrument.replace(bins=10 * instrument.bins)
    DetectProcessor.prepare(Settings())
    frame_s, longer_s = (_mean_frame_seconds(frames, one, spectrum) for one in (instrument, longer))
    (afresh_s,) = median_seconds(
        lambda: (make_peak_list(spectrum, exposure.calibration), _ours(spectrum))
    )
    work, growth = "Peak list and detection for one frame", longer_s / frame_s
    against = f"{duration(afresh_s)} (from the whole histogram)"
    return [
        Row(work, duration(frame_s), against, f"{afresh_s / frame_s:.3g}×"),
        Row(
            "  the same ions in 10 times the bins",
            duration(longer_s),
            duration(frame_s),
            f"{growth:.2f}× the time",
            "under 1.5×",
            growth < 1.5,
        ),
    ]


def _mean_frame_seconds(frames: Sequence[Frame], instrument: Instrument, like: Spectrum) -> float:
    """Return the mean time of an update of both processors, the slow ones included."""
    counts = np.zeros(instrument.bins, np.int64)
    context = Context(Spectrum(counts.view(), instrument, 0, like.polarity))
    context.spectrum.counts.flags.writeable = False
    processors: list[Processor] = [PeakListProcessor(), DetectProcessor()]
    for processor in processors:
        processor.start(context)
    began = time.process_time()
    for shots, bins, new in frames:
        context.new_bins, context.new_counts = bins.astype(np.int64), new.astype(np.int64)
        counts[bins] += context.new_counts
        context.spectrum = replace(
            context.spectrum, shots=(context.spectrum.shots or 0) + (shots or 0)
        )
        context.frame += 1
        for processor in processors:
            processor.update(context)
    return (time.process_time() - began) / len(frames)
