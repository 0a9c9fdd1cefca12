"""Posteriors of the lines at chosen masses of a spectrum."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from processors.analysis import Analysis
from processors.detector import why_uncorrected
from processors.isotopes.readings import peak_of
from processors.peaks.fit import fit_through_dead_time
from processors.peaks.lines import TIME
from processors.peaks.stretch import cut_stretch
from processors.peaks.windows import one_window
from processors.posterior.comparison import WindowFit, compare_models
from processors.posterior.interferences import interferences_of
from processors.posterior.line_search import LineSearch
from processors.posterior.priors import priors_at
from processors.posterior.request import FitRequest
from processors.posterior.summary import summarise
from processors.posterior.window import Window
from processors.self_calibration import is_coarse
from processors.settings import Settings
from tofcore import Calibration, InputError, Spectrum, ion_mz
from tofcore.measurement import Measurement

MOST_BINS = 200_000
_LEAST_FWHM = 3


@dataclass(frozen=True, slots=True, eq=False)
class Posteriors:
    """The results as plain data, and the draws behind them."""

    summary: dict[str, Any]
    windows: list[WindowFit]
    calibration: Calibration
    ratio: np.ndarray | None


def fit_posteriors(
    spectrum: Spectrum | Measurement, request: FitRequest, settings: Settings | None = None
) -> Posteriors:
    """Sample the posterior of the lines in each window that the request names."""
    analysis, masses = Analysis(spectrum, settings), request.windows()
    spectrum = analysis.spectrum
    if (calibration := analysis.scale.calibration) is None:
        raise InputError(analysis.scale.warnings[0])
    if spectrum.values == "scaled" or spectrum.counts.min() < 0:
        raise InputError("the values are not counts, so they have no posterior")
    if is_coarse(calibration):
        raise InputError("the bins are too coarse to fit lines")
    if analysis.detector.uncorrected not in (None, why_uncorrected(spectrum)):
        raise InputError(str(analysis.detector.uncorrected))
    spans = {mass: _bins_of(spectrum, calibration, mass, request.window) for mass in masses}
    polarity, added = analysis.scale.polarity_of(spectrum), interferences_of(analysis, request)
    for formula in added:
        mass = min(masses, key=lambda mass: abs(mass - ion_mz(formula)))
        masses[mass] = tuple(sorted((*masses[mass], formula), key=ion_mz))
    random, windows = np.random.default_rng(request.seed), []
    for mass, formulas in masses.items():
        named = {formula: _time_of(analysis, ion_mz(formula, polarity)) for formula in formulas}
        search = line_search(analysis, mass, len(named), *spans[mass], request)
        signed = tuple(time for formula, time in named.items() if formula in added)
        search = replace(search, priors=replace(search.priors, signed_times=signed))
        windows.append(compare_models(mass, search, named, request, random))
    ratio = _ratio(windows, request.ratio_ions) if request.ratio else None
    summary = summarise(analysis, windows, request, ratio, added)
    return Posteriors(summary.to_dict(), windows, calibration, ratio)


def line_search(
    analysis: Analysis, mass: float, named: int, first: int, stop: int, request: FitRequest
) -> LineSearch:
    """Return the search in a run of bins, whose live share is exact for the report's lines."""
    lines = analysis.lines
    inside = (first <= lines[:, TIME]) & (lines[:, TIME] < stop - 1)
    priors = priors_at(analysis, inside, mass, named, request)
    if stop - first < _LEAST_FWHM * max(fwhm_bins := priors.shape.fwhm_bins, 1):
        cause = f"the window at {mass:g} holds under {_LEAST_FWHM} line widths; widen --window"
        raise InputError(cause)
    stretch = cut_stretch(analysis.spectrum.counts, analysis.detector, fwhm_bins, first, stop)
    windows = one_window(stretch, lines[~inside], analysis.shape.shape)
    windows = fit_through_dead_time(windows, lines[inside], analysis.shape).windows
    return LineSearch(windows, Window.of(windows).merged(fwhm_bins), priors, lines[inside])


def _time_of(analysis: Analysis, mz: float) -> float:
    """Return an ion's time, on the scale of its peak's family if there are two."""
    scale, families = analysis.scale, analysis.detection.families
    if families:
        scale = families.scale_of(peak_of(analysis, mz))
    assert scale.calibration
    return scale.calibration.time_bins(mz)


def _bins_of(
    spectrum: Spectrum, scale: Calibration, mass: float, half_width: float
) -> tuple[int, int]:
    last = spectrum.counts.size - 1
    if not 0 <= scale.time_bins(mass) <= last:
        covered = f"{max(scale.mz(0.0), 0):.4g} to {scale.mz(float(last)):.5g}"
        raise InputError(f"m/z {mass:g} is outside the spectrum, which covers {covered}")
    edges = scale.time_bins(np.maximum([mass - half_width, mass + half_width], 0))
    first, stop = np.clip(np.ceil(edges), 0, last + 1).astype(int).tolist()
    if stop - first > MOST_BINS:
        raise InputError(f"the window at {mass:g} holds over {MOST_BINS:,} bins; narrow --window")
    return first, stop


def _ratio(windows: list[WindowFit], formulas: tuple[str, ...]) -> np.ndarray:
    """Return draws of a ratio: joint within a window, and independent between two."""
    draws = {
        formula: window.points[:, window.chosen.mode.model.ions][:, line]
        for window in windows
        for line, formula in enumerate(window.chosen.named)
    }
    above, below = (draws[formula] for formula in formulas)
    size = max(above.size, below.size)
    ratio: np.ndarray = np.resize(above, size) / np.maximum(np.resize(below, size), 1e-12)
    return ratio
