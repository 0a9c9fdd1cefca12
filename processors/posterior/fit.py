"""Posteriors of the lines at chosen masses of a spectrum."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from processors.dead_time.limits import why_impossible
from processors.peaks import find_peaks
from processors.posterior.comparison import WindowFit, compare_models
from processors.posterior.dead_time import with_exact_dead_time
from processors.posterior.priors import priors_at, shape_at, with_spill
from processors.posterior.request import FitRequest
from processors.posterior.summary import summarise
from processors.posterior.window import Window, known_dead_time
from processors.self_calibration import is_coarse, self_calibrate
from processors.settings import Settings
from tofcore import Calibration, InputError, Spectrum, ion_mz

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
    spectrum: Spectrum, request: FitRequest, settings: Settings | None = None
) -> Posteriors:
    """Sample the posterior of the lines in each window that the request names."""
    settings, masses = settings or Settings(), request.windows()
    scale = self_calibrate(spectrum, settings)
    if (calibration := scale.calibration) is None:
        raise InputError(scale.warnings[0])
    if spectrum.values == "scaled":
        raise InputError("the values are not counts, so they have no posterior")
    if is_coarse(calibration):
        raise InputError("the bins are too coarse to fit lines")
    if (dead_time := known_dead_time(spectrum)) and (
        why := why_impossible(spectrum.counts.max(), *dead_time)
    ):
        raise InputError(why)

    spans = {mass: _bins_of(spectrum, calibration, mass, request.window) for mass in masses}
    found = find_peaks(spectrum, settings)
    polarity = scale.polarity_of(spectrum)
    random, windows = np.random.default_rng(request.seed), []
    for mass, formulas in masses.items():
        first, stop = spans[mass]
        shape, irregular, scatter = shape_at(
            spectrum, found, range(first, stop), settings.line_shape
        )
        priors = priors_at(mass, len(formulas), scale, shape, request.scale_error)
        priors = replace(
            priors,
            irregular=irregular,
            width_scale=max(priors.width_scale, scatter),
            log_ions=request.prior == "log",
            background_per_bin=request.background,
        )
        if stop - first < _LEAST_FWHM * max(priors.shape.fwhm_bins, 1):
            raise InputError(
                f"the window at {mass:g} holds under {_LEAST_FWHM} line widths; widen --window"
            )
        named = {formula: calibration.time_bins(ion_mz(formula, polarity)) for formula in formulas}
        bins = with_spill(Window.cut(spectrum, first, stop), found)
        if dead_time:
            bins = with_exact_dead_time(bins, priors, tuple(named.values()), *dead_time)
        windows.append(compare_models(mass, bins, priors, named, request, random))

    ratio = _ratio(windows, request.ratio_ions) if request.ratio else None
    summary = summarise(spectrum, scale, windows, request, ratio, found.peaks or [])
    return Posteriors(summary, windows, calibration, ratio)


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
